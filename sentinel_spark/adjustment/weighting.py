"""Inverse probability weights, and the risks that they give."""

from typing import NamedTuple

import numpy as np

from sentinel_spark.adjustment.propensity import Propensity
from sentinel_spark.stats.cells import AnyCells
from sentinel_spark.stats.grouping import quantiles
from sentinel_spark.stats.newton import gram, inverse


class WeightedRisks(NamedTuple):
    """Each arm's risk, the variance of their difference, and each arm's effective size."""

    risk_exposed: float = np.nan
    risk_comparator: float = np.nan
    variance: float = np.nan
    effective_exposed: float = np.nan
    effective_comparator: float = np.nan


def inverse_weights(cells: AnyCells, propensity: Propensity, trim: float = 0) -> np.ndarray:
    """Each cell's weight (0 without overlap), pulled in to its arm's `trim` quantiles."""
    exposed = cells.exposed == 1
    score = propensity.score
    overlap = propensity.overlap
    weight = overlap / np.where(exposed, score, 1 - score)
    if trim:
        for arm in (exposed & overlap, ~exposed & overlap):
            if arm.any():
                low, high = quantiles(weight[arm], cells.n[arm], [trim, 1 - trim])
                weight[arm] = np.clip(weight[arm], low, high)
    return weight


def weighted_risks(cells: AnyCells, propensity: Propensity, trim: float) -> WeightedRisks:
    """The variance is the sandwich of Lunceford and Davidian (2004, their IPW2).

    With exposure x and outcome y, it allows for estimating the score e from the design z. Each
    arm's terms are divided by its summed weights, as its risk is. The further a weight is trimmed,
    the less it is taken to move with the score, so a slight trim changes the variance slightly.
    """
    n, x, y = (column.astype(float) for column in (cells.n, cells.exposed, cells.event))
    e = propensity.score
    z = propensity.matrix
    if len(propensity.fit.columns) < z.shape[1]:
        z = z[:, propensity.fit.columns]
    raw = inverse_weights(cells, propensity)
    weight = inverse_weights(cells, propensity, trim) if trim else raw

    w1, w0 = weight * x, weight * (1 - x)
    sum1, sum0 = n @ w1, n @ w0
    risk1, risk0 = n @ (w1 * y) / sum1, n @ (w0 * y) / sum0
    term1 = w1 * (y - risk1) / sum1
    term0 = w0 * (y - risk0) / sum0

    pattern = propensity.pattern
    moving = np.minimum(weight, raw) / np.maximum(np.maximum(weight, raw), 1)
    slope = np.bincount(pattern, n * (term1 * (1 - e) + term0 * e) * moving) @ z
    information = gram(z, np.bincount(pattern, n * e * (1 - e)))
    influence = term1 - term0 - (x - e) * (z @ (inverse(information) @ slope))[pattern]
    varies = any(0 < risk < 1 - 1e-12 for risk in (risk1, risk0))
    return WeightedRisks(
        risk_exposed=risk1,
        risk_comparator=risk0,
        variance=n @ influence**2 if varies else 0.0,
        effective_exposed=sum1**2 / (n @ w1**2),
        effective_comparator=sum0**2 / (n @ w0**2),
    )
