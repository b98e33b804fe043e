"""Totals over the risk sets of weighted cells, with Efron's ties and strata."""

import numpy as np
from scipy import sparse


def _last_slots(slots: np.ndarray, key: np.ndarray) -> np.ndarray:
    """The last slot at or before each key, or -1."""
    if (span := key.max(initial=0) + 1) > 4 * len(key):
        return np.searchsorted(slots, key, side="right") - 1
    return (np.bincount(slots, minlength=span).cumsum() - 1)[key]


class RiskSets:
    """Who is at risk at each *slot*: a time, in a stratum, at which events happen.

    A slot with d events has d Efron *terms*, which take 0, 1/d, ... of the tied events out of the risk set.
    """

    def __init__(
        self, time: np.ndarray, event: np.ndarray, n: np.ndarray, stratum: np.ndarray
    ) -> None:
        self.event, self.n = event.astype(float), n.astype(float)
        span = int(time.max(initial=0)) + 1
        key = stratum.astype(np.int64) * span + time.astype(np.int64)
        (self.cases,) = ((event == 1) & (n > 0)).nonzero()
        slots = np.unique(key[self.cases])
        last = _last_slots(slots, key)
        self.at_risk = np.append(slots // span, -1)[last] == stratum
        self.last = last * self.at_risk
        self.slots = len(slots)
        ties = np.bincount(self.last[self.cases], self.n[self.cases], self.slots).astype(np.int64)
        self.term_slot = np.repeat(np.arange(self.slots), ties)
        self._first_term = np.cumsum(ties) - ties
        self.removed = (np.arange(ties.sum()) - self._first_term[self.term_slot]) / ties[
            self.term_slot
        ]
        _, self._starts, self._lengths = np.unique(
            slots // span, return_index=True, return_counts=True
        )

    def gather(self, weight: np.ndarray) -> sparse.csc_array:
        """The matrix that totals weighted cells by the last slot at which they are at risk."""
        used = self.at_risk & (weight != 0)
        starts = np.zeros(len(used) + 1, dtype=np.int64)
        used.cumsum(out=starts[1:])
        return sparse.csc_array(
            (weight[used], self.last[used], starts), shape=(self.slots, len(used))
        )

    def per_slot(self, terms: np.ndarray) -> np.ndarray:
        return np.add.reduceat(terms, self._first_term, axis=0)

    def running(self, values: np.ndarray, backward: bool = False) -> np.ndarray:
        """Running totals over slots, starting afresh in each stratum."""
        total, step = values.copy(), -1 if backward else 1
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
        """Each term's total over its risk set, from the gathered totals of everyone and of the events."""
        in_set = self.running(everyone, backward=True)
        return in_set[self.term_slot] - self.removed[:, None] * events[self.term_slot]

    def through_slots(self, terms: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For each slot, the total of `terms` up to it, and the part of that which an event in it misses."""
        return self.running(self.per_slot(terms)), self.per_slot(terms * self.removed[:, None])

    def while_at_risk(self, terms: np.ndarray) -> np.ndarray:
        """For each cell, the total of `terms` over the risk sets that it is in, by its share in each."""
        whole, missed = self.through_slots(terms)
        totals = np.vstack([whole, whole - missed, np.zeros(terms.shape[1])])
        return totals.take(
            np.where(self.at_risk, self.last + self.slots * (self.event == 1), -1), axis=0
        )
