"""The sites' summaries -> a look's results, and the state that the next builds on. No Spark."""

import hashlib
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sentinel_spark.errors import InputError
from sentinel_spark.look.parts import AnalysisParts, CohortParts
from sentinel_spark.look.states import States
from sentinel_spark.look.summary import WHOLE_STUDY, Summary, stacked
from sentinel_spark.methods import methods_of
from sentinel_spark.methods.base import Method
from sentinel_spark.sequential.look import Decision, Look, MapBatches, map_here
from sentinel_spark.sequential.state import AnalysisState
from sentinel_spark.stats.cells import Totals
from sentinel_spark.stats.estimate import Counts, Estimate, number
from sentinel_spark.stats.sets import Sets
from sentinel_spark.study.model import Study

_NUMBERS = (
    "risk_exposed",
    "risk_comparator",
    "estimate",
    "ci_low",
    "ci_high",
    "std_error",
    "statistic",
)


@dataclass(frozen=True)
class Analysed:
    """One analysis at one look.

    `parts` are of its method's `parts_type`, or None if no site sent any. `row` is its row of
    look_results.
    """

    method: Method[Any, Any]
    common: AnalysisParts
    parts: Any
    estimate: Estimate
    decision: Decision
    row: dict[str, Any]


@dataclass(frozen=True)
class LookOutcome:
    analyses: dict[str, Analysed]
    state: States
    last_look: bool


def counts_of(people: Totals | None) -> Counts:
    return Counts() if people is None else Counts.of(people)


def require_analysable(study: Study, look: int, summaries: Sequence[Summary]) -> Counts:
    """The whole cohort's counts, once it is known that the look can be held."""
    counts = counts_of(CohortParts.read(stacked(summaries, WHOLE_STUDY)).people)
    arms = {f"exposed arm ({study.labels.exposed})": counts.n_exposed}
    if any(method.needs_comparator for method in methods_of(study).values()):
        arms[f"comparator arm ({study.labels.comparator})"] = counts.n_comparator
    if empty := [arm for arm, size in arms.items() if not size]:
        raise InputError(
            f"At look {look} ({study.cutoffs[look]}) the {' and the '.join(empty)} "
            f"{'is' if len(empty) == 1 else 'are'} empty at every site. "
            "`check` shows codes that match nothing. "
            f"If the look is just too early, add {look} to `looks.skip`."
        )
    described = [summary for summary in summaries if summary.covariates]
    for name in study.covariates:
        site_if_text = {one.covariates[name] == "category": one.site for one in described}
        if len(site_if_text) > 1:
            raise InputError(
                f"Covariate {name} is text at site {site_if_text[True]} "
                f"but a number at site {site_if_text[False]}."
            )
    return counts


def conduct_look(
    study: Study,
    look: int,
    summaries: Sequence[Summary],
    state: States,
    map_batches: MapBatches = map_here,
    unestimated: Collection[str] = (),
) -> LookOutcome:
    """Estimate and test every analysis. `state` is the last look's, and is empty at the first."""
    counts = require_analysable(study, look, summaries)
    reached = study.looks.reached(counts.people, counts.events)
    fraction = min(1.0, reached / study.looks.maximum)
    final = fraction == 1 or look == max(study.cutoffs)
    growth = {} if final else _growth(study, look, max(reached, 1))
    sites = tuple(sorted(summary.site for summary in summaries))

    analyses = {}
    after = {}
    for name, method in methods_of(study).items():
        this_look = Look(look, fraction, final, growth, sites, _seed(study, name), map_batches)
        past = state.get(name, AnalysisState())
        analysed = _analyse(name, method, summaries, this_look, past, name not in unestimated)
        analyses[name] = analysed
        after[name] = _state_after(analysed, this_look, past)
    return LookOutcome(analyses, after, final)


def estimate_columns(method: Method[Any, Any], estimate: Estimate) -> dict[str, Any]:
    numbers = {column: number(getattr(estimate, column)) for column in _NUMBERS}
    return vars(estimate.counts) | numbers | {"measure": method.measure, "status": estimate.status}


def _seed(study: Study, analysis: str) -> int:
    """Each analysis has its own, so that adding one changes no other's draws."""
    return int.from_bytes(hashlib.sha256(f"{study.seed} {analysis}".encode()).digest()[:16])


def _analyse(
    name: str,
    method: Method[Any, Any],
    summaries: Sequence[Summary],
    look: Look,
    past: AnalysisState,
    estimated: bool,
) -> Analysed:
    tables = stacked(summaries, name)
    common = AnalysisParts.read(tables)
    parts = None
    estimate = Estimate(Counts(), "no_people")
    if common.people is not None and estimated:
        parts = method.parts_type.read(tables)
        estimate = method.refine(parts, method.combine(parts), look)
    sets = None if common.sets is None else _not_yet_taken(common.sets, past)
    decision = method.test(parts, sets, estimate, look, past)
    row = {
        "study": method.study.name,
        "analysis": name,
        "look": look.number,
        "cutoff_date": method.study.cutoffs[look.number],
        **estimate_columns(method, estimate),
        **_test_columns(estimate, decision, past),
        "method": method.options.method,
        "information_fraction": look.fraction,
        "last_look": look.final,
        "n_left_out": counts_of(common.people).people - estimate.counts.people,
    }
    return Analysed(method, common, parts, estimate, decision, row)


def _not_yet_taken(sets: Sets, past: AnalysisState) -> Sets:
    """A packet repeats the site's earlier sets, and each must be tested once."""
    taken_through = np.array([past.sets_through.get(site, 0) for site in sets.site])
    return sets.take(sets.look > taken_through)


def _state_after(analysed: Analysed, look: Look, past: AnalysisState) -> AnalysisState:
    decision = analysed.decision
    state = replace(
        past, boundary=decision.state, signalled=bool(decision.signal or past.signalled)
    )
    if analysed.common.sets is None:
        return state
    taken = dict.fromkeys(look.sites, look.number)
    return replace(state, sets_through={**past.sets_through, **taken})


def _test_columns(estimate: Estimate, decision: Decision, past: AnalysisState) -> dict[str, Any]:
    said = ("after_signal" if past.signalled else "ok", estimate.status, decision.status)
    status, *others = [word for word in said if word != "ok"] or ["ok"]
    return {
        "statistic": number(decision.statistic),
        "boundary": decision.lower if decision.upper is None else decision.upper,
        "boundary_lower": None if decision.upper is None else decision.lower,
        "boundary_error": decision.boundary_error,
        "alpha_spent": decision.alpha_spent,
        "signal": bool(decision.signal),
        "p_value": decision.p_value,
        "status": status,
        "note": "; ".join(filter(None, [*others, estimate.note])) or None,
    }


def _growth(study: Study, look: int, reached: int) -> dict[int, float]:
    """Looks to come grow as the study expects, or else in equal steps up to the maximum."""
    coming = [later for later in study.cutoffs if later > look]
    expected = study.looks.expected_sizes
    if expected and not study.looks.max_events:
        sizes = np.maximum([expected[later - 1] for later in coming], reached)
    else:
        sizes = np.linspace(reached, study.looks.maximum, len(coming) + 1)[1:]
    return {later: float(size / reached) for later, size in zip(coming, sizes, strict=True)}
