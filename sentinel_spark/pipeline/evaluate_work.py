"""One replicate of a scenario, through the same site and center code as a real study. No Spark."""

from collections.abc import Sequence
from typing import Any

import pandas as pd

from sentinel_spark.claims.cohort_file import prepare_cohort
from sentinel_spark.errors import InputError
from sentinel_spark.methods import methods_of
from sentinel_spark.pipeline.in_memory import looks_in_memory
from sentinel_spark.simulate.generator import Generator
from sentinel_spark.simulate.scenario_file import Scenario
from sentinel_spark.study.model import Study

_KEPT = ("look", "signal", "status", "estimate", "ci_low", "ci_high", "statistic", "boundary", "note")


def run_replicate(generator: Generator, number: int, analyses: Sequence[str]) -> list[dict[str, Any]]:
    """A row of `evaluation_replicates` for each analysis, less the study and the fingerprint."""
    scenario, rows = generator.scenario, []
    cohort, seed = generator.replicate(number)
    frame = prepare_cohort(scenario.study, cohort, "a simulated cohort")
    for name in analyses:
        # A study for each analysis, so that each stops at its own signal.
        options = scenario.study.analyses[name]
        study = scenario.study.model_copy(update={"seed": seed, "analyses": {name: options}})
        method = methods_of(study)[name]
        early = _looks_too_early(scenario, frame, method.needs_comparator)
        row = {"analysis": name, "effect": generator.effect, "replicate": number, "looks_skipped": len(early)}
        row |= {"max_sample_size": study.looks.max_sample_size, "measure": method.measure}
        row["truth"] = generator.true_value(options, method.measure)
        rows.append(row | _surveillance(study, frame, early))
    return rows


def _looks_too_early(scenario: Scenario, frame: pd.DataFrame, needs_comparator: bool) -> list[int]:
    """Looks at which an arm is still empty. A real study would be told to skip them, so a replicate does."""
    study = scenario.study
    first = [frame["entry_date"][frame["exposed"] == arm].min() for arm in ((0, 1) if needs_comparator else (1,))]
    last_entry = pd.Timestamp(study.start) + pd.to_timedelta(scenario.last_entry_days, "D")
    return [look for look in study.cutoffs if not all(day <= last_entry[look - 1] for day in first)]


def _surveillance(study: Study, frame: pd.DataFrame, skipped: list[int]) -> dict[str, Any]:
    """The look at which the one analysis stops: its signal, or else the study's end."""
    last = max(study.cutoffs)
    unanalysed = {"look": last, "days": (study.cutoffs[last] - study.start).days, "signal": False, "tested": False}
    if last in skipped:
        return unanalysed | {"status": "one_arm"}
    looks = study.looks.model_copy(update={"skip": sorted([*study.looks.skip, *skipped])})
    tested = False
    try:
        for outcome, _ in looks_in_memory(study.model_copy(update={"looks": looks}), frame):
            (analysed,) = outcome.analyses.values()
            row = analysed.row
            tested |= row["statistic"] is not None
            if row["signal"]:
                break
    except InputError as error:
        return unanalysed | {"status": "refused", "note": str(error)}
    return {key: row[key] for key in _KEPT} | {
        "days": (row["cutoff_date"] - study.start).days,
        "people": row["n_exposed"] + row["n_comparator"],
        "events": row["events_exposed"] + row["events_comparator"],
        "tested": tested,
    }
