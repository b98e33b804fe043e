"""Nearest-neighbour matching without replacement, closest pairs first, in O(n log n).

Taking the exposed in a fixed order instead lets one person's far match displace the next one's near
match, and so on down the line. Where comparators are scarce that drives every pair to the caliper,
all in the same direction.
"""

import heapq
from dataclasses import dataclass

import numpy as np

from sentinel_spark.stats.grouping import runs

UNMATCHED = -1


def match(
    score: np.ndarray,
    exposed: np.ndarray,
    pool: np.ndarray,
    tiebreak: np.ndarray,
    ratio: int,
    caliper: float,
    fixed_ratio: bool = False,
) -> np.ndarray:
    """For each person, the row of their set's exposed person, or UNMATCHED.

    `pool` numbers the people who agree in what must match exactly. No set spans two pools.
    """
    order = np.lexsort((tiebreak, exposed, score, pool))
    line = _Line(score[order], exposed[order] == 1, pool[order], tiebreak[order], caliper)
    owner = line.full_sets(ratio) if fixed_ratio else line.rounds(ratio)
    leaders = owner[owner != UNMATCHED]
    owner[leaders] = leaders
    sets = np.empty(len(order), dtype=np.int64)
    sets[order] = np.where(owner == UNMATCHED, UNMATCHED, order[owner])
    return sets


@dataclass(frozen=True)
class _Line:
    """People in order of pool, score, arm and tie break. Each comparator may get an *owner*."""

    score: np.ndarray
    exposed: np.ndarray
    pool: np.ndarray
    tiebreak: np.ndarray
    caliper: float

    def rounds(self, ratio: int) -> np.ndarray:
        """Everyone who can gets a first comparator before anyone gets a second."""
        owner = np.full(len(self.score), UNMATCHED)
        seeking = np.flatnonzero(self.exposed)
        for _ in range(ratio):
            seeking, taken = self._pairs(seeking, 1, owner)
            owner[taken] = seeking
        return owner

    def full_sets(self, ratio: int) -> np.ndarray:
        """Short sets are dissolved, and the better-filled half of their exposed try again."""
        owner = np.full(len(self.score), UNMATCHED)
        seeking = np.flatnonzero(self.exposed)
        while len(seeking):
            takers, taken = self._pairs(seeking, ratio, owner)
            filled = np.bincount(takers, minlength=len(owner))
            full = filled[takers] == ratio
            owner[taken[full]] = takers[full]
            short = seeking[(filled[seeking] > 0) & (filled[seeking] < ratio)]
            seeking = short[np.lexsort((self.tiebreak[short], -filled[short]))][: len(short) // 2]
        return owner

    def _pairs(
        self, seeking: np.ndarray, places: int, owner: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """(exposed, comparator) pairs that give each of `seeking` up to `places` free people."""
        copies = (~self.exposed & (owner == UNMATCHED)).astype(np.int64)
        copies[seeking] = places
        people = np.repeat(np.arange(len(copies)), copies)
        if not len(seeking):
            return seeking, seeking
        columns = [values[people] for values in (self.score, self.exposed, self.pool)]
        changes = np.any([values[1:] != values[:-1] for values in columns], axis=0)
        starts = np.flatnonzero(np.r_[True, changes])
        score, arm, pool = (values[starts] for values in columns)
        ties = self.tiebreak[people[starts]]
        bounds = np.r_[starts, len(people)]
        left, right, count = _closest_first(score, arm, pool, ties, bounds, self.caliper).T
        one, other = people[runs(left, count)], people[runs(right, count)]
        return np.where(self.exposed[one], one, other), np.where(self.exposed[one], other, one)


def _closest_first(
    scores: np.ndarray,
    arms: np.ndarray,
    pools: np.ndarray,
    ties: np.ndarray,
    bounds: np.ndarray,
    caliper: float,
) -> np.ndarray:
    """Rows of (first place in one group, first place in the other, pairs).

    A group is people of equal score and arm. The closest pair is always between neighbours on the
    line, so a heap need hold only those. A group that is used up is unlinked, which makes its two
    neighbours each other's.
    """
    groups = len(scores)
    gaps = np.diff(scores)
    at = np.flatnonzero((arms[1:] != arms[:-1]) & (pools[1:] == pools[:-1]) & (gaps <= caliper))
    entries = gaps[at], ties[at] ^ ties[at + 1], at, at + 1
    heap = list(zip(*(column.tolist() for column in entries), strict=True))
    heapq.heapify(heap)
    # A memory view reads single numbers far faster than an array does, and costs nothing to make.
    score, arm, pool, tie = (column.data for column in (scores, arms, pools, ties))
    start = bounds[:-1].copy().data
    end = bounds[1:].data
    before = np.arange(-1, groups - 1).data
    after = np.arange(1, groups + 1).data
    pairs = []
    while heap:
        _, _, low, high = heapq.heappop(heap)
        count = min(end[low] - start[low], end[high] - start[high])
        if not count:
            continue
        pairs.append((start[low], start[high], count))
        start[low] += count
        start[high] += count
        low = before[low] if start[low] == end[low] else low
        high = after[high] if start[high] == end[high] else high
        if low >= 0:
            after[low] = high
        if high < groups:
            before[high] = low
            neighbours = low >= 0 and arm[low] != arm[high] and pool[low] == pool[high]
            if neighbours and (gap := score[high] - score[low]) <= caliper:
                heapq.heappush(heap, (gap, tie[low] ^ tie[high], low, high))
    return np.array(pairs, dtype=np.int64).reshape(-1, 3)
