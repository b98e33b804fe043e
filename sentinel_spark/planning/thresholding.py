"""Correlated categories, by cutting a multivariate normal at the quantiles of their margins."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np
from scipy.integrate import quad
from scipy.optimize import brentq
from scipy.special import ndtri

_WIDEST_ANGLE = float(np.arcsin(0.99999))


def latent_correlation(first: Sequence[float], second: Sequence[float], pearson: float) -> float:
    """The normal correlation that gives two covariates' places (0, 1, ...) this Pearson one.

    A place counts the thresholds passed, so the covariance is a sum over pairs of thresholds (a,
    b). Each term's slope in the correlation is the bivariate density at (a, b) (Plackett 1954),
    here integrated over its arcsine. A correlation beyond the margins' reach gets the nearest that
    they allow.
    """
    if min(len(first), len(second)) < 2 or pearson == 0:
        return 0.0
    a, spread_a = _thresholds(first)
    b, spread_b = _thresholds(second)
    a = a[:, None]

    def slope(angle: float) -> float:
        exponent = (2 * a * b * np.sin(angle) - a**2 - b**2) / (2 * np.cos(angle) ** 2)
        return np.exp(exponent).sum() / (2 * np.pi)

    def excess(angle: float) -> float:
        return quad(slope, 0, angle)[0] / (spread_a * spread_b) - pearson

    limit = np.sign(pearson) * _WIDEST_ANGLE
    return float(np.sin(brentq(excess, 0, limit) if excess(limit) * pearson > 0 else limit))


def latent_factor(
    margins: dict[str, dict[str, float]], correlations: dict[str, dict[str, float]]
) -> np.ndarray:
    """F such that F z, for independent standard normals z, is the normal to cut.

    Correlations solved pair by pair need not be jointly possible. Negative eigenvalues are then set
    to 0, which keeps the margins exact.
    """
    matrix = np.eye(len(margins))
    for (i, first), (j, second) in combinations(enumerate(margins), 2):
        if second in correlations.get(first, {}):
            pearson = correlations[first][second]
        else:
            pearson = correlations[second][first]
        shares = list(margins[first].values()), list(margins[second].values())
        matrix[i, j] = matrix[j, i] = latent_correlation(*shares, pearson)
    values, vectors = np.linalg.eigh(matrix)
    # The symmetric root, since the signs of eigenvectors differ between linear algebra libraries.
    factor = (vectors * np.sqrt(values.clip(0))) @ vectors.T
    return factor / np.linalg.norm(factor, axis=1, keepdims=True)


def _thresholds(shares: Sequence[float]) -> tuple[np.ndarray, float]:
    """Where to cut a standard normal, and the standard deviation of the places."""
    share = np.array(shares) / sum(shares)
    place = np.arange(len(shares))
    return ndtri(np.cumsum(share)[:-1]), float(np.sqrt(share @ (place - share @ place) ** 2))
