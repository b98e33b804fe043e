"""Strata of a score, and each person's chance of exposure given how many in their stratum were exposed."""

import numpy as np
from scipy.special import expit

from sentinel_spark.stats.cells import groups, quantiles

_GAP = 0.2
"""No stratum spans a gap in the logits that is wider than both this and half of their standard deviation."""
_FEWEST_BEYOND_GAP = 10
"""Fewer people than this, or than 1% of all, are the thin tail of a score and not a group of their own."""


def quantile_strata(logit: np.ndarray, n: np.ndarray, count: int) -> np.ndarray:
    """Each cell's stratum, numbered from 1 in order of score, for about `count` strata of equal size.

    Equal scores share a stratum, and ties never merge strata: with no more distinct scores than `count`, each is
    a stratum. So are -inf and inf, the scores of people who have no counterpart in the other arm. Reversing the
    scores gives the same strata.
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
    # A score that is itself a cut is a stratum of its own if it is a large tie, and else joins its nearer neighbour.
    gaps = np.round(np.diff(scores), 8)
    lean = np.sign(np.r_[np.inf, gaps] - np.r_[gaps, np.inf]) * (
        people < people.sum() / (2 * count)
    )
    stratum = np.select([lean < 0, lean > 0], [below, above], (below + above) // 2)

    before = people.cumsum()[:-1]
    beyond = np.minimum(before, people.sum() - before)
    spread = np.sqrt(np.average((scores - np.average(scores, weights=people)) ** 2, weights=people))
    splits = (gaps > max(_GAP, spread / 2)) & (
        beyond >= max(_FEWEST_BEYOND_GAP, people.sum() / 100)
    )
    return stratum + np.r_[0, splits.cumsum()]


def chances_given_totals(
    group: np.ndarray, logit: np.ndarray, n: np.ndarray, exposed: np.ndarray
) -> np.ndarray:
    """Scores whose logits are shifted in each group until they add up to its number `exposed`.

    Groups are numbered from 0, and each must have both arms.
    """
    size = np.bincount(group, n)
    shift = np.log(exposed / (size - exposed)) - np.bincount(group, n * logit) / size
    for _ in range(200):
        chance = expit(logit + shift[group])
        slope = np.bincount(group, n * chance * (1 - chance))
        step = (exposed - np.bincount(group, n * chance)) / np.maximum(slope, 1e-12)
        if np.abs(step).max(initial=0) < 1e-9:
            break
        shift += np.clip(step, -1, 1)
    return chance


def own_arm_chances(
    stratum: np.ndarray, logit: np.ndarray, n: np.ndarray, exposed: np.ndarray
) -> np.ndarray:
    """Each cell's chance of the arm that it is in, given its stratum's totals. With equal logits, that arm's share.

    NaN in a stratum with one arm, and outside any (a stratum below 0).
    """
    ids = groups([stratum], len(stratum))[0]
    size = np.bincount(ids, n)
    treated = np.bincount(ids, n * exposed)
    usable = (stratum >= 0) & ((treated > 0) & (treated < size))[ids]
    kept, group = np.unique(ids[usable], return_inverse=True)
    chance = np.full(len(n), np.nan)
    chance[usable] = chances_given_totals(group, logit[usable], n[usable], treated[kept])
    return np.where(exposed == 1, chance, 1 - chance)
