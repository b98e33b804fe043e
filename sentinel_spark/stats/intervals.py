"""95% confidence limits for when the Wald interval does not exist."""

from collections.abc import Callable

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtri

from sentinel_spark.stats.standardization import contrast

Z95 = float(ndtri(0.975))
_FAR = 25.0


def profile_limit(loglik: Callable[[float], float], rises_toward: int) -> float | None:
    """The one finite profile limit of a log ratio whose likelihood rises toward -inf or +inf."""
    floor = loglik(rises_toward * _FAR) - Z95**2 / 2
    inner = rises_toward * _FAR
    for outer in -rises_toward * np.array([0.0, 3.0, 8.0, 15.0]):
        if loglik(outer) < floor:
            return float(brentq(lambda beta: loglik(beta) - floor, inner, outer, xtol=1e-7))
        inner = outer
    return None


def wilson(risk: float, size: float) -> tuple[float, float]:
    """Wilson's score interval for a proportion among `size` people."""
    centre = (risk + Z95**2 / (2 * size)) / (1 + Z95**2 / size)
    half = Z95 * np.sqrt(risk * (1 - risk) / size + Z95**2 / (4 * size**2)) / (1 + Z95**2 / size)
    return max(centre - half, 0.0), min(centre + half, 1.0)


def contrast_limits(risks: np.ndarray, sizes: np.ndarray, measure: str) -> tuple[float, float]:
    """How far the 95% limits lie below and above the arms' difference, or log ratio, in risk.

    Each arm's Wilson limits are combined in quadrature. For a difference that is method 10 of
    Newcombe (1998).
    """
    exposed, comparator = risks
    low1, high1 = wilson(exposed, sizes[0])
    low0, high0 = wilson(comparator, sizes[1])
    below = np.hypot(contrast(exposed, low1, measure), contrast(high0, comparator, measure))
    above = np.hypot(contrast(high1, exposed, measure), contrast(comparator, low0, measure))
    return float(below), float(above)
