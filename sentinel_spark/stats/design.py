"""Design matrices."""

import math
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
import pandas as pd
from scipy.interpolate import BSpline

from sentinel_spark.stats.cells import groups, quantiles
from sentinel_spark.stats.frames import column_of


def design(
    cells: pd.DataFrame, terms: Sequence[str], intercept: bool = True, rows: np.ndarray | None = None
) -> np.ndarray:
    """Floating-point terms enter as lines (standardised, with an indicator where missing), all others as indicators.

    A term that does not vary adds no column. With `rows`, the matrix is of those cells alone.
    """
    count = len(cells if rows is None else rows)
    # Columns are made one at a time, so that a tall matrix is never in memory twice.
    makers: list[Callable[[], np.ndarray | float]] = [lambda: 1.0] if intercept else []
    for term in terms:
        values = column_of(cells, term)
        if values.dtype.kind == "f":
            makers += _line(values, slice(None) if rows is None else rows)
        else:
            codes, levels = groups([values if rows is None else values[rows]], count)
            codes = codes.astype(np.min_scalar_type(len(levels)))
            makers += [partial(np.equal, codes, level) for level in range(1, len(levels))]
    matrix = np.empty((count, len(makers)), order="F")
    for index, make in enumerate(makers):
        matrix[:, index] = make()
    return matrix


def _line(values: np.ndarray, rows: np.ndarray | slice) -> list[Callable[[], np.ndarray]]:
    known = values[rows]
    missing = np.isnan(known)
    if gaps := missing.any():
        known = known[~missing]
    if not len(known):
        return []
    makers = [lambda: missing] if gaps else []
    if known.min() < known.max():
        centre = known.sum() / len(known)
        known = known - centre
        spread = math.sqrt(known @ known / len(known))
        line = lambda: (values[rows] - centre) / spread  # noqa: E731
        makers.append((lambda: np.where(missing, 0, line())) if gaps else line)
    return makers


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
