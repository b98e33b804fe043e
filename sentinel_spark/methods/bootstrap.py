"""Percentile intervals from resampling each site's people and refitting every model."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd

from sentinel_spark.methods.base import Parts
from sentinel_spark.methods.estimate import Estimate, number
from sentinel_spark.sequential.look import Look
from sentinel_spark.stats.cells import group_ids
from sentinel_spark.stats.standardization import contrast

_BATCH = 25
_STREAM = 2
"""Ends a batch's seed, which sets it apart from every stream of the permutation boundary."""
_MOST_FAILURES = 0.025


def by_site(cells: pd.DataFrame, summarise: Callable[[pd.DataFrame], Parts]) -> Parts:
    """The parts that the center would hold if each site had summarised its own rows of `cells`."""
    sites = {site: summarise(own) for site, own in cells.groupby("site")}
    return {
        part: pd.concat(
            [parts[part].assign(site=site) for site, parts in sites.items()], ignore_index=True
        )
        for part in next(iter(sites.values()))
    }


def with_bootstrap(
    estimate: Estimate,
    measure: str,
    parts: Parts,
    refit: Callable[[pd.DataFrame], Estimate],
    resamples: int | None,
    look: Look,
) -> Estimate:
    """Replace the interval and standard error, from the part `cells`. The test statistic is left as it is.

    No resample of an arm without events has any, so only an estimate whose status is `ok` is resampled.
    """
    if not resamples or estimate.status != "ok":
        return estimate
    cells = parts["cells"][~parts["cells"]["site"].isin(estimate.sites_left_out)]
    site, n, seed = group_ids(cells, ["site"])[0], cells["n"].to_numpy(), [look.seed, look.number]
    members = [np.flatnonzero(site == index) for index in range(site.max() + 1)]

    def run(batch: int) -> list[float]:
        rng, effects = np.random.default_rng([*seed, batch, _STREAM]), []
        for _ in range(min(_BATCH, resamples - batch * _BATCH)):
            drawn = np.empty_like(n)
            for rows in members:
                drawn[rows] = rng.multinomial(n[rows].sum(), n[rows] / n[rows].sum())
            effects.append(_effect(refit(cells.assign(n=drawn)[drawn > 0]), measure))
        return effects

    effects = np.concatenate(look.map_batches(run, range(-(-resamples // _BATCH))))
    if np.isnan(effects).mean() > _MOST_FAILURES:
        return estimate.with_note(
            "too many bootstrap resamples had no estimate, so the interval is the formula's"
        )
    effects = np.sort(effects[~np.isnan(effects)])
    tail = max(int(0.025 * (len(effects) + 1)) - 1, 0)
    limits = effects[[tail, -1 - tail]]
    low, high = limits if measure == "risk_difference" else np.exp(limits)
    if estimate.sparse:
        # A resample cannot hold events that the data lack.
        low = min(low, estimate.ci_low or 0.0)
        high = max(high, np.inf if estimate.ci_high is None else estimate.ci_high)
        estimate = estimate.with_note(
            "an arm has few events, so the interval also spans the formula's"
        )
    estimate = replace(estimate, ci_low=float(low), ci_high=number(high))
    if np.isinf(effects).any():
        return estimate.with_note(
            "some bootstrap resamples had no finite ratio, so the standard error is the formula's"
        )
    return replace(estimate, std_error=float(effects.std(ddof=1)))


def _effect(estimate: Estimate, measure: str) -> float:
    """The difference or log ratio, which is infinite when an arm has no events."""
    if estimate.status == "no_events":
        return contrast(0.0, 0.0, measure)
    if estimate.risk_exposed is None or estimate.risk_comparator is None:
        return np.nan
    return contrast(estimate.risk_exposed, estimate.risk_comparator, measure)
