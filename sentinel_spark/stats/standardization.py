"""Each person's predicted risk in either arm, and the contrasts of two average risks."""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit, logit

from sentinel_spark.stats.glm import FAINT, RIDGE, fit_glm, fit_ridge
from sentinel_spark.stats.newton import gram, independent_columns, inverse

_WILD = 20
"""A coefficient beyond this is the model closing in on a few events, as a spline of a score can."""


def contrast(risk1: float, risk0: float, measure: str) -> float:
    """The risk difference, or the log of the risk ratio or odds ratio."""
    scale = {"risk_difference": np.asarray, "risk_ratio": np.log, "odds_ratio": logit}[measure]
    with np.errstate(divide="ignore", invalid="ignore"):
        one, other = scale([risk1, risk0])
        return float(one - other)


def contrast_slopes(risks: np.ndarray, measure: str) -> np.ndarray:
    """The derivatives of `contrast` by the exposed and the comparator risk."""
    scale = {"risk_difference": 1, "risk_ratio": risks, "odds_ratio": risks * (1 - risks)}[measure]
    return np.array([1.0, -1.0]) / scale


@dataclass(frozen=True)
class Predictions:
    """Both arrays have a row for each arm, exposed first, and a column for each cell.

    `model_influence` is what one person adds, through the coefficients, to the sum of the risks.
    """

    risks: np.ndarray
    model_influence: np.ndarray
    parameters: int = 1
    penalised: bool = False
    status: str = "ok"


def predict_arms(
    matrix: np.ndarray, exposed: np.ndarray, event: np.ndarray, n: np.ndarray
) -> Predictions:
    """From one logistic regression on `matrix`, whose first column is the intercept, and exposure.

    A level or an arm without events is predicted at its limit of 0. A model that singles out some
    events has only memorised them, and understates their variance, so then the terms other than
    exposure are penalised.
    """
    nothing = np.zeros((2, len(n)))
    if event.min() == event.max():
        return Predictions(nothing + event[0], nothing)
    full = np.c_[matrix, exposed]
    columns = independent_columns(gram(full, n))
    if columns[-1] != matrix.shape[1]:
        return Predictions(nothing, nothing, status="no_overlap")
    full = full[:, columns]

    fit = fit_glm(full, n * event, n, "binomial")
    memorised = bool(event[~fit.regular].any() or np.abs(fit.beta).max() > _WILD)
    penalised = memorised or not fit.converged
    beta = fit.beta
    penalty = np.zeros(len(columns))
    if penalised or not fit.regular.all():
        penalty[1:-1] = RIDGE if penalised else FAINT
        penalty[-1] = FAINT
        best = fit_ridge(full, n * event, n, "binomial", penalty)
        if not best.converged:
            return Predictions(nothing, nothing, status="not_converged")
        beta = best.beta

    arms = np.array([1.0, 0.0])
    risks = expit(full[:, :-1] @ beta[:-1] + beta[-1] * arms[:, None])
    for row, arm in enumerate(arms):
        outcomes = event[exposed == arm]
        if np.ptp(outcomes) == 0:
            risks[row] = outcomes[0]

    fitted = np.where(exposed == 1, *risks)
    spread = n * risks * (1 - risks)
    slopes = np.c_[spread @ full[:, :-1], spread.sum(axis=1) * arms]
    information = gram(full, n * fitted * (1 - fitted)) + np.diag(penalty)
    influence = slopes @ inverse(information) @ full.T * (event - fitted)
    return Predictions(risks, influence, len(columns) - 1, penalised)
