"""Newton's method for a concave log likelihood whose information may be singular."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.linalg.lapack import dpotrf, dtrtri

Point = tuple[float, np.ndarray, np.ndarray]
"""The log likelihood, score and information at some coefficients."""
Evaluate = Callable[[np.ndarray], Point]

_NUMBERS_AT_ONCE = 100_000
_ITERATIONS = 200


@dataclass(frozen=True)
class Maximum:
    beta: np.ndarray
    loglik: float
    information: np.ndarray
    next_step: np.ndarray
    converged: bool


def gram(matrix: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """X'WX, without a second copy of a tall X."""
    step = max(256, _NUMBERS_AT_ONCE // max(matrix.shape[1], 1))
    total = (matrix[:step].T * weight[:step]) @ matrix[:step]
    for start in range(step, len(matrix), step):
        rows = matrix[start : start + step]
        total += (rows.T * weight[start : start + step]) @ rows
    return total


def inverse(information: np.ndarray) -> np.ndarray:
    """A generalised inverse, which ignores directions that the data say nothing about."""
    if not information.size:
        return information
    diagonal = information.diagonal()
    root, failed = dpotrf(information)
    if not failed and diagonal.min() > diagonal.max() * 1e-12:
        half = dtrtri(root)[0]
        plain = half @ half.T
        # The sum of the variance inflation factors bounds the condition number.
        if plain.diagonal() @ diagonal < 1e8:
            return plain
    scale = np.zeros(len(diagonal))
    known = diagonal > max(diagonal.max() * 1e-14, 0)
    scale[known] = diagonal[known] ** -0.5
    values, vectors = np.linalg.eigh(information * scale * scale[:, None])
    kept = values > max(values[-1], 0) * 1e-13
    vectors = vectors[:, kept] * scale[:, None]
    return (vectors / values[kept]) @ vectors.T


def independent_columns(information: np.ndarray, size: np.ndarray | None = None) -> np.ndarray:
    """The columns that are not combinations of earlier ones, judged against each one's `size`."""
    size = information.diagonal() if size is None else size
    if len(size):
        root, failed = dpotrf(information)
        if not failed and (root.diagonal() ** 2 > 1e-8 * size).all() and size.min() > 0:
            return np.arange(len(size))
    rest = information.copy()
    kept = []
    for column in range(len(rest)):
        if rest[column, column] > 1e-10 * size[column] > 0:
            kept.append(column)
            rest -= np.outer(rest[:, column], rest[column] / rest[column, column])
    return np.array(kept, dtype=int)


def maximize(
    evaluate: Evaluate, start: np.ndarray, tolerance: float, at_start: Point | None = None
) -> Maximum:
    """Climb until a step would gain under `tolerance`. A diverging coefficient meets that too."""
    beta = start
    loglik, score, information = at_start or evaluate(beta)
    for _ in range(_ITERATIONS):
        step = inverse(information) @ score
        if score @ step < tolerance:
            return Maximum(beta, loglik, information, step, True)
        # A long step can land where the likelihood is flat to rounding, and never come back.
        if step @ step > 25:
            step = step / max(1.0, np.abs(step).max() / max(5.0, np.abs(beta).max()))
        for _ in range(40):
            trial = evaluate(beta + step)
            if trial[0] >= loglik - 1e-12 * abs(loglik):
                break
            step = step / 2
        else:
            break
        beta = beta + step
        loglik, score, information = trial
    return Maximum(beta, loglik, information, np.zeros_like(beta), False)
