"""The null law of a set's exposed events when its people have different odds of exposure.

Given that m of a set are exposed, the chance that k of its events are is proportional to
P(the events' Bernoulli scores sum to k) x P(the others' sum to m - k). With equal scores that is
the hypergeometric law (Rosenbaum 1984; Berrett and others 2020).
"""

import numpy as np
from scipy.special import expit

from sentinel_spark.stats.grouping import runs

_HARMONICS = 40
_WIDTH = 20
"""Standard deviations. In a window this wide, 40 harmonics give a sum's law to rounding error."""
_LEAST = 1e-15
"""Rounding hides smaller chances. This floor keeps every count possible, and is conservative."""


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


def tilted_laws(
    member_of: np.ndarray,
    logit: np.ndarray,
    n: np.ndarray,
    is_event: np.ndarray,
    exposed: np.ndarray,
    possible: tuple[np.ndarray, np.ndarray],
) -> list[np.ndarray]:
    """For each set, the chance of each `possible` count of exposed events, from the fewest up.

    The first four arrays have a row for each group of `n` members, in order of set. `exposed` is
    by set. Every set has both arms, an event and somebody without one.
    """
    # The shift leaves the law as it is, and brings each sum's bulk to where it is needed.
    chance = chances_given_totals(member_of, logit, n, exposed)
    fewest, most = possible
    lengths = most - fewest + 1
    of_set = np.repeat(np.arange(len(lengths)), lengths)
    count = runs(fewest, lengths)
    mass = np.ones(len(count))
    for rows, wanted in ((is_event, count), (~is_event, exposed[of_set] - count)):
        mass *= _chance_of_sum(member_of[rows], chance[rows], n[rows], of_set, wanted)
    mass /= np.bincount(of_set, mass)[of_set]
    return np.split(np.maximum(mass, _LEAST), lengths.cumsum()[:-1])


def _chance_of_sum(
    group: np.ndarray, chance: np.ndarray, n: np.ndarray, of_group: np.ndarray, wanted: np.ndarray
) -> np.ndarray:
    """P(a group's Bernoulli variables sum to `wanted`), by inverting the characteristic function.

    Its cost does not grow with the number of people, as convolving them one by one would.
    """
    size = np.bincount(group, n)
    mean = np.bincount(group, n * chance)
    spread = np.sqrt(np.bincount(group, n * chance * (1 - chance)))
    harmonics = int(min(_HARMONICS, size.max() // 2 + 1))
    small = size <= 2 * harmonics
    period = np.maximum(2 * harmonics + 1, np.ceil(_WIDTH * spread) * ~small)
    angle = 2 * np.pi / period[:, None] * np.arange(1, harmonics + 1)

    real = 1 + chance[:, None] * (np.cos(angle) - 1)[group]
    imaginary = chance[:, None] * np.sin(angle)[group]
    starts = np.searchsorted(group, np.arange(len(size)))
    modulus = np.exp(np.add.reduceat(n[:, None] * np.log(real**2 + imaginary**2), starts) / 2)
    phase = np.add.reduceat(n[:, None] * np.arctan2(imaginary, real), starts)

    waves = modulus[of_group] * np.cos(phase[of_group] - angle[of_group] * wanted[:, None])
    mass = (1 + 2 * waves.sum(axis=1)) / period[of_group]
    in_window = small[of_group] | (np.abs(wanted - mean[of_group]) < period[of_group] / 2)
    return np.maximum(mass, 0) * in_window
