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

_TOLERANCE = 1e-13


def _last_slots(slots: np.ndarray, key: np.ndarray) -> np.ndarray:
    """The last slot at or before each key, or -1."""
    if (span := key.max(initial=0) + 1) > 4 * len(key):
        return np.searchsorted(slots, key, side="right") - 1
    return (np.bincount(slots, minlength=span).cumsum() - 1)[key]


class RiskSets:
    """Who is at risk at each *slot*: a time, in a stratum, at which events happen.

    A slot with d events has d Efron *terms*, which take 0, 1/d, ... of the tied events out of the risk set.
    """

    def __init__(self, time: np.ndarray, event: np.ndarray, n: np.ndarray, stratum: np.ndarray) -> None:
        self.event, self.n = event.astype(float), n.astype(float)
        span = int(time.max(initial=0)) + 1
        key = stratum.astype(np.int64) * span + time.astype(np.int64)
        (self.cases,) = ((event == 1) & (n > 0)).nonzero()
        slots = np.unique(key[self.cases])
        last = _last_slots(slots, key)
        self.at_risk = np.append(slots // span, -1)[last] == stratum
        self.last = last * self.at_risk
        self.slots = len(slots)
        ties = np.bincount(self.last[self.cases], self.n[self.cases], self.slots).astype(np.int64)
        self.term_slot = np.repeat(np.arange(self.slots), ties)
        self._first_term = np.cumsum(ties) - ties
        self.removed = (np.arange(ties.sum()) - self._first_term[self.term_slot]) / ties[self.term_slot]
        _, self._starts, self._lengths = np.unique(slots // span, return_index=True, return_counts=True)

    def gather(self, weight: np.ndarray) -> sparse.csc_array:
        """The matrix that totals weighted cells by the last slot at which they are at risk."""
        used = self.at_risk & (weight != 0)
        starts = np.zeros(len(used) + 1, dtype=np.int64)
        used.cumsum(out=starts[1:])
        return sparse.csc_array((weight[used], self.last[used], starts), shape=(self.slots, len(used)))

    def per_slot(self, terms: np.ndarray) -> np.ndarray:
        return np.add.reduceat(terms, self._first_term, axis=0)

    def running(self, values: np.ndarray, backward: bool = False) -> np.ndarray:
        """Running totals over slots, starting afresh in each stratum."""
        total, step = values.copy(), -1 if backward else 1
        if len(self._starts) <= self._lengths.max():
            for start, length in zip(self._starts, self._lengths, strict=True):
                part = total[start : start + length][::step]
                np.cumsum(part, axis=0, out=part)
        else:
            origin = self._starts + self._lengths - 1 if backward else self._starts
            for position in range(1, self._lengths.max()):
                here = origin[self._lengths > position] + step * position
                total[here] += total[here - step]
        return total

    def term_sums(self, everyone: np.ndarray, events: np.ndarray) -> np.ndarray:
        """Each term's total over its risk set, from the gathered totals of everyone and of the events."""
        in_set = self.running(everyone, backward=True)
        return in_set[self.term_slot] - self.removed[:, None] * events[self.term_slot]

    def through_slots(self, terms: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For each slot, the total of `terms` up to it, and the part of that which an event in it misses."""
        return self.running(self.per_slot(terms)), self.per_slot(terms * self.removed[:, None])

    def while_at_risk(self, terms: np.ndarray) -> np.ndarray:
        """For each cell, the total of `terms` over the risk sets that it is in, by its share in each."""
        whole, missed = self.through_slots(terms)
        totals = np.vstack([whole, whole - missed, np.zeros(terms.shape[1])])
        return totals.take(np.where(self.at_risk, self.last + self.slots * (self.event == 1), -1), axis=0)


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
