"""Cox regression on weighted cells, with Efron's ties and strata.

Written out because a library's case weights are not frequencies under Efron's rule: a cell of five deaths must
count as five tied deaths, not as one death of weight five. The tests show lifelines' weighted fit differing from
its fit to the expanded rows, and this one agreeing with the latter.

Cells that differ only in time or outcome share a *pattern*, a row of the design. A fit's products are taken over the
patterns, which with categorical covariates are far fewer than the cells.
"""

from copy import copy
from dataclasses import dataclass
from functools import reduce

import numpy as np
from scipy import sparse

from sentinel_spark.stats.newton import Maximum, Point, gram, independent_columns, inverse, maximize
from sentinel_spark.stats.risk_sets import RiskSets

_TOLERANCE = 1e-13
_RANGE = 200
"""A risk set whose total is below exp(-_RANGE) on one scale is summed on the next."""


@dataclass(frozen=True)
class _Scale:
    """Relative risks by pattern, and 1 / the total risk of each term that is summed on this scale (0 for the rest).

    One scale serves unless an outlier's risk is so large that, once that person has left, the others' would vanish.
    """

    risk: np.ndarray
    reciprocal: np.ndarray


@dataclass(frozen=True)
class _Point:
    """The likelihood's ingredients at one value of the coefficients. `expected` is by pattern."""

    beta: np.ndarray
    loglik: float
    scales: list[_Scale]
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
            sparse.csr_array((sets.n[rows], (sets.last[rows], pattern[rows])), shape=shape)
            for rows in (present, cases)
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
            self.matrix, self._with_ones = (
                matrix[:, kept],
                np.ascontiguousarray(self._with_ones[:, np.r_[0, kept + 1]]),
            )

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
        term_means = np.zeros((len(sets.term_slot), len(beta)))
        expected = np.zeros(len(eta))
        waiting = np.ones((len(sets.term_slot), 1), dtype=bool)
        scales: list[_Scale] = []
        top = 0.0
        while True:
            risk = np.exp((eta - top).clip(-2 * _RANGE, 0))
            weighted = self._with_ones * risk[:, None]
            sums = sets.term_sums(self._everyone @ weighted, self._events @ weighted)
            summed = waiting & ~(sums[:, :1] < np.exp(-_RANGE))
            reciprocal = summed / np.where(summed, sums[:, :1], 1)
            whole, missed = (totals[:, 0] for totals in sets.through_slots(reciprocal))
            expected += risk * (self._by_pattern[0] @ whole - self._by_pattern[1] @ missed)
            term_means += sums[:, 1:] * reciprocal
            loglik += float((np.log(reciprocal[summed]) - top).sum())
            scales.append(_Scale(risk, reciprocal))
            waiting &= ~summed
            if not waiting.any():
                return _Point(beta, loglik, scales, term_means, expected)
            top = present[present < top - 0.9 * _RANGE].max()

    def _evaluate(self, point: _Point) -> Point:
        information = gram(self.matrix, point.expected) - point.term_means.T @ point.term_means
        return point.loglik, (self._observed - point.expected) @ self.matrix, information

    def fit(self, offset: np.ndarray | float = 0.0) -> Maximum:
        """`offset` is by pattern."""
        known = None if isinstance(offset, np.ndarray) else self._at_zero
        return maximize(
            lambda beta: self._evaluate(self._point(beta, offset)),
            np.zeros(len(self.columns)),
            _TOLERANCE,
            known,
        )

    def fit_last(self, without: Maximum) -> tuple[float, float, Maximum]:
        """From the fit `without` the last column, which is 0 or 1: that column's score and variance, and the fit."""
        start = self._point(np.append(without.beta, 0), 0.0)
        at_start = _, score, information = self._evaluate(start)
        cross = information[-1, :-1]
        variance = information[-1, -1] - cross @ inverse(without.information) @ cross
        best = maximize(
            lambda beta: self._evaluate(self._point(beta, 0.0)), start.beta, _TOLERANCE, at_start
        )
        return (
            score[-1],
            float(_if_informative(variance, start.expected @ self.matrix[:, -1])),
            best,
        )

    def exposure_score(self) -> "ExposureScore | None":
        """The score test of adding exposure to this model, or None if the model does not converge."""
        best = self.fit()
        if not best.converged:
            return None
        point = self._point(best.beta, 0.0)
        scales = [_Scale(scale.risk[self._pattern], scale.reciprocal) for scale in point.scales]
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
        """Rows of (score, information) of the profile likelihood of the last coefficient, at each value in `grid`.

        `grid` rises and holds 0, where the other coefficients are those of the fit `without` the last column.
        """
        rows = np.empty((len(grid), 2))
        zero = int(np.flatnonzero(grid == 0)[0])
        centre = self._profile_point(without.beta, 0.0)
        rows[zero] = centre.score, centre.information
        for outward in (range(zero + 1, len(grid)), range(zero - 1, -1, -1)):
            point = centre
            for index in outward:
                point = self._profile_point(
                    point.others + point.slope * (grid[index] - point.last), grid[index]
                )
                rows[index] = point.score, point.information
        return rows

    def _profile_point(self, start: np.ndarray, last: float) -> "_ProfilePoint":
        seen: dict[bytes, Point] = {}

        def evaluate(others: np.ndarray) -> Point:
            seen[others.tobytes()] = loglik, score, information = self._evaluate(
                self._point(np.r_[others, last], 0.0)
            )
            return loglik, score[:-1], information[:-1, :-1]

        best = maximize(evaluate, start, 1e-5)
        _, score, information = seen[best.beta.tobytes()]
        cross = information[-1, :-1]
        slope = -inverse(best.information) @ cross
        # The last Newton step is allowed for without being evaluated.
        own_score = score[-1] - cross @ best.next_step
        return _ProfilePoint(
            last, best.beta + best.next_step, slope, own_score, information[-1, -1] + cross @ slope
        )


