"""Propensity scores, fitted once for each covariate pattern."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from sentinel_spark.adjustment.calendar import ENTRY_WEEK, broken_line, knots
from sentinel_spark.stats.cells import group_ids
from sentinel_spark.stats.design import design
from sentinel_spark.stats.frames import Column, arrays, column_of
from sentinel_spark.stats.glm import GlmFit, fit_glm

_EDGE = 1e-12


@dataclass(frozen=True)
class Propensity:
    """`pattern` gives each cell's row of `matrix`, and of the arrays in `fit`."""

    pattern: np.ndarray
    matrix: np.ndarray
    fit: GlmFit

    @property
    def score(self) -> np.ndarray:
        """Strictly between 0 and 1 where there is overlap, however extreme a covariate is."""
        fit = self.fit
        return np.where(fit.regular, fit.mean.clip(_EDGE, 1 - _EDGE), fit.mean)[self.pattern]

    @property
    def logit(self) -> np.ndarray:
        """Infinite without overlap."""
        fit = self.fit
        return np.where(
            fit.regular, self.matrix @ fit.beta, np.where(fit.mean == 1, np.inf, -np.inf)
        )[self.pattern]

    @property
    def overlap(self) -> np.ndarray:
        """False for cells whose covariates occur in one arm only. Their score is exactly 0 or 1."""
        return self.fit.regular[self.pattern]


@dataclass(frozen=True)
class _Remembered:
    terms: list[str]
    inputs: list[Column]
    first: np.ndarray
    counts: list[np.ndarray]
    result: Propensity

    def answers(
        self, terms: list[str], inputs: list[Column], first: np.ndarray, counts: list[np.ndarray]
    ) -> bool:
        return (
            terms == self.terms
            and all(map(np.array_equal, counts, self.counts))
            and all(
                _same(new[first], old[self.first])
                for new, old in zip(inputs, self.inputs, strict=True)
            )
        )


def _same(one: Column, other: Column) -> bool:
    if isinstance(one, np.ndarray) and isinstance(other, np.ndarray):
        return one.dtype == other.dtype and one.tobytes() == other.tobytes()
    return isinstance(one, pd.Categorical) and bool(one.equals(other))


_last: ContextVar[list[_Remembered] | None] = ContextVar("last propensity fit", default=None)


@contextmanager
def sharing_fits() -> Iterator[None]:
    """Within this, a fit to the same patterns and counts as the last one is not made again.

    A site's description, weights, strata and balance all ask for the same score, from cells that are split in
    different ways.
    """
    token = _last.set([])
    try:
        yield
    finally:
        _last.reset(token)


def fit_propensity(cells: pd.DataFrame, terms: Sequence[str]) -> Propensity:
    """Maximum likelihood. The term ENTRY_WEEK enters as a broken line."""
    terms, inputs = list(terms), [column_of(cells, term) for term in terms]
    # In the order in which a site's cells are sorted.
    pattern, first = group_ids(cells, sorted(terms, key=lambda term: term != "entry_look"))
    n, arm = arrays(cells, "n", "exposed", dtype=float)
    counts = [np.bincount(pattern, n * arm, len(first)), np.bincount(pattern, n, len(first))]
    last = _last.get()
    if last and last[0].answers(terms, inputs, first, counts):
        return replace(last[0].result, pattern=pattern)
    if last:
        last.clear()
    calendar = []
    if ENTRY_WEEK in terms:
        day = 7 * column_of(cells, ENTRY_WEEK)[first]
        calendar = broken_line(
            day, knots(day, people=counts[1], treated=counts[0], days_apart=30, people_apart=300)
        )
    matrix = design(
        cells, [term for term in terms if term != ENTRY_WEEK], rows=first, further=calendar
    )
    result = Propensity(pattern, matrix, fit_glm(matrix, counts[0], counts[1], "binomial"))
    if last is not None:
        last.append(_Remembered(terms, inputs, first, counts, result))
    return result
