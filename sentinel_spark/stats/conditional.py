"""Conditional logistic regression of an outcome on exposure alone, from each set's two-by-two table.

Written out because the library fits need a row for each person, and recurse over every event of a large stratum.
With one binary term, a set's exact likelihood is Fisher's noncentral hypergeometric distribution.
"""

import numpy as np
import pandas as pd
from scipy.special import gammaln

from sentinel_spark.stats.cells import runs
from sentinel_spark.stats.frames import arrays
from sentinel_spark.stats.newton import Maximum, maximize
from sentinel_spark.stats.survival import SET_COLUMNS


def null_variance(people: np.ndarray, exposed: np.ndarray, events: np.ndarray) -> np.ndarray:
    """The variance of a set's exposed events when exposure makes no difference."""
    share = exposed / people
    return events * share * (1 - share) * (people - events) / np.maximum(people - 1, 1)


def possible_counts(sets: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    """The fewest and the most exposed events that each set's totals allow."""
    people, exposed, events = arrays(sets, *SET_COLUMNS[:3], dtype=np.int64)
    return np.maximum(events - (people - exposed), 0), np.minimum(events, exposed)


class ConditionalLogistic:
    """`sets` has SET_COLUMNS, and at least one row."""

    def __init__(self, sets: pd.DataFrame) -> None:
        fewest, most = possible_counts(sets)
        lengths = most - fewest + 1
        self._set, self._starts = np.repeat(np.arange(len(sets)), lengths), np.cumsum(lengths) - lengths
        people, exposed, events, seen = (values[self._set] for values in arrays(sets, *SET_COLUMNS, dtype=np.int64))
        count = runs(fewest, lengths)
        table = count, exposed - count, events - count, people - exposed - events + count
        self._log_ways = -np.sum([gammaln(entry + 1) for entry in table], axis=0)
        self._excess = count - seen
        self._log_ways -= self._log_ways[self._excess == 0][self._set]
        self.finite = bool(self._excess.min() < 0 < self._excess.max())

    def evaluate(self, beta: float) -> tuple[float, float, float]:
        """The log likelihood, score and information at a log odds ratio."""
        log = self._log_ways + beta * self._excess
        top = np.maximum.reduceat(log, self._starts)
        mass = np.exp(log - top[self._set])
        total = np.bincount(self._set, mass)
        mass /= total[self._set]
        mean = np.bincount(self._set, mass * self._excess)
        information = mass @ (self._excess - mean[self._set]) ** 2
        return -float((top + np.log(total)).sum()), -float(mean.sum()), float(information)

    def fit(self) -> Maximum:
        def evaluate(beta: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
            loglik, score, information = self.evaluate(beta[0])
            return loglik, np.array([score]), np.array([[information]])

        return maximize(evaluate, np.zeros(1), 1e-14)