@dataclass(frozen=True)
class _ProfilePoint:
    """The `others` that fit best with the `last` coefficient held, and the `slope` at which they move with it."""

    last: float
    others: np.ndarray
    slope: np.ndarray
    score: float
    information: float


def _if_informative(variance: np.ndarray, expected: np.ndarray) -> np.ndarray:
    """NaN where exposure cannot be told apart from the other terms."""
    return np.where(variance > 1e-7 * np.maximum(expected, 1), variance, np.nan)


class ExposureScore:
    """The score for exposure and its variance, as functions of the number exposed in each cell.

    The fit without exposure is the same however exposure is assigned, so one fit serves every permutation. Each
    column of `exposed` is one assignment.
    """

    def __init__(
        self, sets: RiskSets, scales: list[_Scale], linear: np.ndarray, nuisance: np.ndarray
    ) -> None:
        """`linear` has a column for each cell: its residual, its expected events, and its covariance with each term."""
        self._sets, self._linear, self._nuisance = sets, linear, nuisance
        self._scales = [
            (sets.gather(s.risk), sets.gather(s.risk * sets.event), s.reciprocal) for s in scales
        ]

    def _shares(self, exposed: np.ndarray) -> np.ndarray:
        shares = (
            self._sets.term_sums(everyone @ exposed, events @ exposed) * reciprocal
            for everyone, events, reciprocal in self._scales
        )
        return reduce(np.add, shares)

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
        finite = (observed > (shares > 1 - 1e-9).sum(axis=0) + 0.5) & (
            observed < (shares > 1e-9).sum(axis=0) - 0.5
        )
        beta, information = (
            np.zeros(exposed.shape[1]),
            np.maximum((shares * (1 - shares)).sum(axis=0), 1e-12),
        )
        kept = variance / information
        for _ in range(30):
            tilted = shares * np.exp(beta)
            tilted /= tilted + (1 - shares)
            information = np.maximum((tilted * (1 - tilted)).sum(axis=0), 1e-12)
            step = np.where(
                finite, np.clip((observed - tilted.sum(axis=0)) / information, -1, 1), 0
            )
            beta += step
            if np.abs(step).max() < 1e-8:
                break
        return np.where(finite, beta / kept, np.nan), np.where(
            finite, 1 / (information * kept), np.nan
        )
