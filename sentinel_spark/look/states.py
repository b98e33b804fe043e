"""Between a study's typed states and the JSON that `runs.state` stores. No Spark."""

from collections.abc import Mapping

from sentinel_spark.methods import methods_of
from sentinel_spark.sequential.state import AnalysisState, Json
from sentinel_spark.study.model import Study

States = Mapping[str, AnalysisState]
"""By analysis. One that no look has yet analysed is absent."""

_COMMON_KEYS = {"signalled", "sets_through"}


def states_to_json(states: States) -> dict[str, Json]:
    stored = {}
    for name, state in states.items():
        own = state.boundary.to_json() if state.boundary else {}
        own["signalled"] = state.signalled
        if state.sets_through:
            own["sets_through"] = dict(state.sets_through)
        stored[name] = own
    return stored


def states_from_json(study: Study, stored: Mapping[str, Json]) -> States:
    """What format 1 stored must go through `migrations.current_state` first."""
    states = {}
    for name, method in methods_of(study).items():
        if name not in stored:
            continue
        own = stored[name]
        boundary = method.state_type.from_json(own) if own.keys() - _COMMON_KEYS else None
        signalled = own.get("signalled", False)
        states[name] = AnalysisState(boundary, signalled, own.get("sets_through", {}))
    return states
