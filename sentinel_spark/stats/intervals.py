"""95% confidence limits for when the Wald interval does not exist."""

from collections.abc import Callable

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtri

Z95 = float(ndtri(0.975))
_FAR = 25.0


def profile_limit(loglik: Callable[[float], float], rises_toward: int) -> float | None:
    """The one finite profile-likelihood limit of a log ratio whose likelihood rises for ever toward -inf or +inf."""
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


def newcombe(risk1: float, size1: float, risk0: float, size0: float) -> tuple[float, float]:
    """Newcombe's (1998, method 10) interval for risk1 - risk0, which allows for an arm with no events."""
    (low1, high1), (low0, high0) = wilson(risk1, size1), wilson(risk0, size0)
    difference = risk1 - risk0
    return difference - np.hypot(risk1 - low1, high0 - risk0), difference + np.hypot(high1 - risk1, risk0 - low0)
