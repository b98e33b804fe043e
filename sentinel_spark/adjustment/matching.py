"""Nearest-neighbour matching without replacement, closest pairs first, in O(n log n).

Taking the exposed in a fixed order instead lets one person's far match displace the next one's near match, and so
on down the line. Where comparators are scarce that drives every pair to the caliper, all in the same direction.
"""

import heapq

import numpy as np

from sentinel_spark.stats.cells import runs

UNMATCHED = -1


def match(
    score: np.ndarray,
    exposed: np.ndarray,
    block: np.ndarray,
    tiebreak: np.ndarray,
    ratio: int,
    caliper: float,
    fixed_ratio: bool = False,
) -> np.ndarray:
    """For each person, the row of the exposed person of their set, or UNMATCHED. No set spans two blocks."""
    order = np.lexsort((tiebreak, exposed, score, block))
    line = _Line(score[order], exposed[order] == 1, block[order], tiebreak[order], caliper)
    owner = line.full_sets(ratio) if fixed_ratio else line.rounds(ratio)
    leaders = owner[owner != UNMATCHED]
    owner[leaders] = leaders
    sets = np.empty(len(order), dtype=np.int64)
    sets[order] = np.where(owner == UNMATCHED, UNMATCHED, order[owner])
    return sets


class _Line:
    """People in order of block, score, arm and tie break. Matching gives each comparator an *owner*."""

    def __init__(
        self,
        score: np.ndarray,
        exposed: np.ndarray,
        block: np.ndarray,
        tiebreak: np.ndarray,
        caliper: float,
    ) -> None:
        self.score, self.exposed, self.block, self.tiebreak, self.caliper = (
            score,
            exposed,
            block,
            tiebreak,
            caliper,
        )

    def rounds(self, ratio: int) -> np.ndarray:
        """Everyone who can gets a first comparator before anyone gets a second."""
        owner, seeking = np.full(len(self.score), UNMATCHED), np.flatnonzero(self.exposed)
        for _ in range(ratio):
            seeking, taken = self._pairs(seeking, 1, owner)
            owner[taken] = seeking
        return owner

    def full_sets(self, ratio: int) -> np.ndarray:
        """Sets that fall short are dissolved, and the better-filled half of their exposed try again."""
        owner, seeking = np.full(len(self.score), UNMATCHED), np.flatnonzero(self.exposed)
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
        """(exposed, comparator) pairs that fill up to `places` for each of `seeking` from the free comparators."""
        copies = (~self.exposed & (owner == UNMATCHED)).astype(np.int64)
        copies[seeking] = places
        people = np.repeat(np.arange(len(copies)), copies)
        if not len(seeking):
            return seeking, seeking
        columns = [values[people] for values in (self.score, self.exposed, self.block)]
        starts = np.flatnonzero(
            np.r_[True, np.any([values[1:] != values[:-1] for values in columns], axis=0)]
        )
        score, arm, block = (values[starts] for values in columns)
        bounds = np.r_[starts, len(people)]
        left, right, count = _closest_first(
            score, arm, block, self.tiebreak[people[starts]], bounds, self.caliper
        ).T
        one, other = people[runs(left, count)], people[runs(right, count)]
        return np.where(self.exposed[one], one, other), np.where(self.exposed[one], other, one)


def _closest_first(
    scores: np.ndarray,
    arms: np.ndarray,
    blocks: np.ndarray,
    ties: np.ndarray,
    bounds: np.ndarray,
    caliper: float,
) -> np.ndarray:
    """Rows of (first place in one group, first place in the other, pairs), for groups of equal score and arm.

    The closest pair is always between neighbours on the line, so a heap need hold only those. A group that is used
    up is unlinked, which makes its two neighbours each other's.
    """
    gaps, groups = np.diff(scores), len(scores)
    at = np.flatnonzero((arms[1:] != arms[:-1]) & (blocks[1:] == blocks[:-1]) & (gaps <= caliper))
    heap = list(
        zip(
            gaps[at].tolist(),
            (ties[at] ^ ties[at + 1]).tolist(),
            at.tolist(),
            (at + 1).tolist(),
            strict=True,
        )
    )
    heapq.heapify(heap)
    # A memory view reads single numbers far faster than an array does, and costs nothing to make.
    score, arm, block, tie = scores.data, arms.data, blocks.data, ties.data
    start, end = bounds[:-1].copy().data, bounds[1:].data
    before, after = np.arange(-1, groups - 1).data, np.arange(1, groups + 1).data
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
            neighbours = low >= 0 and arm[low] != arm[high] and block[low] == block[high]
            if neighbours and (gap := score[high] - score[low]) <= caliper:
                heapq.heappush(heap, (gap, tie[low] ^ tie[high], low, high))
    return np.array(pairs, dtype=np.int64).reshape(-1, 3)
