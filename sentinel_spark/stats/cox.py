"""Cox regression on weighted cells, with Efron's ties and strata.

Written out because a library's case weights are not frequencies under Efron's rule: a cell of five deaths must
count as five tied deaths, not as one death of weight five. The tests show lifelines' weighted fit differing from
its fit to the expanded rows, and this one agreeing with the latter.

Cells that differ only in time or outcome share a *pattern*, a row of the design. A fit's products are taken over the
patterns, which with categorical covariates are far fewer than the cells.
"""

from copy import copy
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from sentinel_spark.stats.newton import Maximum, Point, gram, independent_columns, inverse, maximize
from sentinel_spark.stats.risk_sets import RiskSets

_TOLERANCE = 1e-13


@dataclass(frozen=True)
class _Point:
    """The likelihood's ingredients at one value of the coefficients. `risk` and `expected` are by pattern."""

    beta: np.ndarray
    loglik: float
    risk: np.ndarray
    denominator: np.ndarray
    term_means: np.ndarray
    expected: np.ndarray


class CoxModel:
    """A design on risk sets: `pattern` gives each cell's row of `matrix`.

    Columns that do not vary within any risk set are dropped; `columns` lists the rest.
    """

    def __init__(self, sets: RiskSets, matrix: np.ndarray, pattern: np.ndarray) -> None:
        self.sets, self._pattern, count = sets, pattern, len(matrix)
        present, cases, shape = np.flatnonzero(sets.at_risk), sets.cases, (sets.slots, count)
        self._everyone, self._events = (
            sparse.csr_array((sets.n[rows], (sets.last[rows], pattern[rows])), shape=shape) for rows in (present, cases)
        )
        self._by_pattern = self._everyone.T, self._events.T
        self._observed = np.bincount(pattern[cases], sets.n[cases], count)
        self._absent = np.where(np.bincount(pattern[present], minlength=count) > 0, 0, -np.inf)
        self._use(matrix)

    def _use(self, matrix: np.ndarray) -> None:
        self.matrix, self._with_ones = matrix, np.ones((len(matrix), matrix.shape[1] + 1))
        self._with_ones[:, 1:] = matrix
        start = self._point(np.zeros(matrix.shape[1]), 0.0)
        loglik, score, information = self._evaluate(start)
        self.columns = kept = independent_columns(
            information, information.diagonal() + (start.term_means**2).sum(axis=0)
        )
        self._at_zero = loglik, score[kept], information[kept][:, kept]
        if len(kept) < matrix.shape[1]:
            self.matrix, self._with_ones = matrix[:, kept], np.ascontiguousarray(self._with_ones[:, np.r_[0, kept + 1]])

    def with_column(self, column: np.ndarray) -> "CoxModel":
        wider = copy(self)
        wider._use(np.vstack([self.matrix.T, column]).T)
        return wider

    def _point(self, beta: np.ndarray, offset: np.ndarray | float) -> _Point:
        sets, eta = self.sets, self.matrix @ beta + offset
        eta -= (eta + self._absent).max()
        risk = np.exp(eta.clip(-300, 0))
        weighted = self._with_ones * risk[:, None]
        sums = sets.term_sums(self._everyone @ weighted, self._events @ weighted)
        denominator = sums[:, :1]
        whole, missed = (totals[:, 0] for totals in sets.through_slots(1 / denominator))
        hazard = self._by_pattern[0] @ whole - self._by_pattern[1] @ missed
        loglik = float(self._observed @ eta - np.log(denominator).sum())
        return _Point(beta, loglik, risk, denominator, sums[:, 1:] / denominator, risk * hazard)

    def _evaluate(self, point: _Point) -> Point:
        information = gram(self.matrix, point.expected) - point.term_means.T @ point.term_means
        return point.loglik, (self._observed - point.expected) @ self.matrix, information

    def fit(self, offset: np.ndarray | float = 0.0) -> Maximum:
        """`offset` is by pattern."""
        known = None if isinstance(offset, np.ndarray) else self._at_zero
        return maximize(
            lambda beta: self._evaluate(self._point(beta, offset)), np.zeros(len(self.columns)), _TOLERANCE, known
        )

    def fit_last(self, without: Maximum) -> tuple[float, float, Maximum]:
        """From the fit `without` the last column, which is 0 or 1: that column's score and variance, and the fit."""
        start = self._point(np.append(without.beta, 0), 0.0)
        at_start = _, score, information = self._evaluate(start)
        cross = information[-1, :-1]
        variance = information[-1, -1] - cross @ inverse(without.information) @ cross
        best = maximize(lambda beta: self._evaluate(self._point(beta, 0.0)), start.beta, _TOLERANCE, at_start)
        return score[-1], float(_if_informative(variance, start.expected @ self.matrix[:, -1])), best

    def exposure_score(self) -> "ExposureScore | None":
        """The score test of adding exposure to this model, or None if the model does not converge."""
        best = self.fit()
        if not best.converged:
            return None
        point, sets = self._point(best.beta, 0.0), self.sets
        risk = point.risk[self._pattern]
        totals = sets.while_at_risk(
            np.hstack([np.ones_like(point.denominator), point.term_means]) / point.denominator
        ).T
        linear = np.empty((len(totals) + 1, len(risk)))
        linear[1] = risk * totals[0]
        linear[0] = sets.event - linear[1]
        linear[2:] = linear[1] * self.matrix.T.take(self._pattern, axis=1) - risk * totals[1:]
        return ExposureScore(sets, risk, point.denominator, linear, inverse(best.information))


