"""Newton's method for a concave log likelihood whose information may be singular."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

Evaluate = Callable[[np.ndarray], tuple[float, np.ndarray, np.ndarray]]
"""Coefficients -> log likelihood, score, information."""

_ROWS_AT_ONCE = 100_000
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
    total = np.zeros((matrix.shape[1], matrix.shape[1]))
    for start in range(0, len(matrix), _ROWS_AT_ONCE):
        rows = matrix[start : start + _ROWS_AT_ONCE]
        total += (rows.T * weight[start : start + _ROWS_AT_ONCE]) @ rows
    return total


def inverse(information: np.ndarray) -> np.ndarray:
    """A generalised inverse, which ignores directions that the data say nothing about."""
    if not information.size:
        return information
    diagonal = np.diag(information)
    scale = np.zeros(len(diagonal))
    known = diagonal > max(diagonal.max() * 1e-14, 0)
    scale[known] = diagonal[known] ** -0.5
    values, vectors = np.linalg.eigh(information * scale * scale[:, None])
    kept = values > max(values[-1], 0) * 1e-13
    vectors = vectors[:, kept] * scale[:, None]
    return (vectors / values[kept]) @ vectors.T


def independent_columns(information: np.ndarray, size: np.ndarray | None = None) -> np.ndarray:
    """Indices of the columns that are not combinations of earlier ones, judged against each column's `size`."""
    size = np.diag(information) if size is None else size
    rest, kept = information.copy(), []
    for column in range(len(rest)):
        if rest[column, column] > 1e-10 * size[column] > 0:
            kept.append(column)
            rest -= np.outer(rest[:, column], rest[column] / rest[column, column])
    return np.array(kept, dtype=int)


def maximize(evaluate: Evaluate, start: np.ndarray, tolerance: float) -> Maximum:
    """Climb until a full step would gain less than `tolerance`. A diverging coefficient meets that too."""
    beta = start
    loglik, score, information = evaluate(beta)
    for _ in range(_ITERATIONS):
        step = inverse(information) @ score
        if score @ step < tolerance:
            return Maximum(beta, loglik, information, step, True)
        # A long step can land where the likelihood is flat to machine precision, and never come back.
        step = step / max(1.0, np.abs(step).max() / max(5.0, np.abs(beta).max()))
        for _ in range(40):
            trial = evaluate(beta + step)
            if trial[0] >= loglik - 1e-12 * abs(loglik):
                break
            step = step / 2
        else:
            break
        beta, (loglik, score, information) = beta + step, trial
    return Maximum(beta, loglik, information, np.zeros_like(beta), False)
