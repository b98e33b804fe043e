"""A set for each day of events in each stratum: its counts, and its law if scores differ in it."""

from dataclasses import dataclass

import numpy as np

from sentinel_spark.stats.grouping import merged, runs
from sentinel_spark.stats.set_laws import law_text
from sentinel_spark.stats.sets import LAW, SET_COLUMNS, Sets
from sentinel_spark.stats.survival import event_days, reaching
from sentinel_spark.stats.tilted_law import tilted_laws

_MEMBERS_AT_ONCE = 200_000
_NO_SETS = Sets.of(**dict.fromkeys(["stratum", "time", *SET_COLUMNS, LAW], ()))


@dataclass(frozen=True)
class AtRisk:
    """Cells, each with its `events` on day `time`.

    `n` of a cell's people are at risk without an event on days `after` + 1 to `until`. A risk
    window counts as one day. Without `logit` every set is hypergeometric.
    """

    stratum: np.ndarray
    exposed: np.ndarray
    logit: np.ndarray | None
    events: np.ndarray
    time: np.ndarray
    n: np.ndarray
    after: np.ndarray
    until: np.ndarray

    def sets(self) -> Sets:
        """In order of stratum and time."""
        if not self.events.any():
            return _NO_SETS
        days = event_days(self.stratum, self.time, self.exposed, self.events)
        ever_at_risk = (self.n > 0) & (self.until > self.after)
        (rows,) = (ever_at_risk & np.isin(self.stratum, days.stratum)).nonzero()
        weights = [self.n[rows], (self.n * self.exposed)[rows]]
        stayed = reaching(self.stratum[rows], self.until[rows], weights, days)
        not_begun = reaching(self.stratum[rows], self.after[rows], weights, days)
        sets = Sets.of(
            **days.columns,
            at_risk=stayed[0] - not_begun[0] + days.events,
            at_risk_exposed=stayed[1] - not_begun[1] + days.events_exposed,
            law=[""] * len(days),
        )
        if self.logit is None:
            return sets
        members = np.union1d(rows, self.events.nonzero()[0])
        return self._tilted(sets, self.logit, members)

    def _tilted(self, sets: Sets, logit: np.ndarray, members: np.ndarray) -> Sets:
        """`members` are the cells that may be in a set."""
        fewest, most = sets.possible_counts()
        (informative,) = (fewest < most).nonzero()
        if not len(informative):
            return sets
        order = members[self.stratum[members].argsort(kind="stable")]
        first = np.searchsorted(self.stratum[order], sets.stratum, side="left")
        sizes = np.searchsorted(self.stratum[order], sets.stratum, side="right") - first
        # Every set looks through its whole stratum, so a few are taken at a time.
        batch = sizes[informative].cumsum() // _MEMBERS_AT_ONCE
        laws = sets.law.copy()
        for chosen in np.split(informative, np.flatnonzero(np.diff(batch)) + 1):
            cell = order[runs(first[chosen], sizes[chosen])]
            of_set = np.repeat(np.arange(len(chosen)), sizes[chosen])
            laws[chosen] = self._laws(sets.take(chosen), of_set, cell, logit[cell])
        return sets.with_columns({LAW: laws})

    def _laws(
        self, sets: Sets, of_set: np.ndarray, cell: np.ndarray, logit: np.ndarray
    ) -> list[str]:
        """`of_set` and `cell` pair each of `sets` with every cell of its stratum."""
        day = sets.time[of_set]
        others = self.n[cell] * ((self.after[cell] < day) & (day <= self.until[cell]))
        events = self.events[cell] * (self.time[cell] == day)
        n = np.r_[others, events]
        present = n > 0
        keys = {
            "set": np.tile(of_set, 2)[present],
            "is_event": np.repeat([0, 1], len(cell))[present],
            "logit": np.tile(logit, 2)[present],
        }
        members = merged(keys, {"n": n[present]})[0]
        member_of = members["set"]
        logit = members["logit"]
        laws = tilted_laws(
            member_of,
            logit,
            members["n"],
            members["is_event"] == 1,
            sets.at_risk_exposed,
            sets.possible_counts(),
        )
        starts = np.searchsorted(member_of, np.arange(len(sets)))
        differ = np.minimum.reduceat(logit, starts) < np.maximum.reduceat(logit, starts)
        return [law_text(law) if tilted else "" for law, tilted in zip(laws, differ, strict=True)]
