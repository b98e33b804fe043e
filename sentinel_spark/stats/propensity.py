"""Propensity scores, fitted once for each covariate pattern."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from sentinel_spark.stats.cells import group_ids
from sentinel_spark.stats.design import design
from sentinel_spark.stats.glm import GlmFit, fit_glm


@dataclass(frozen=True)
class Propensity:
    """`pattern` gives each cell's row of `matrix`, and of the arrays in `fit`."""

    pattern: np.ndarray
    matrix: np.ndarray
    fit: GlmFit

    @property
    def score(self) -> np.ndarray:
        return self.fit.mean[self.pattern]

    @property
    def overlap(self) -> np.ndarray:
        """False for cells whose covariates occur in one arm only. Their score is exactly 0 or 1."""
        return self.fit.regular[self.pattern]


def fit_propensity(cells: pd.DataFrame, terms: Sequence[str]) -> Propensity:
    pattern, first = group_ids(cells, terms)
    n = cells["n"].to_numpy(float)
    people = np.bincount(pattern, n, len(first))
    exposed = np.bincount(pattern, n * cells["exposed"].to_numpy(), len(first))
    matrix = design(cells[list(terms)].iloc[first], terms)
    return Propensity(pattern, matrix, fit_glm(matrix, exposed, people, "binomial"))
