"""Inverse probability weights, and the risks that they give."""

import numpy as np
import pandas as pd

from sentinel_spark.adjustment.propensity import Propensity
from sentinel_spark.stats.cells import quantiles
from sentinel_spark.stats.frames import arrays, column_of
from sentinel_spark.stats.newton import gram, inverse


def inverse_weights(
    cells: pd.DataFrame, propensity: Propensity, trim: float
) -> tuple[np.ndarray, np.ndarray]:
    """Each cell's weight (0 without overlap), pulled in to its arm's `trim` quantiles; and its raw weight."""
    exposed, score, overlap = column_of(cells, "exposed") == 1, propensity.score, propensity.overlap
    raw = overlap / np.where(exposed, score, 1 - score)
    if not trim:
        return raw, raw
    weight = raw.copy()
    for arm in (exposed & overlap, ~exposed & overlap):
        if arm.any():
            weight[arm] = np.clip(
                raw[arm], *quantiles(raw[arm], cells["n"].to_numpy()[arm], [trim, 1 - trim])
            )
    return weight, raw


def weighted_risks(cells: pd.DataFrame, propensity: Propensity, trim: float) -> list[float]:
    """The exposed and comparator risks, the variance of their difference, and each arm's effective size.

    The variance is the sandwich of Lunceford and Davidian (2004, their IPW2), which allows for estimating the
    score e. Each arm's terms are divided by its summed weights, as its risk is. The further a weight is
    trimmed, the less it is taken to move with the score, so a slight trim changes the variance only slightly.
    """
    n, x, y = arrays(cells, "n", "exposed", "event", dtype=float)
    e, pattern, z = propensity.score, propensity.pattern, propensity.matrix
    if len(propensity.fit.columns) < z.shape[1]:
        z = z[:, propensity.fit.columns]
    weight, raw = inverse_weights(cells, propensity, trim)
    w1, w0 = weight * x, weight * (1 - x)
    sum1, sum0 = n @ w1, n @ w0
    risk1, risk0 = n @ (w1 * y) / sum1, n @ (w0 * y) / sum0
    term1 = w1 * (y - risk1) / sum1
    term0 = w0 * (y - risk0) / sum0
    moving = np.minimum(weight, raw) / np.maximum(np.maximum(weight, raw), 1)
    slope = np.bincount(pattern, n * (term1 * (1 - e) + term0 * e) * moving) @ z
    information = gram(z, np.bincount(pattern, n * e * (1 - e)))
    influence = term1 - term0 - (x - e) * (z @ (inverse(information) @ slope))[pattern]
    variance = n @ influence**2 if 0 < risk1 < 1 - 1e-12 or 0 < risk0 < 1 - 1e-12 else 0.0
    return [risk1, risk0, variance, sum1**2 / (n @ w1**2), sum0**2 / (n @ w0**2)]