def _if_informative(variance: np.ndarray, expected: np.ndarray) -> np.ndarray:
    """NaN where exposure cannot be told apart from the other terms."""
    return np.where(variance > 1e-7 * np.maximum(expected, 1), variance, np.nan)


class ExposureScore:
    """The score for exposure and its variance, as functions of the number exposed in each cell.

    The fit without exposure is the same however exposure is assigned, so one fit serves every permutation. Each
    column of `exposed` is one assignment.
    """

    def __init__(
        self, sets: RiskSets, risk: np.ndarray, denominator: np.ndarray, linear: np.ndarray, nuisance: np.ndarray
    ) -> None:
        """`linear` has a column for each cell: its residual, its expected events, and its covariance with each term."""
        self._sets, self._denominator, self._linear, self._nuisance = sets, denominator, linear, nuisance
        self._everyone, self._events = sets.gather(risk), sets.gather(risk * sets.event)

    def _shares(self, exposed: np.ndarray) -> np.ndarray:
        return self._sets.term_sums(self._everyone @ exposed, self._events @ exposed) / self._denominator

    def moments(self, exposed: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The score, and its variance allowing for the nuisance terms (NaN where exposure cannot be told apart)."""
        totals, shares = self._linear @ exposed, self._shares(exposed)
        plain = totals[1] - np.einsum("ij,ij->j", shares, shares)
        variance = plain - np.einsum("ij,ij->j", totals[2:], self._nuisance @ totals[2:])
        return totals[0], _if_informative(variance, totals[1])

    def __call__(self, exposed: np.ndarray) -> np.ndarray:
        score, variance = self.moments(exposed)
        return score / np.sqrt(variance)

    def log_ratio(self, exposed: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The log hazard ratio and its variance without a full refit; NaN where there is none.

        Exposure is fitted with the nuisance terms held still, and then corrected for them to first order. Permuted
        exposure is independent of the covariates, so that correction is small.
        """
        score, variance = self.moments(exposed)
        shares = np.clip(self._shares(exposed), 0, 1)
        observed = score + shares.sum(axis=0)
        finite = (observed > (shares > 1 - 1e-9).sum(axis=0) + 0.5) & (observed < (shares > 1e-9).sum(axis=0) - 0.5)
        beta, information = np.zeros(exposed.shape[1]), np.maximum((shares * (1 - shares)).sum(axis=0), 1e-12)
        kept = variance / information
        for _ in range(30):
            tilted = shares * np.exp(beta)
            tilted /= tilted + (1 - shares)
            information = np.maximum((tilted * (1 - tilted)).sum(axis=0), 1e-12)
            step = np.where(finite, np.clip((observed - tilted.sum(axis=0)) / information, -1, 1), 0)
            beta += step
            if np.abs(step).max() < 1e-8:
                break
        return np.where(finite, beta / kept, np.nan), np.where(finite, 1 / (information * kept), np.nan)
