"""A site's side of the exact test: strata that never change, and the sets that each look adds."""

import numpy as np

from sentinel_spark.adjustment.quantile_strata import quantile_strata
from sentinel_spark.adjustment.site_scores import SiteScores
from sentinel_spark.stats.cells import LOGIT, UNASSIGNED, Cells
from sentinel_spark.stats.event_sets import AtRisk
from sentinel_spark.stats.sets import Sets

_PEOPLE_PER_STRATUM = 50
_MOST_STRATA = 10


def propensity_strata(cells: Cells, scores: SiteScores, count: int | None) -> np.ndarray:
    """Entry look * 10,000 + each unassigned cell's quantile of score among that look's entrants.

    Without a `count` the tilt removes the confounding, and a few wide strata only guard against a
    wrong model.
    """
    strata = cells.entry_look * 10_000
    if count == 1:
        return strata + 1
    logit = scores.by_week(cells).logit if count else cells.logit
    entrants = cells.stratum == UNASSIGNED
    for look in np.flatnonzero(np.bincount(cells.entry_look[entrants])):
        (rows,) = (entrants & (cells.entry_look == look)).nonzero()
        n = cells.n[rows]
        by_size = min(max(int(n.sum()) // _PEOPLE_PER_STRATUM, 1), _MOST_STRATA)
        strata[rows] += quantile_strata(logit[rows], n, count or by_size)
    return strata


def new_sets(cells: Cells, time_to_event: bool) -> Sets:
    """The sets of the events first seen at this look, tilted if the cells have logits."""
    logit = cells.logit if LOGIT in cells else None
    n = cells.n * (cells.stratum >= 0)
    uncounted = n * (cells.counted == 0)
    from_entry = np.zeros_like(n)
    time = cells.time if time_to_event else from_entry + 1
    seen = cells.seen if time_to_event else from_entry
    until = time - cells.event

    def sets_of(events: np.ndarray, people: np.ndarray, after: np.ndarray) -> Sets:
        return AtRisk(
            cells.stratum, cells.exposed, logit, events, time, people, after, until
        ).sets()

    events = uncounted * cells.event
    late = events * (time <= seen)
    sets = sets_of(events - late, uncounted, seen)
    if late.any():
        # A late event is set among all who were at risk on its day, whichever look saw that day.
        sets = Sets.stacked([sets, sets_of(late, n, from_entry)])
    return sets.undated()


def all_sets(cells: Cells, time_to_event: bool, logit: np.ndarray | None) -> Sets:
    """The sets of every event so far, as an estimate within strata needs them."""
    time = cells.time if time_to_event else np.ones_like(cells.n)
    at_risk = AtRisk(
        stratum=cells.stratum,
        exposed=cells.exposed,
        logit=logit,
        events=cells.n * cells.event,
        time=time,
        n=cells.n,
        after=np.zeros_like(cells.n),
        until=time - cells.event,
    )
    return at_risk.sets().without("stratum").undated()
