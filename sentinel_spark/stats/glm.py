"""Logistic and Poisson regression on counts.

Written out because statsmodels reports success with huge coefficients under quasi-separation. Here the separated
cells are found, given their limiting mean, and the rest is fitted exactly. The tests compare it with statsmodels.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy.special import expit

from sentinel_spark.stats.newton import Maximum, gram, independent_columns, inverse, maximize

Family = Literal["binomial", "poisson"]

RIDGE = 1 / 2.5**2
"""The penalty of a fit that has no finite maximum: a normal prior with standard deviation 2.5 on a coefficient."""
FAINT = 1e-7
"""A penalty that only stops a diverging coefficient, once its cells' means are all but at their limit."""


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
        start = _start(len(columns), events[regular].sum() / weight.sum(), family)
        start[0] -= np.mean(offset)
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


def fit_ridge(
    matrix: np.ndarray, events: np.ndarray, size: np.ndarray, family: Family, penalty: np.ndarray | float
) -> Maximum:
    """Maximise the log likelihood less sum(penalty * beta^2) / 2, leaving the intercept free. The outcome must vary."""
    penalty = penalty * (np.arange(matrix.shape[1]) > 0)
    start = _start(matrix.shape[1], events.sum() / size.sum(), family)
    return _climb(matrix, events, size, family, 0.0, start, 1e-11, penalty)


def predictable(matrix: np.ndarray, size: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Which of `rows` a fit to `matrix` can predict: not one with a level that nobody in the fit had."""
    information = gram(matrix, (size > 0).astype(float))
    return np.abs(rows @ (inverse(information) @ information) - rows).max(axis=1) < 1e-6


def _start(columns: int, share: float, family: Family) -> np.ndarray:
    return np.r_[np.log(share / (1 - share) if family == "binomial" else share), np.zeros(columns - 1)]


def _climb(
    matrix: np.ndarray,
    events: np.ndarray,
    size: np.ndarray,
    family: Family,
    offset: np.ndarray | float,
    start: np.ndarray,
    tolerance: float,
    penalty: np.ndarray | float = 0.0,
) -> Maximum:
    ridge = np.eye(len(start)) * penalty

    def evaluate(beta: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        eta = matrix @ beta + offset
        mean = mean_of(eta, family)
        loglik = events @ eta - size @ (np.logaddexp(0, eta) if family == "binomial" else mean)
        score, information = (events - size * mean) @ matrix, gram(matrix, size * variance_of(mean, family))
        return float(loglik - beta @ ridge @ beta / 2), score - ridge @ beta, information + ridge

    return maximize(evaluate, start, tolerance)
