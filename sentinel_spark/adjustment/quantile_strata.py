"""Strata of a score, and each person's chance of exposure given their stratum's totals."""

import numpy as np

from sentinel_spark.stats.grouping import groups, quantiles
from sentinel_spark.stats.tilted_law import chances_given_totals

_GAP = 0.2
"""No stratum spans a gap in the logits wider than both this and half their standard deviation."""
_FEWEST_BEYOND_GAP = 10
"""Fewer people than this, or than 1% of all, are a score's thin tail and not a group apart."""


def quantile_strata(logit: np.ndarray, n: np.ndarray, count: int) -> np.ndarray:
    """Each cell's stratum, from 1 in order of score, for about `count` strata of equal size.

    Equal scores share a stratum, and ties never merge strata: with no more distinct scores than
    `count`, each is a stratum. So are -inf and inf, the scores of people who have no counterpart in
    the other arm. Reversing the scores gives the same strata.
    """
    if count == 1:
        return np.ones(len(logit), dtype=np.int64)
    scores, place = np.unique(np.round(logit, 9), return_inverse=True)
    finite = np.isfinite(scores)
    stratum = np.where(scores > 0, 4 * len(scores) + 2 * count, -1)
    stratum[finite] = _finite_strata(scores[finite], np.bincount(place, n)[finite], count)
    return 1 + np.unique(stratum, return_inverse=True)[1][place]


def _finite_strata(scores: np.ndarray, people: np.ndarray, count: int) -> np.ndarray:
    """Rising stratum numbers, with gaps, for distinct scores in rising order."""
    if len(scores) <= count:
        return np.arange(len(scores))
    cuts = quantiles(scores, people, np.arange(1, count) / count)
    below = 2 * np.searchsorted(cuts, scores, side="left")
    above = 2 * np.searchsorted(cuts, scores, side="right")
    # A score that is itself a cut stands alone if it is a large tie, and else joins its nearer
    # neighbour. Rounded scores are often as near to both, and then go toward the median.
    gaps = np.round(np.diff(scores), 8)
    before = people.cumsum()[:-1]
    to_nearer = np.sign(np.r_[np.inf, gaps] - np.r_[gaps, np.inf])
    to_median = np.sign(people.sum() - people - 2 * np.r_[0, before])
    small = people < people.sum() / (2 * count)
    lean = np.where(to_nearer == 0, to_median, to_nearer) * small
    stratum = np.select([lean < 0, lean > 0], [below, above], (below + above) // 2)

    beyond = np.minimum(before, people.sum() - before)
    mean = np.average(scores, weights=people)
    spread = np.sqrt(np.average((scores - mean) ** 2, weights=people))
    wide = gaps > max(_GAP, spread / 2)
    splits = wide & (beyond >= max(_FEWEST_BEYOND_GAP, people.sum() / 100))
    return stratum + np.r_[0, splits.cumsum()]


def own_arm_chances(
    stratum: np.ndarray, logit: np.ndarray, n: np.ndarray, exposed: np.ndarray
) -> np.ndarray:
    """Each cell's chance of the arm that it is in, given its stratum's totals.

    With equal logits that is the arm's share. It is NaN in a stratum with one arm, and outside any
    (a stratum below 0).
    """
    ids = groups([stratum], len(stratum))[0]
    size = np.bincount(ids, n)
    treated = np.bincount(ids, n * exposed)
    usable = (stratum >= 0) & ((treated > 0) & (treated < size))[ids]
    kept, group = np.unique(ids[usable], return_inverse=True)
    chance = np.full(len(n), np.nan)
    chance[usable] = chances_given_totals(group, logit[usable], n[usable], treated[kept])
    return np.where(exposed == 1, chance, 1 - chance)
