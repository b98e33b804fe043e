"""Totals over the risk sets of weighted cells, with Efron's ties and strata."""

import numpy as np
from scipy import sparse


def _last_sets(set_keys: np.ndarray, key: np.ndarray) -> np.ndarray:
    """The last set at or before each key, or -1."""
    span = key.max(initial=0) + 1
    if span > 4 * len(key):
        return np.searchsorted(set_keys, key, side="right") - 1
    return (np.bincount(set_keys, minlength=span).cumsum() - 1)[key]


class RiskSets:
    """Who is in each of `count` risk sets: one for each time, in each stratum, that has events.

    A set with d events has d Efron *terms*, which take 0, 1/d, ... of the tied events out of it.
    `last` is the last set that a cell is in, if it is ever `at_risk`.
    """

    def __init__(
        self, time: np.ndarray, event: np.ndarray, n: np.ndarray, stratum: np.ndarray
    ) -> None:
        self.event = event.astype(float)
        self.n = n.astype(float)
        (self.cases,) = ((event == 1) & (n > 0)).nonzero()

        span = int(time.max(initial=0)) + 1
        key = stratum.astype(np.int64) * span + time.astype(np.int64)
        set_keys = np.unique(key[self.cases])
        set_strata = set_keys // span
        last = _last_sets(set_keys, key)
        self.at_risk = np.append(set_strata, -1)[last] == stratum
        self.last = last * self.at_risk
        self.count = len(set_keys)
        _, self._starts, self._lengths = np.unique(
            set_strata, return_index=True, return_counts=True
        )

        ties = np.bincount(self.last[self.cases], self.n[self.cases], self.count).astype(np.int64)
        self.term_set = np.repeat(np.arange(self.count), ties)
        self._first_term = np.cumsum(ties) - ties
        place_in_set = np.arange(ties.sum()) - self._first_term[self.term_set]
        self.removed = place_in_set / ties[self.term_set]

    def gather(self, weight: np.ndarray) -> sparse.csc_array:
        """The matrix that totals weighted cells by the last set that they are in."""
        used = self.at_risk & (weight != 0)
        starts = np.zeros(len(used) + 1, dtype=np.int64)
        used.cumsum(out=starts[1:])
        shape = (self.count, len(used))
        return sparse.csc_array((weight[used], self.last[used], starts), shape=shape)

    def per_set(self, terms: np.ndarray) -> np.ndarray:
        return np.add.reduceat(terms, self._first_term, axis=0)

    def running(self, values: np.ndarray, backward: bool = False) -> np.ndarray:
        """Running totals over sets, starting afresh in each stratum."""
        total = values.copy()
        step = -1 if backward else 1
        # Loop over the strata or over the places within them, whichever are fewer.
        if len(self._starts) <= self._lengths.max():
            for start, length in zip(self._starts, self._lengths, strict=True):
                part = total[start : start + length][::step]
                np.cumsum(part, axis=0, out=part)
        else:
            origin = self._starts + self._lengths - 1 if backward else self._starts
            for position in range(1, self._lengths.max()):
                here = origin[self._lengths > position] + step * position
                total[here] += total[here - step]
        return total

    def term_sums(self, everyone: np.ndarray, events: np.ndarray) -> np.ndarray:
        """Each term's total over its set, from the gathered totals of everyone and of events."""
        in_set = self.running(everyone, backward=True)
        return in_set[self.term_set] - self.removed[:, None] * events[self.term_set]

    def through_sets(self, terms: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For each set, the total of `terms` up to it, and the part that an event in it misses."""
        return self.running(self.per_set(terms)), self.per_set(terms * self.removed[:, None])

    def while_at_risk(self, terms: np.ndarray) -> np.ndarray:
        """For each cell, the total of `terms` over the sets that it is in, by its share in each."""
        whole, missed = self.through_sets(terms)
        totals = np.vstack([whole, whole - missed, np.zeros(terms.shape[1])])
        row = np.where(self.at_risk, self.last + self.count * (self.event == 1), -1)
        return totals.take(row, axis=0)
