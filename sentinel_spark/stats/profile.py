"""A log ratio's profile likelihood, on a grid that all sites share so that theirs can be added."""

import numpy as np
from scipy.interpolate import CubicHermiteSpline
from scipy.optimize import brentq

from sentinel_spark.stats.intervals import Z95

_HALF = np.array([0.5, 1, 1.5, 2, 2.5, 3, 4, 5, 6, 8, 10, 12])
GRID = np.r_[-_HALF[::-1], 0, _HALF]


class Profile:
    """From the likelihood's `score` and `information` at each point of GRID. It is concave."""

    def __init__(self, score: np.ndarray, information: np.ndarray) -> None:
        self._score = CubicHermiteSpline(GRID, score, -information)
        self._loglik = self._score.antiderivative()

    def maximum(self) -> tuple[float, float] | None:
        """The best log ratio and its variance, if it lies within the grid."""
        if not self._score(GRID[0]) > 0 > self._score(GRID[-1]):
            return None
        best = float(brentq(self._score, GRID[0], GRID[-1], xtol=1e-12))
        information = -float(self._score(best, nu=1))
        return (best, 1 / information) if information > 0 else None

    def limit(self, best: float, side: int) -> float | None:
        """The 95% limit below (side -1) or above (side 1) the `best` log ratio, if on the grid."""
        floor = self._loglik(best) - Z95**2 / 2
        end = side * GRID[-1]
        if self._loglik(end) >= floor:
            return None
        return float(brentq(lambda beta: self._loglik(beta) - floor, best, end, xtol=1e-10))
