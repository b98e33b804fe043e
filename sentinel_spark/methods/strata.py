"""A site's side of the exact test: strata that never change, and the sets that each look adds."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from sentinel_spark.stats.cells import quantile_strata, sorted_rows
from sentinel_spark.stats.frames import arrays
from sentinel_spark.stats.propensity import fit_propensity
from sentinel_spark.stats.survival import SET_COLUMNS, Sets, event_sets, reaching, window_sets

STRATUM = "stored stratum"
SEEN = "days seen"
UNASSIGNED = -2
"""Not yet given a stratum by this analysis."""
NO_STRATUM = -1
"""Considered, and left out for good."""


def default_strata(entrants: int) -> int:
    """The square root of a site's entrants at a look, from 10 to 1,000.

    With a fixed number, the confounding left inside a stratum stays while the standard error shrinks, so a large
    study signals falsely. At this rate that bias vanishes, and so does the share of information lost to stratifying.
    """
    return min(max(round(entrants**0.5), 10), 1000)


def propensity_strata(cells: pd.DataFrame, covariates: Sequence[str], count: int | None) -> np.ndarray:
    """entry look * 10,000 + quantile for the unassigned cells, by their score among their own look's entrants.

    People whose covariates occur in one arm only go in quantile 0 or 9,999, where they carry no weight.
    """
    entry_look, stored, n = arrays(cells, "entry_look", STRATUM, "n", dtype=np.int64)
    strata = entry_look * 10_000
    if count == 1:
        return strata + 1
    propensity = fit_propensity(cells, [*covariates, "entry_look"])
    score, overlap = propensity.score, propensity.overlap
    quantile = np.where(score == 1, 9_999, 0)
    entrants = overlap & (stored == UNASSIGNED)
    for look in np.flatnonzero(np.bincount(entry_look[entrants])):
        (rows,) = (entrants & (entry_look == look)).nonzero()
        quantile[rows] = quantile_strata(score[rows], n[rows], count or default_strata(n[rows].sum()))
    return strata + quantile


def new_sets(cells: pd.DataFrame, time_to_event: bool) -> pd.DataFrame:
    """The sets of the events first seen at this look. `counted` marks people whose event is in an earlier set."""
    stratum, exposed, event, n, counted = arrays(cells, STRATUM, "exposed", "event", "n", "counted", dtype=np.int64)
    n, free = n * (stratum >= 0), counted == 0
    if time_to_event:
        time, seen = arrays(cells, "time", SEEN, dtype=np.int64)
        sets = _daily_sets(stratum, time, seen, exposed, event, n, free)
    else:
        sets = window_sets(stratum, n * free, exposed, event)
    # Sorted by their counts, so that the order says nothing of when the events happened.
    return sorted_rows({name: sets[name] for name in ("stratum", *SET_COLUMNS)})


def _daily_sets(
    stratum: np.ndarray,
    time: np.ndarray,
    seen: np.ndarray,
    exposed: np.ndarray,
    event: np.ndarray,
    n: np.ndarray,
    free: np.ndarray,
) -> Sets:
    """Days 1 to `seen` of a person's follow-up fell in earlier looks' periods, and the rest in this one's."""
    late = free & (event == 1) & (time <= seen)
    fresh = event_sets(stratum, time, exposed, n * event * (free & ~late))
    (rows,) = (free & (time != seen)).nonzero()
    weights = [n[rows], (n * exposed)[rows]]
    now, before = (reaching(stratum[rows], days[rows], weights, fresh) for days in (time, seen))
    fresh["at_risk"], fresh["at_risk_exposed"] = now[0] - before[0], now[1] - before[1]
    if not late.any():
        return fresh
    tardy = event_sets(stratum, time, exposed, n * late)
    # Someone whose event on the same day belongs to another set is not also a non-case in a late one.
    last_day_as_control = time - ((event == 1) & ~late)
    tardy["at_risk"], tardy["at_risk_exposed"] = reaching(stratum, last_day_as_control, [n, n * exposed], tardy)
    return {name: np.concatenate([fresh[name], tardy[name]]) for name in fresh}
