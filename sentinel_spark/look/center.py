"""The sites' summaries -> a look's result tables, and the state that the next look builds on. No Spark."""

import hashlib
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from sentinel_spark.errors import InputError
from sentinel_spark.look.site import PEOPLE
from sentinel_spark.methods import methods_of
from sentinel_spark.methods.base import SETS, Method, Parts
from sentinel_spark.methods.estimate import Counts, Estimate, number
from sentinel_spark.sequential.look import Decision, Look, MapBatches, State, map_here
from sentinel_spark.stats.frames import arrays, stack, take, with_columns
from sentinel_spark.store.packets import WHOLE_STUDY, Summary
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
    """One analysis at one look. `row` is its row of look_results."""

    method: Method[Any]
    parts: Parts
    estimate: Estimate
    decision: Decision
    row: dict[str, Any]


@dataclass(frozen=True)
class LookOutcome:
    analyses: dict[str, Analysed]
    state: dict[str, State]
    last_look: bool


def stacked(summaries: Sequence[Summary], analysis: str) -> Parts:
    """Each of an analysis's parts, from every site that has it."""
    found: dict[str, dict[str, pd.DataFrame]] = {}
    for summary in sorted(summaries, key=lambda summary: summary.site):
        for (owner, part), table in summary.tables.items():
            if owner == analysis:
                found.setdefault(part, {})[summary.site] = table
    parts = {}
    for part, tables in found.items():
        rows = stack([t for t in tables.values() if len(t)] or list(tables.values()))
        site = np.array(list(tables), dtype=object).repeat([len(t) for t in tables.values()])
        parts[part] = with_columns(rows, {"site": site})
    return parts


def require_analysable(study: Study, look: int, summaries: Sequence[Summary]) -> Counts:
    """The whole cohort's counts, once it is known that the look can be held."""
    people = stacked(summaries, WHOLE_STUDY).get(PEOPLE)
    counts = Counts() if people is None else Counts.of(people)
    arms = {f"exposed arm ({study.labels.exposed})": counts.n_exposed}
    if any(method.needs_comparator for method in methods_of(study).values()):
        arms[f"comparator arm ({study.labels.comparator})"] = counts.n_comparator
    if empty := [arm for arm, size in arms.items() if not size]:
        raise InputError(
            f"At look {look} ({study.cutoffs[look]}) the {' and the '.join(empty)} "
            f"{'is' if len(empty) == 1 else 'are'} empty at every site. `check` shows codes that match nothing. "
            f"If the look is just too early, add {look} to `looks.skip`."
        )
    for name in study.covariates:
        text = {
            summary.covariates[name] == "category": summary.site
            for summary in summaries
            if summary.covariates
        }
        if len(text) > 1:
            raise InputError(
                f"Covariate {name} is text at site {text[True]} but a number at site {text[False]}."
            )
    return counts


def conduct_look(
    study: Study,
    look: int,
    summaries: Sequence[Summary],
    state: dict[str, State],
    map_batches: MapBatches = map_here,
    unestimated: Collection[str] = (),
) -> LookOutcome:
    counts = require_analysable(study, look, summaries)
    reached = study.looks.reached(counts.people, counts.events)
    fraction = min(1.0, reached / study.looks.maximum)
    final = fraction == 1 or look == max(study.cutoffs)
    sites = tuple(sorted(summary.site for summary in summaries))
    plan = Look(
        look,
        fraction,
        final,
        {} if final else _growth(study, look, max(reached, 1)),
        sites,
        0,
        map_batches,
    )
    analyses, after = {}, {}
    for name, method in methods_of(study).items():
        before, parts = state.get(name, {}), stacked(summaries, name)
        received = before.get("sets_through", {})
        if SETS in parts:
            formed, site = arrays(parts[SETS], "look", "site")
            parts[SETS] = take(
                parts[SETS], formed > np.array([received.get(name, 0) for name in site])
            )
        seed = int.from_bytes(hashlib.sha256(f"{study.seed} {name}".encode()).digest()[:16])
        seeded, estimate = replace(plan, seed=seed), Estimate(Counts(), "no_people")
        if PEOPLE in parts and name not in unestimated:
            estimate = method.refine(parts, method.combine(parts), seeded)
        decision = method.test(parts, estimate, seeded, before)
        after[name] = (
            before
            | decision.state
            | {"signalled": bool(decision.signal or before.get("signalled"))}
        )
        if SETS in parts:
            after[name]["sets_through"] = received | dict.fromkeys(sites, look)
        row = {
            "study": study.name,
            "analysis": name,
            "look": look,
            "cutoff_date": study.cutoffs[look],
        }
        row |= estimate_columns(method, estimate) | _test_columns(estimate, decision, before)
        eligible = Counts.of(parts[PEOPLE]).people if PEOPLE in parts else 0
        row |= {
            "method": method.options.method,
            "information_fraction": plan.fraction,
            "last_look": final,
        }
        analyses[name] = Analysed(
            method,
            parts,
            estimate,
            decision,
            row | {"n_left_out": eligible - estimate.counts.people},
        )
    return LookOutcome(analyses, after, final)


def estimate_columns(method: Method[Any], estimate: Estimate) -> dict[str, Any]:
    numbers = {column: number(getattr(estimate, column)) for column in _NUMBERS}
    return vars(estimate.counts) | numbers | {"measure": method.measure, "status": estimate.status}


def _test_columns(estimate: Estimate, decision: Decision, before: State) -> dict[str, Any]:
    said = ("after_signal" if before.get("signalled") else "ok", estimate.status, decision.status)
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
    if (expected := study.looks.expected_sizes) and not study.looks.max_events:
        sizes = np.maximum([expected[later - 1] for later in coming], reached)
    else:
        sizes = np.linspace(reached, study.looks.maximum, len(coming) + 1)[1:]
    return {later: float(size / reached) for later, size in zip(coming, sizes, strict=True)}
