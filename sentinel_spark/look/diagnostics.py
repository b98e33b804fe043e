"""Checks on a look, each against the threshold that `report.checks` states. No Spark."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import chdtrc, ndtri

from sentinel_spark.adjustment.calendar import ENTRY_WEEK
from sentinel_spark.cohort.tables import EARLY_EVENTS
from sentinel_spark.look.center import Analysed
from sentinel_spark.look.describe import TO_COME, UNADJUSTED
from sentinel_spark.look.site import PEOPLE
from sentinel_spark.methods.base import Parts
from sentinel_spark.methods.estimate import Counts
from sentinel_spark.report import checks
from sentinel_spark.sequential.spending import sides
from sentinel_spark.store.schemas import PREFERENCE

Row = dict[str, Any]
_POWER = 0.8
_UNTESTED_ALPHA = 0.05
_EVEN_ARMS = (0.4, 0.6)
_HETEROGENEITY_LEVEL = 0.1


def diagnose(
    analyses: dict[str, Analysed], tables: dict[str, pd.DataFrame], cohort: Parts
) -> pd.DataFrame:
    """`cohort` has the sites' parts that describe the whole study."""
    rows = [
        *_of_cohort(tables, cohort.get("notes")),
        *_of_ending(next(iter(analyses.values())), cohort),
    ]
    for name, analysed in analyses.items():
        sites = tables["site_estimates"][tables["site_estimates"]["analysis"] == name]
        balance = tables["balance"] if analysed.method.needs_comparator else pd.DataFrame()
        gaps, lags = _largest_differences(balance, name)
        found = (
            *_of_adjustment(analysed, gaps, lags),
            *_of_weights(analysed),
            *_of_sites(sites),
            *_of_power(analysed),
            *_of_boundary(analysed, sites, gaps),
        )
        rows += [row | {"analysis": name} for row in found]
    return pd.DataFrame(rows)


def _of_cohort(tables: dict[str, pd.DataFrame], notes: pd.DataFrame | None) -> Iterator[Row]:
    scores = tables["descriptives"][tables["descriptives"]["variable"] == PREFERENCE]
    for site, bins in [(None, scores), *scores.groupby("site")] if len(scores) else []:
        # A level is the lower end of a bin 0.05 wide.
        middle = bins["level"].astype(float).between(0.29, 0.69)
        yield checks.EQUIPOISE(bins["people"][middle].sum() / bins["people"].sum(), site=site)
    if len(tables["data_changes"]):
        yield checks.CHANGES(tables["data_changes"]["people"].sum())
    for site, note, count in (
        [] if notes is None else notes[["site", "note", "count"]].itertuples(index=False)
    ):
        if count and note == EARLY_EVENTS:
            yield checks.EARLY_EVENTS(count, site=site)
        elif count:
            yield checks.ROWS_NOTED(count, site=site, subject=note)


def _of_ending(any_analysis: Analysed, cohort: Parts) -> Iterator[Row]:
    """A study that counts people ends when enough have entered, however little of their follow-up has been seen."""
    study, look = any_analysis.method.study, any_analysis.row["look"]
    if TO_COME not in cohort or study.looks.max_events:
        return
    counts = Counts.of(cohort[PEOPLE])
    days = {
        later: (day - study.start).days for later, day in study.cutoffs.items() if later >= look
    }
    full = (
        later for later in days if counts.people * days[later] >= study.looks.maximum * days[look]
    )
    to_come = cohort[TO_COME].groupby("after_look")["days"].sum()
    whole = counts.person_days_exposed + counts.person_days_comparator + to_come[look]
    yield checks.ENDS_EARLY(to_come[next(full, max(days))] / whole)


def _largest_differences(
    balance: pd.DataFrame, analysis: str
) -> tuple[dict[str, float], dict[str, float]]:
    """By adjustment: the largest standardised difference in a covariate, and the one in the time of entry."""
    if balance.empty:
        return {}, {}
    own = balance[balance["analysis"] == analysis]
    gaps, lags = (
        rows["std_difference"]
        .astype(float)
        .abs()
        .groupby(rows["adjustment"])
        .max()
        .dropna()
        .to_dict()
        for rows in (own[own["covariate"] != ENTRY_WEEK], own[own["covariate"] == ENTRY_WEEK])
    )
    return gaps, lags


def _of_adjustment(
    analysed: Analysed, gaps: dict[str, float], lags: dict[str, float]
) -> Iterator[Row]:
    method = analysed.method
    for adjustment, gap in gaps.items():
        yield checks.BALANCE(
            gap, subject=adjustment, judged=adjustment != UNADJUSTED or method.crude
        )
    for adjustment, lag in lags.items():
        yield checks.ENTRY_TIME(
            lag, subject=adjustment, judged=adjustment != UNADJUSTED or method.ignores_entry_time
        )
    if analysed.estimate.historical_noise is not None:
        yield checks.HISTORICAL_NOISE(analysed.estimate.historical_noise)
    if PEOPLE in analysed.parts and (exposed := Counts.of(analysed.parts[PEOPLE]).n_exposed):
        yield checks.PEOPLE_OUT((exposed - analysed.estimate.counts.n_exposed) / exposed)


