"""Percentile intervals from resampling each site's people and refitting every model."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from sentinel_spark.sequential.look import Look
from sentinel_spark.stats.cells import SharedCells
from sentinel_spark.stats.estimate import Estimate, number
from sentinel_spark.stats.standardization import contrast

_BATCH = 25
_STREAM = 2
"""Ends a batch's seed, which sets it apart from every stream of the permutation boundary."""
_MOST_FAILURES = 0.025
_FAILED = "too many bootstrap resamples had no estimate, so the interval is the formula's"
_SPARSE = "an arm has few events, so the interval also spans the formula's"
_INFINITE = "some bootstrap resamples had no finite ratio, so the standard error is the formula's"

Refit = Callable[[SharedCells], Estimate]


def with_bootstrap(
    estimate: Estimate, measure: str, cells: SharedCells, refit: Refit, resamples: int, look: Look
) -> Estimate:
    """Replace the interval and standard error. The test statistic is left as it is.

    No resample of an arm without events has any, so only an estimate that is `ok` is resampled.
    """
    if estimate.status != "ok":
        return estimate
    cells = cells.take(~np.isin(cells.site, list(estimate.sites_left_out)))
    effects = _resampled_effects(cells, measure, refit, resamples, look)
    if np.isnan(effects).mean() > _MOST_FAILURES:
        return estimate.with_note(_FAILED)

    effects = np.sort(effects[~np.isnan(effects)])
    tail = max(int(0.025 * (len(effects) + 1)) - 1, 0)
    limits = effects[[tail, -1 - tail]]
    low, high = limits if measure == "risk_difference" else np.exp(limits)
    if estimate.sparse:
        # A resample cannot hold events that the data lack.
        low = min(low, estimate.ci_low or 0.0)
        high = max(high, np.inf if estimate.ci_high is None else estimate.ci_high)
        estimate = estimate.with_note(_SPARSE)
    estimate = replace(estimate, ci_low=float(low), ci_high=number(high))
    if np.isinf(effects).any():
        return estimate.with_note(_INFINITE)
    return replace(estimate, std_error=float(effects.std(ddof=1)))


def _resampled_effects(
    cells: SharedCells, measure: str, refit: Refit, resamples: int, look: Look
) -> np.ndarray:
    site = cells.groups(["site"])[0]
    members = [np.flatnonzero(site == index) for index in range(site.max() + 1)]
    # `run` is sent to other processes, and `look` holds the map, which cannot go with it.
    seed = [look.seed, look.number]

    def run(batch: int) -> list[float]:
        rng = np.random.default_rng([*seed, batch, _STREAM])
        effects = []
        for _ in range(min(_BATCH, resamples - batch * _BATCH)):
            drawn = np.empty_like(cells.n)
            for rows in members:
                people = cells.n[rows].sum()
                drawn[rows] = rng.multinomial(people, cells.n[rows] / people)
            resample = cells.with_columns({"n": drawn}).take(drawn > 0)
            effects.append(_effect(refit(resample), measure))
        return effects

    batches = -(-resamples // _BATCH)
    return np.concatenate(look.map_batches(run, range(batches)))


def _effect(estimate: Estimate, measure: str) -> float:
    """The difference or log ratio, which is infinite when an arm has no events."""
    if estimate.status == "no_events":
        return contrast(0.0, 0.0, measure)
    if estimate.risk_exposed is None or estimate.risk_comparator is None:
        return np.nan
    return contrast(estimate.risk_exposed, estimate.risk_comparator, measure)
