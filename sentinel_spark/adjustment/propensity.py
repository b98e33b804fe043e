"""Propensity scores, by maximum likelihood on covariate patterns."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from sentinel_spark.adjustment.calendar import broken_line, knots
from sentinel_spark.stats.cells import ENTRY_WEEK, AnyCells
from sentinel_spark.stats.design import design
from sentinel_spark.stats.glm import GlmFit, fit_glm

_EDGE = 1e-12


@dataclass(frozen=True)
class Patterns:
    """The distinct values of some terms. The same people give the same, however cells split them.

    `of_cell` is each cell's pattern. The rest are by pattern: its `first` cell, its `people`, and
    how many of them were `treated`.
    """

    of_cell: np.ndarray
    first: np.ndarray
    people: np.ndarray
    treated: np.ndarray

    @classmethod
    def of(cls, cells: AnyCells, terms: Sequence[str]) -> Self:
        # A site's cells are sorted by entry look first, and cells in order are grouped quickest.
        of_cell, first = cells.groups(sorted(terms, key=lambda term: term != "entry_look"))
        people = np.bincount(of_cell, cells.n, len(first))
        treated = np.bincount(of_cell, cells.n * cells.exposed, len(first))
        return cls(of_cell, first, people, treated)


@dataclass(frozen=True)
class Propensity:
    """`pattern` gives each cell's row of `matrix`, of `predictor` and of the arrays in `fit`."""

    pattern: np.ndarray
    fit: GlmFit
    predictor: np.ndarray
    make_matrix: Callable[[], np.ndarray]

    @property
    def matrix(self) -> np.ndarray:
        """The design, which can be as large as the site's data."""
        return self.make_matrix()

    @property
    def score(self) -> np.ndarray:
        """Strictly between 0 and 1 where there is overlap, however extreme a covariate is."""
        fit = self.fit
        return np.where(fit.regular, fit.mean.clip(_EDGE, 1 - _EDGE), fit.mean)[self.pattern]

    @property
    def logit(self) -> np.ndarray:
        """Infinite without overlap."""
        limit = np.where(self.fit.mean == 1, np.inf, -np.inf)
        return np.where(self.fit.regular, self.predictor, limit)[self.pattern]

    @property
    def overlap(self) -> np.ndarray:
        """False for cells whose covariates occur in one arm only. Their score is exactly 0 or 1."""
        return self.fit.regular[self.pattern]

    def take(self, rows: np.ndarray) -> Self:
        """The same fit, for some of the cells."""
        return replace(self, pattern=self.pattern[rows])

    def status(self, cells: AnyCells) -> str:
        """`ok`, or why the score gives nobody a valid weight."""
        if np.ptp(cells.exposed) == 0:
            return "one_arm"
        if not self.fit.converged:
            return "not_converged"
        return "ok" if self.overlap.any() else "no_overlap"


def propensity_design(cells: AnyCells, terms: Sequence[str], patterns: Patterns) -> np.ndarray:
    """A row for each pattern. The term ENTRY_WEEK enters as a broken line."""
    calendar = []
    if ENTRY_WEEK in terms:
        day = 7 * cells[ENTRY_WEEK][patterns.first]
        at = knots(day, patterns.people, patterns.treated, days_apart=30, people_apart=300)
        calendar = broken_line(day, at)
    others = [term for term in terms if term != ENTRY_WEEK]
    return design(cells, others, rows=patterns.first, further=calendar)


def fit_propensity(
    cells: AnyCells, terms: Sequence[str], patterns: Patterns | None = None
) -> Propensity:
    """A new fit. A site's methods ask its `SiteScores` instead, which makes each fit once."""
    patterns = patterns or Patterns.of(cells, terms)
    matrix = propensity_design(cells, terms, patterns)
    fit = fit_glm(matrix, patterns.treated, patterns.people, "binomial")
    return Propensity(patterns.of_cell, fit, matrix @ fit.beta, lambda: matrix)
