"""A Cox model's score test of exposure, for many assignments of exposure at once."""

from dataclasses import dataclass
from functools import reduce

import numpy as np

from sentinel_spark.stats.risk_sets import RiskSets


@dataclass(frozen=True)
class Scale:
    """Relative risks, and 1 / the total risk of each term summed on this scale (0 for the rest).

    One scale serves unless an outlier's risk is so large that, once that person has left, the
    others' would vanish.
    """

    risk: np.ndarray
    reciprocal: np.ndarray


def if_informative(variance: np.ndarray, expected: np.ndarray) -> np.ndarray:
    """NaN where exposure cannot be told apart from the other terms."""
    return np.where(variance > 1e-7 * np.maximum(expected, 1), variance, np.nan)


class ExposureScore:
    """The score for exposure and its variance, as functions of the number exposed in each cell.

    The fit without exposure is the same however exposure is assigned, so one fit serves every
    permutation. Each column of `exposed` is one assignment.

    `linear` has a column for each cell: its residual, its expected events, and its covariance with
    each term. `nuisance` is the covariance of those terms' coefficients.
    """

    def __init__(
        self, sets: RiskSets, scales: list[Scale], linear: np.ndarray, nuisance: np.ndarray
    ) -> None:
        self._sets = sets
        self._linear = linear
        self._nuisance = nuisance
        self._scales = [
            (sets.gather(scale.risk), sets.gather(scale.risk * sets.event), scale.reciprocal)
            for scale in scales
        ]

    def _shares(self, exposed: np.ndarray) -> np.ndarray:
        """The exposed people's share of the risk in each of Efron's terms."""
        shares = (
            self._sets.term_sums(everyone @ exposed, events @ exposed) * reciprocal
            for everyone, events, reciprocal in self._scales
        )
        return reduce(np.add, shares)

    def moments(self, exposed: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The score, and its variance allowing for the nuisance terms (NaN where it has none)."""
        totals = self._linear @ exposed
        score, expected = totals[:2]
        cross = totals[2:]
        shares = self._shares(exposed)
        plain = expected - np.einsum("ij,ij->j", shares, shares)
        variance = plain - np.einsum("ij,ij->j", cross, self._nuisance @ cross)
        return score, if_informative(variance, expected)

    def __call__(self, exposed: np.ndarray) -> np.ndarray:
        score, variance = self.moments(exposed)
        return score / np.sqrt(variance)

    def log_ratio(self, exposed: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The log hazard ratio and its variance without a full refit; NaN where there is none.

        Exposure is fitted with the nuisance terms held still, and then corrected for them to first
        order. Permuted exposure is independent of the covariates, so that correction is small.
        """
        score, variance = self.moments(exposed)
        shares = np.clip(self._shares(exposed), 0, 1)
        observed = score + shares.sum(axis=0)
        fewest = (shares > 1 - 1e-9).sum(axis=0)
        most = (shares > 1e-9).sum(axis=0)
        finite = (observed > fewest + 0.5) & (observed < most - 0.5)

        information = np.maximum((shares * (1 - shares)).sum(axis=0), 1e-12)
        kept = variance / information
        beta = np.zeros(exposed.shape[1])
        for _ in range(30):
            tilted = shares * np.exp(beta)
            tilted /= tilted + (1 - shares)
            information = np.maximum((tilted * (1 - tilted)).sum(axis=0), 1e-12)
            newton = (observed - tilted.sum(axis=0)) / information
            step = np.where(finite, np.clip(newton, -1, 1), 0)
            beta += step
            if np.abs(step).max() < 1e-8:
                break
        log_ratio = np.where(finite, beta / kept, np.nan)
        return log_ratio, np.where(finite, 1 / (information * kept), np.nan)
