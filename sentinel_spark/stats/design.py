"""Design matrices."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy.interpolate import BSpline

from sentinel_spark.stats.cells import quantiles


def design(cells: pd.DataFrame, terms: Sequence[str], intercept: bool = True) -> np.ndarray:
    """Floating-point terms enter as lines (standardised, with an indicator where missing), all others as indicators.

    A term that does not vary adds no column.
    """
    columns: list[np.ndarray] = [np.ones(len(cells))] if intercept else []
    for term in terms:
        values = cells[term].values
        if values.dtype.kind == "f":
            columns += _line(values)
        else:
            codes, levels = pd.factorize(values, sort=True)
            columns += [codes == level for level in range(1, len(levels))]
    matrix = np.empty((len(cells), len(columns)), order="F")
    for index, column in enumerate(columns):
        matrix[:, index] = column
    return matrix


def _line(values: np.ndarray) -> list[np.ndarray]:
    missing = np.isnan(values)
    known = values[~missing]
    if not len(known):
        return []
    columns = [missing] if missing.any() else []
    if known.min() < known.max():
        columns.append(np.where(missing, 0, (values - known.mean()) / known.std()))
    return columns


def spline_basis(score: np.ndarray, n: np.ndarray, knots_at: Sequence[float] = (1 / 3, 2 / 3)) -> np.ndarray:
    """Cubic B-splines without an intercept, as R's bs(), with inner knots at quantiles of the score."""
    score = np.round(score, 12)
    low, high = score.min(), score.max()
    basis = np.zeros((len(score), len(knots_at) + 3))
    if low < high:
        inner = quantiles(score, n, knots_at)
        knots = np.r_[[low] * 4, inner[(inner > low) & (inner < high)], [high] * 4]
        columns = BSpline.design_matrix(score, knots, 3).toarray()[:, 1:]
        basis[:, : columns.shape[1]] = columns
    return basis


def by_group(matrix: np.ndarray, group: np.ndarray) -> np.ndarray:
    """The interaction of every column with every group."""
    return np.hstack([matrix * (group == level)[:, None] for level in np.unique(group)])
