"""A set for each day of events in each stratum: its counts, and its law if its people's scores differ."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from sentinel_spark.stats.cells import merged, runs
from sentinel_spark.stats.frames import frame_of, take
from sentinel_spark.stats.set_laws import LAW, law_text, possible_counts
from sentinel_spark.stats.survival import SET_COLUMNS, Sets, event_sets, reaching
from sentinel_spark.stats.tilted_law import tilted_laws

_MEMBERS_AT_ONCE = 200_000


@dataclass(frozen=True)
class AtRisk:
    """Cells, each with its `events` on day `time`, and `n` people at risk without one on days `after` + 1 to `until`.

    A risk window counts as one day. Without `logit` every set is hypergeometric.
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
        """stratum, time, SET_COLUMNS and LAW, in order of stratum and time."""
        if not self.events.any():
            no_counts = dict.fromkeys(
                ("stratum", "time", *SET_COLUMNS), np.zeros(0, dtype=np.int64)
            )
            return no_counts | {LAW: np.zeros(0, dtype=object)}
        sets = event_sets(self.stratum, self.time, self.exposed, self.events)
        (rows,) = (
            np.isin(self.stratum, sets["stratum"]) & (self.n > 0) & (self.until > self.after)
        ).nonzero()
        weights = [self.n[rows], (self.n * self.exposed)[rows]]
        stayed = reaching(self.stratum[rows], self.until[rows], weights, sets)
        not_begun = reaching(self.stratum[rows], self.after[rows], weights, sets)
        sets["at_risk"] = stayed[0] - not_begun[0] + sets["events"]
        sets["at_risk_exposed"] = stayed[1] - not_begun[1] + sets["events_exposed"]
        sets[LAW] = np.full(len(sets["time"]), "", dtype=object)
        if self.logit is not None:
            self._tilt(sets, self.logit, np.union1d(rows, self.events.nonzero()[0]))
        return sets

    def _tilt(self, sets: Sets, logit: np.ndarray, members: np.ndarray) -> None:
        """`members` are the cells that may be in a set."""
        table = frame_of(sets)
        fewest, most = possible_counts(table)
        (informative,) = (fewest < most).nonzero()
        if not len(informative):
            return
        order = members[self.stratum[members].argsort(kind="stable")]
        first = np.searchsorted(self.stratum[order], sets["stratum"], side="left")
        sizes = np.searchsorted(self.stratum[order], sets["stratum"], side="right") - first
        # Every set looks through its whole stratum, so a few are taken at a time.
        batch = sizes[informative].cumsum() // _MEMBERS_AT_ONCE
        for chosen in np.split(informative, np.flatnonzero(np.diff(batch)) + 1):
            cell = order[runs(first[chosen], sizes[chosen])]
            of_set = np.repeat(np.arange(len(chosen)), sizes[chosen])
            sets[LAW][chosen] = self._laws(take(table, chosen), of_set, cell, logit[cell])

    def _laws(
        self, sets: pd.DataFrame, of_set: np.ndarray, cell: np.ndarray, logit: np.ndarray
    ) -> list[str]:
        """`of_set` and `cell` pair each of `sets` with every cell of its stratum."""
        day = sets["time"].to_numpy()[of_set]
        others = self.n[cell] * ((self.after[cell] < day) & (day <= self.until[cell]))
        events = self.events[cell] * (self.time[cell] == day)
        n = np.r_[others, events]
        keys = {
            "set": np.tile(of_set, 2),
            "is_event": np.repeat([0, 1], len(cell)),
            "logit": np.tile(logit, 2),
        }
        members = merged({name: values[n > 0] for name, values in keys.items()}, {"n": n[n > 0]})[0]
        member_of, logit = members["set"], members["logit"]
        exposed = sets["at_risk_exposed"].to_numpy()
        laws = tilted_laws(
            member_of, logit, members["n"], members["is_event"] == 1, exposed, possible_counts(sets)
        )
        starts = np.searchsorted(member_of, np.arange(len(sets)))
        scores_differ = np.minimum.reduceat(logit, starts) < np.maximum.reduceat(logit, starts)
        return [
            law_text(law) if differ else "" for law, differ in zip(laws, scores_differ, strict=True)
        ]
