"""Logistic and Poisson regression on counts.

Written out because statsmodels reports success with huge coefficients under quasi-separation. Here the separated
cells are found, given their limiting mean, and the rest is fitted exactly. The tests compare it with statsmodels.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy.special import expit

from sentinel_spark.stats.newton import Maximum, gram, independent_columns, maximize

Family = Literal["binomial", "poisson"]


@dataclass(frozen=True)
class GlmFit:
    """`mean` is a probability or a rate. It is exactly 0 or 1 in the separated cells, where `regular` is false."""

    mean: np.ndarray
    regular: np.ndarray
    columns: np.ndarray
    beta: np.ndarray
    loglik: float
    converged: bool


def mean_of(eta: np.ndarray, family: Family) -> np.ndarray:
    return expit(eta) if family == "binomial" else np.exp(np.minimum(eta, 300))


def variance_of(mean: np.ndarray, family: Family) -> np.ndarray:
    return mean * (1 - mean) if family == "binomial" else mean


def fit_glm(
    matrix: np.ndarray, events: np.ndarray, size: np.ndarray, family: Family, offset: np.ndarray | float = 0.0
) -> GlmFit:
    """Fit `events` out of `size` people (binomial) or days (Poisson). Column 0 of `matrix` is the intercept.

    `columns` lists the columns that can be estimated, earlier ones first, and `beta` is 0 for the others.
    """
    regular = size > 0
    none, every = events == 0, (events == size) & (family == "binomial")
    while not (none[regular].all() or every[regular].all()):
        weight = size * regular
        columns = independent_columns(gram(matrix, weight))
        used = matrix if len(columns) == matrix.shape[1] else matrix[:, columns]
        share = events[regular].sum() / weight.sum()
        start = np.zeros(len(columns))
        start[0] = np.log(share / (1 - share) if family == "binomial" else share) - np.mean(offset)
        rough = _climb(used, events * regular, weight, family, offset, start, 1e-4)
        # Near a true maximum Newton's steps vanish. A separated cell keeps moving by 1 or more a step.
        drift = used @ rough.next_step
        separated = regular & ((none & (drift < -0.5)) | (every & (drift > 0.5)))
        if separated.any():
            regular = regular & ~separated
            continue
        best = _climb(used, events * regular, weight, family, offset, rough.beta + rough.next_step, 1e-10)
        beta = np.zeros(matrix.shape[1])
        beta[columns] = best.beta + best.next_step
        mean = np.where(regular, mean_of(matrix @ beta + offset, family), every)
        return GlmFit(mean, regular, columns, beta, best.loglik, best.converged)
    nothing = np.zeros(len(size), dtype=bool)
    return GlmFit(every.astype(float), nothing, np.array([], dtype=int), np.zeros(matrix.shape[1]), 0.0, True)


def _climb(
    matrix: np.ndarray,
    events: np.ndarray,
    size: np.ndarray,
    family: Family,
    offset: np.ndarray | float,
    start: np.ndarray,
    tolerance: float,
) -> Maximum:
    def evaluate(beta: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        eta = matrix @ beta + offset
        mean = mean_of(eta, family)
        loglik = events @ eta - size @ (np.logaddexp(0, eta) if family == "binomial" else mean)
        return float(loglik), (events - size * mean) @ matrix, gram(matrix, size * variance_of(mean, family))

    return maximize(evaluate, start, tolerance)