def _of_weights(analysed: Analysed) -> Iterator[Row]:
    """Only of an adjustment by weights. Those of strata or matched sets serve to measure balance, and no more."""
    if (sizes := analysed.parts.get("weights")) is None:
        return
    used = sizes["adjustment"].str.contains("weight") & ~sizes["site"].isin(
        analysed.estimate.sites_left_out
    )
    for (adjustment, arm), rows in sizes[used & (sizes["n"] > 0)].groupby(
        ["adjustment", "exposed"]
    ):
        subject = f"{adjustment}, {'exposed' if arm else 'comparator'}"
        effective = rows["weight"].sum() ** 2 / rows["squares"].sum()
        yield checks.LARGEST_WEIGHT(
            (rows["largest"] * rows["n"] / rows["weight"]).max(), subject=subject
        )
        yield checks.EFFECTIVE_SIZE(effective, subject=subject)
        yield checks.EFFECTIVE_SHARE(effective / rows["n"].sum(), subject=subject)


def _of_sites(sites: pd.DataFrame) -> Iterator[Row]:
    yield checks.SITES_OUT((~sites["included"] & (sites["status"] != "no_people")).sum())
    included = sites[sites["included"]]
    if len(sites) > 1 and (exposed := included["n_exposed"].sum()):
        yield checks.DOMINANCE(included["n_exposed"].max() / exposed)
    effect, error = included[["estimate", "std_error"]].to_numpy(float).T
    fitted = (included["status"] == "ok").to_numpy() & (error > 0) & np.isfinite(effect)
    if (freedom := int(fitted.sum()) - 1) > 0:
        effect, weight = effect[fitted], error[fitted] ** -2
        if sites["measure"].iloc[0].endswith("ratio"):
            effect = np.log(effect)
        cochran = weight @ (effect - np.average(effect, weights=weight)) ** 2
        p_value = chdtrc(freedom, cochran)
        # Among a few sites I-squared is often above a half by chance alone.
        yield checks.HETEROGENEITY(
            1 - freedom / max(cochran, freedom), judged=p_value < _HETEROGENEITY_LEVEL
        )
        yield checks.COCHRAN(p_value)


def _of_power(analysed: Analysed) -> Iterator[Row]:
    counts, boundary = analysed.estimate.counts, analysed.method.options.boundary
    alpha = boundary.alpha / len(sides(boundary)) if boundary else _UNTESTED_ALPHA
    signalled = analysed.row["signal"] or analysed.row["status"] == "after_signal"
    detectable = _detectable(analysed, ndtri(1 - alpha) + ndtri(_POWER))
    yield (checks.DETECTABLE if detectable < math.inf else checks.UNDETECTABLE)(
        detectable, judged=not signalled
    )
    if analysed.estimate.parameters > 1:
        yield checks.PER_PARAMETER(counts.events / analysed.estimate.parameters)


def _detectable(analysed: Analysed, distance: float) -> float:
    """The relative risk that would move the statistic by `distance` standard deviations."""
    information = analysed.decision.information
    if information is None:
        information = analysed.estimate.information
    if information < (distance / 700) ** 2:
        return math.inf
    if not analysed.method.needs_comparator:
        # The information is the expected count, and twice the square root of a Poisson count has a variance near 1.
        return (1 + distance / (2 * information**0.5)) ** 2
    return math.exp(distance / information**0.5)


def _of_boundary(analysed: Analysed, sites: pd.DataFrame, gaps: dict[str, float]) -> Iterator[Row]:
    """Only at a look that was held against a boundary."""
    if analysed.row["boundary"] is None:
        return
    if analysed.method.boundary_kind in ("permutation", "lan_demets"):
        share, included = _exposed_share(analysed), sites[sites["included"]]
        shares = [
            share,
            *(included["n_exposed"] / (included["n_exposed"] + included["n_comparator"])).dropna(),
        ]
        uneven = not all(_EVEN_ARMS[0] <= one <= _EVEN_ARMS[1] for one in shares)
        confounded = checks.BALANCE(gaps.get(UNADJUSTED, 0))["verdict"] == "warn"
        yield checks.FEW_EVENTS(
            analysed.estimate.counts.events * min(share, 1 - share), judged=uneven or confounded
        )
    if analysed.decision.boundary_error is not None:
        yield checks.MONTE_CARLO(analysed.decision.boundary_error)


def _exposed_share(analysed: Analysed) -> float:
    """The share of events that the null gives the exposed arm: of the people, or for time to event of their days."""
    counts = analysed.estimate.counts
    exposed, comparator = counts.n_exposed, counts.n_comparator
    if analysed.method.study.time_to_event:
        exposed, comparator = counts.person_days_exposed, counts.person_days_comparator
    return exposed / (exposed + comparator) if exposed else 0.0
