"""Cox regression on weighted cells, with Efron's ties and strata.

Written out because a library's case weights are not frequencies under Efron's rule: a cell of five deaths must
count as five tied deaths, not as one death of weight five. The tests show lifelines' weighted fit differing from
its fit to the expanded rows, and this one agreeing with the latter.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from sentinel_spark.stats.newton import Maximum, gram, independent_columns, inverse, maximize


class RiskSets:
    """Who is at risk at each *slot*: a time, in a stratum, at which events happen.

    A slot with d events has d Efron *terms*, which take 0, 1/d, ... of the tied events out of the risk set.
    """

    def __init__(self, time: np.ndarray, event: np.ndarray, n: np.ndarray, stratum: np.ndarray) -> None:
        self.event, self.n = event.astype(float), n.astype(float)
        span = int(time.max(initial=0)) + 1
        key = stratum.astype(np.int64) * span + time.astype(np.int64)
        slots = np.unique(key[(event == 1) & (n > 0)])
        last = np.searchsorted(slots, key, side="right") - 1
        self.at_risk = (last >= 0) & (np.r_[slots, -1][last] // span == stratum)
        self.last = np.where(self.at_risk, last, 0)
        self.slots = len(slots)
        ties = np.bincount(self.last, self.n * self.event, self.slots)[: self.slots].astype(np.int64)
        self.term_slot = np.repeat(np.arange(self.slots), ties)
        self._first_term = np.cumsum(ties) - ties
        self.removed = (np.arange(ties.sum()) - self._first_term[self.term_slot]) / ties[self.term_slot]
        _, self._starts, self._lengths = np.unique(slots // span, return_index=True, return_counts=True)

    def gather(self, weight: np.ndarray) -> sparse.csr_array:
        """The matrix that totals weighted cells by the last slot at which they are at risk."""
        cells = np.flatnonzero(self.at_risk & (weight != 0))
        return sparse.csr_array((weight[cells], (self.last[cells], cells)), shape=(self.slots, len(weight)))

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

    def while_at_risk(self, terms: np.ndarray) -> np.ndarray:
        """For each cell, the total of `terms` over the risk sets that it is in, by its share in each."""
        whole = self.running(self.per_slot(terms))[self.last]
        whole -= self.event[:, None] * self.per_slot(terms * self.removed[:, None])[self.last]
        return whole * self.at_risk[:, None]


@dataclass(frozen=True)
class _Point:
    """The likelihood's ingredients at one value of the coefficients."""

    loglik: float
    risk: np.ndarray
    denominator: np.ndarray
    term_means: np.ndarray
    expected: np.ndarray


class CoxModel:
    """A design on risk sets. Columns that do not vary within any risk set are dropped; `columns` lists the rest."""

    def __init__(self, sets: RiskSets, matrix: np.ndarray) -> None:
        self.sets = sets
        self._everyone, self._events = sets.gather(np.ones(len(sets.n))), sets.gather(sets.event)
        self.matrix = matrix
        start = self._point(np.zeros(matrix.shape[1]), 0.0)
        self.columns = independent_columns(self._information(start), (sets.n * start.expected) @ matrix**2)
        self.matrix = np.ascontiguousarray(matrix[:, self.columns])

    def _point(self, beta: np.ndarray, offset: np.ndarray | float) -> _Point:
        sets = self.sets
        eta = self.matrix @ beta + offset
        eta = np.where(sets.at_risk, eta - eta[sets.at_risk].max(), -np.inf)
        risk = np.exp(np.maximum(eta, -300))
        weighted = (sets.n * risk)[:, None] * np.c_[np.ones(len(risk)), self.matrix]
        sums = sets.term_sums(self._everyone @ weighted, self._events @ weighted)
        denominator = sums[:, :1]
        died = sets.event * sets.n > 0
        loglik = float(sets.n[died] @ eta[died] - np.log(denominator).sum())
        expected = risk * sets.while_at_risk(1 / denominator)[:, 0]
        return _Point(loglik, risk, denominator, sums[:, 1:] / denominator, expected)

    def _information(self, point: _Point) -> np.ndarray:
        return gram(self.matrix, self.sets.n * point.expected) - point.term_means.T @ point.term_means

    def fit(self, offset: np.ndarray | float = 0.0) -> Maximum:
        def evaluate(beta: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
            point = self._point(beta, offset)
            score = (self.sets.n * (self.sets.event - point.expected)) @ self.matrix
            return point.loglik, score, self._information(point)

        return maximize(evaluate, np.zeros(len(self.columns)), 1e-13)

    def exposure_score(self) -> "ExposureScore | None":
        """The score test of adding exposure to this model, or None if the model does not converge."""
        best = self.fit()
        if not best.converged:
            return None
        point = self._point(best.beta, 0.0)
        shared = self.sets.while_at_risk(point.term_means / point.denominator)
        cross = point.expected[:, None] * self.matrix - point.risk[:, None] * shared
        return ExposureScore(self.sets, point, cross, inverse(best.information))


class ExposureScore:
    """The score for exposure and its variance, as functions of the number exposed in each cell.

    The fit without exposure is the same however exposure is assigned, so one fit serves every permutation. Each
    column of `exposed` is one assignment.
    """

    def __init__(self, sets: RiskSets, point: _Point, cross: np.ndarray, nuisance: np.ndarray) -> None:
        self._sets, self._nuisance = sets, nuisance
        self._linear = np.c_[sets.event - point.expected, point.expected, cross].T
        self._everyone, self._events = sets.gather(point.risk), sets.gather(point.risk * sets.event)
        self._denominator = point.denominator

    def _shares(self, exposed: np.ndarray) -> np.ndarray:
        return self._sets.term_sums(self._everyone @ exposed, self._events @ exposed) / self._denominator

    def moments(self, exposed: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The score, and its variance allowing for the nuisance terms (NaN where exposure cannot be told apart)."""
        totals, shares = self._linear @ exposed, self._shares(exposed)
        plain = totals[1] - np.einsum("ij,ij->j", shares, shares)
        variance = plain - np.einsum("ij,ij->j", totals[2:], self._nuisance @ totals[2:])
        return totals[0], np.where(variance > 1e-7 * np.maximum(totals[1], 1), variance, np.nan)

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
