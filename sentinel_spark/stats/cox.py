"""Cox regression on weighted cells, with Efron's ties and strata.

Written out because a library's case weights are not frequencies under Efron's rule: a cell of five
deaths must count as five tied deaths, not as one death of weight five. The tests show lifelines'
weighted fit differing from its fit to the expanded rows, and this one agreeing with the latter.

Cells that differ only in time or outcome share a *pattern*, a row of the design. A fit's products
are taken over the patterns, which with categorical covariates are far fewer than the cells.
"""

from copy import copy
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from sentinel_spark.stats.exposure_score import ExposureScore, Scale, if_informative
from sentinel_spark.stats.newton import Maximum, Point, gram, independent_columns, inverse, maximize
from sentinel_spark.stats.risk_sets import RiskSets

_TOLERANCE = 1e-13
_RANGE = 200
"""A risk set whose total is below exp(-_RANGE) on one scale is summed on the next."""


@dataclass(frozen=True)
class _Point:
    """The likelihood's ingredients at some coefficients. Risks and `expected` are by pattern."""

    beta: np.ndarray
    loglik: float
    scales: list[Scale]
    term_means: np.ndarray
    expected: np.ndarray


class CoxModel:
    """A design on risk sets: `pattern` gives each cell's row of `matrix`.

    Columns that do not vary within any risk set are dropped; `columns` lists the rest.
    """

    def __init__(self, sets: RiskSets, matrix: np.ndarray, pattern: np.ndarray) -> None:
        self.sets = sets
        self._pattern = pattern
        count = len(matrix)
        present = np.flatnonzero(sets.at_risk)
        cases = sets.cases

        def gathered(rows: np.ndarray) -> sparse.csr_array:
            places = (sets.last[rows], pattern[rows])
            return sparse.csr_array((sets.n[rows], places), shape=(sets.count, count))

        self._everyone = gathered(present)
        self._events = gathered(cases)
        self._by_pattern = self._everyone.T, self._events.T
        self._observed = np.bincount(pattern[cases], sets.n[cases], count)
        self._absent = np.where(np.bincount(pattern[present], minlength=count) > 0, 0, -np.inf)
        self._use(matrix)

    def _use(self, matrix: np.ndarray) -> None:
        self.matrix = matrix
        self._with_ones = np.ones((len(matrix), matrix.shape[1] + 1))
        self._with_ones[:, 1:] = matrix
        start = self._point(np.zeros(matrix.shape[1]), 0.0)
        loglik, score, information = self._evaluate(start)
        size = information.diagonal() + (start.term_means**2).sum(axis=0)
        self.columns = kept = independent_columns(information, size)
        self._at_zero = loglik, score[kept], information[kept][:, kept]
        if len(kept) < matrix.shape[1]:
            self.matrix = matrix[:, kept]
            self._with_ones = np.ascontiguousarray(self._with_ones[:, np.r_[0, kept + 1]])

    def with_column(self, column: np.ndarray) -> "CoxModel":
        wider = copy(self)
        wider._use(np.vstack([self.matrix.T, column]).T)
        return wider

    def _point(self, beta: np.ndarray, offset: np.ndarray | float) -> _Point:
        sets = self.sets
        eta = self.matrix @ beta + offset
        present = eta + self._absent
        eta -= present.max()
        present -= present.max()
        loglik = float(self._observed @ eta)
        term_means = np.zeros((len(sets.term_set), len(beta)))
        expected = np.zeros(len(eta))
        waiting = np.ones((len(sets.term_set), 1), dtype=bool)
        scales: list[Scale] = []
        top = 0.0
        while True:
            risk = np.exp((eta - top).clip(-2 * _RANGE, 0))
            weighted = self._with_ones * risk[:, None]
            sums = sets.term_sums(self._everyone @ weighted, self._events @ weighted)
            summed = waiting & ~(sums[:, :1] < np.exp(-_RANGE))
            reciprocal = summed / np.where(summed, sums[:, :1], 1)
            whole, missed = (totals[:, 0] for totals in sets.through_sets(reciprocal))
            expected += risk * (self._by_pattern[0] @ whole - self._by_pattern[1] @ missed)
            term_means += sums[:, 1:] * reciprocal
            loglik += float((np.log(reciprocal[summed]) - top).sum())
            scales.append(Scale(risk, reciprocal))
            waiting &= ~summed
            if not waiting.any():
                return _Point(beta, loglik, scales, term_means, expected)
            top = present[present < top - 0.9 * _RANGE].max()

    def _evaluate(self, point: _Point) -> Point:
        information = gram(self.matrix, point.expected) - point.term_means.T @ point.term_means
        return point.loglik, (self._observed - point.expected) @ self.matrix, information

    def _at(self, beta: np.ndarray, offset: np.ndarray | float = 0.0) -> Point:
        return self._evaluate(self._point(beta, offset))

    def fit(self, offset: np.ndarray | float = 0.0) -> Maximum:
        """`offset` is by pattern."""
        known = None if isinstance(offset, np.ndarray) else self._at_zero
        start = np.zeros(len(self.columns))
        return maximize(lambda beta: self._at(beta, offset), start, _TOLERANCE, known)

    def fit_last(self, without: Maximum) -> tuple[float, float, Maximum]:
        """The score and variance of the last column, which is 0 or 1, and the fit with it."""
        start = self._point(np.append(without.beta, 0), 0.0)
        at_start = self._evaluate(start)
        _, score, information = at_start
        cross = information[-1, :-1]
        variance = information[-1, -1] - cross @ inverse(without.information) @ cross
        expected = start.expected @ self.matrix[:, -1]
        best = maximize(self._at, start.beta, _TOLERANCE, at_start)
        return score[-1], float(if_informative(variance, expected)), best

    def exposure_score(self) -> ExposureScore | None:
        """The score test of adding exposure to this model, or None if it does not converge."""
        best = self.fit()
        if not best.converged:
            return None
        point = self._point(best.beta, 0.0)
        scales = [Scale(scale.risk[self._pattern], scale.reciprocal) for scale in point.scales]
        per_term = np.c_[np.ones(len(point.term_means)), point.term_means]
        totals = sum(
            scale.risk * self.sets.while_at_risk(per_term * scale.reciprocal).T for scale in scales
        )
        linear = np.empty((per_term.shape[1] + 1, len(self._pattern)))
        linear[1:] = totals
        linear[0] = self.sets.event - linear[1]
        linear[2:] = linear[1] * self.matrix.T.take(self._pattern, axis=1) - linear[2:]
        return ExposureScore(self.sets, scales, linear, inverse(best.information))

    def profile(self, grid: np.ndarray, without: Maximum) -> np.ndarray:
        """The profile likelihood of the last coefficient: (score, information) at each of `grid`.

        `grid` rises and holds 0, where the others are those of the fit `without` the last column.
        """
        rows = np.empty((len(grid), 2))
        zero = int(np.flatnonzero(grid == 0)[0])
        centre = self._profile_point(without.beta, 0.0)
        rows[zero] = centre.score, centre.information
        for outward in (range(zero + 1, len(grid)), range(zero - 1, -1, -1)):
            point = centre
            for index in outward:
                guess = point.others + point.slope * (grid[index] - point.last)
                point = self._profile_point(guess, grid[index])
                rows[index] = point.score, point.information
        return rows

    def _profile_point(self, start: np.ndarray, last: float) -> "_ProfilePoint":
        seen: dict[bytes, Point] = {}

        def evaluate(others: np.ndarray) -> Point:
            loglik, score, information = self._at(np.r_[others, last])
            seen[others.tobytes()] = loglik, score, information
            return loglik, score[:-1], information[:-1, :-1]

        best = maximize(evaluate, start, 1e-5)
        _, score, information = seen[best.beta.tobytes()]
        cross = information[-1, :-1]
        slope = -inverse(best.information) @ cross
        # The last Newton step is allowed for without being evaluated.
        own_score = score[-1] - cross @ best.next_step
        own_information = information[-1, -1] + cross @ slope
        return _ProfilePoint(last, best.beta + best.next_step, slope, own_score, own_information)


@dataclass(frozen=True)
class _ProfilePoint:
    """The `others` that fit best with the `last` coefficient held, and their `slope` in it."""

    last: float
    others: np.ndarray
    slope: np.ndarray
    score: float
    information: float
