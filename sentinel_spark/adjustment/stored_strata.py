"""A site's side of the exact test: strata that never change, and the sets that each look adds."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from sentinel_spark.adjustment.calendar import ENTRY_WEEK
from sentinel_spark.adjustment.propensity import fit_propensity
from sentinel_spark.adjustment.quantile_strata import quantile_strata
from sentinel_spark.stats.cells import sorted_rows
from sentinel_spark.stats.event_sets import AtRisk
from sentinel_spark.stats.frames import arrays, column_of
from sentinel_spark.stats.set_laws import LAW
from sentinel_spark.stats.survival import SET_COLUMNS, Sets

STRATUM = "stored stratum"
LOGIT = "stored logit"
"""The log odds of exposure that tilt a person's sets. NaN until they are first scored."""
SEEN = "days seen"
UNASSIGNED = -2
"""Not yet given a stratum by this analysis."""
NO_STRATUM = -1
"""Considered, and left out for good."""

_PEOPLE_PER_STRATUM = 50
_MOST_STRATA = 10


def propensity_strata(
    cells: pd.DataFrame, covariates: Sequence[str], count: int | None
) -> np.ndarray:
    """entry look * 10,000 + quantile for the unassigned cells, by their score among their own look's entrants.

    Without a `count` the tilt removes the confounding, and a few wide strata only guard against a wrong model.
    """
    entry_look, stored, n = arrays(cells, "entry_look", STRATUM, "n", dtype=np.int64)
    strata = entry_look * 10_000
    if count == 1:
        return strata + 1
    logit = (
        fit_propensity(cells, [*covariates, ENTRY_WEEK]).logit if count else column_of(cells, LOGIT)
    )
    entrants = stored == UNASSIGNED
    for look in np.flatnonzero(np.bincount(entry_look[entrants])):
        (rows,) = (entrants & (entry_look == look)).nonzero()
        by_size = min(max(int(n[rows].sum()) // _PEOPLE_PER_STRATUM, 1), _MOST_STRATA)
        strata[rows] += quantile_strata(logit[rows], n[rows], count or by_size)
    return strata


def new_sets(cells: pd.DataFrame, time_to_event: bool) -> pd.DataFrame:
    """The sets of the events first seen at this look, tilted if `cells` has LOGIT.

    `counted` marks people whose event is in an earlier set. Days 1 to SEEN of a person's follow-up fell in earlier
    looks' periods, and the rest in this one's.
    """
    stratum, exposed, event, n, counted = arrays(
        cells, STRATUM, "exposed", "event", "n", "counted", dtype=np.int64
    )
    logit = column_of(cells, LOGIT) if LOGIT in cells else None
    n = n * (stratum >= 0)
    free = n * (counted == 0)
    from_entry = np.zeros_like(n)
    time, seen = (
        arrays(cells, "time", SEEN, dtype=np.int64)
        if time_to_event
        else (from_entry + 1, from_entry)
    )
    events = free * event
    late = events * (time <= seen)
    sets = AtRisk(stratum, exposed, logit, events - late, time, free, seen, time - event).sets()
    if late.any():
        # A late event is set among all who were at risk on its day, whichever look saw that day.
        tardy = AtRisk(stratum, exposed, logit, late, time, n, from_entry, time - event).sets()
        sets = {name: np.concatenate([sets[name], tardy[name]]) for name in sets}
    # Sorted by their counts, so that the order says nothing of when the events happened.
    return sorted_rows({name: sets[name] for name in ("stratum", *SET_COLUMNS, LAW)})


def all_sets(cells: pd.DataFrame, time_to_event: bool, logit: np.ndarray | None) -> Sets:
    """The sets of every event so far, as an estimate within strata needs them."""
    stratum, exposed, event, n = arrays(cells, STRATUM, "exposed", "event", "n", dtype=np.int64)
    time = column_of(cells, "time").astype(np.int64) if time_to_event else np.ones_like(n)
    return AtRisk(
        stratum, exposed, logit, n * event, time, n, np.zeros_like(n), time - event
    ).sets()
