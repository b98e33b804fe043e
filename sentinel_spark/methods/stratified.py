"""Stratification on quantiles of a propensity or disease risk score."""

import numpy as np
import pandas as pd

from sentinel_spark.adjustment.entrant_scores import Scores
from sentinel_spark.adjustment.quantile_strata import quantile_strata
from sentinel_spark.adjustment.stored_strata import STRATUM
from sentinel_spark.methods.base import Parts, SiteLook
from sentinel_spark.methods.within_sets import WithinSets
from sentinel_spark.sequential.null_draws import SET, NullModel, without_arms
from sentinel_spark.stats.cells import group_ids
from sentinel_spark.stats.frames import column_of, with_columns
from sentinel_spark.study.analyses import StratifiedOptions

_FEWEST_IN_STRATUM = 10
"""A stratum of m people keeps (m - 1) / m of their information, so a week's few entrants are not cut into ten."""


class Stratified(WithinSets[StratifiedOptions]):
    """People who entered at the same site and look are divided into strata of similar score. The arms are compared
    within those strata, by conditional logistic or stratified Cox regression.
    """

    keeps_scores = True

    def widens(self, entrants: pd.DataFrame) -> bool:
        return self._count(entrants) < self.options.strata

    def _count(self, entrants: pd.DataFrame) -> int:
        return min(
            max(int(column_of(entrants, "n").sum()) // _FEWEST_IN_STRATUM, 1), self.options.strata
        )

    def form(self, entrants: pd.DataFrame, scores: Scores) -> np.ndarray:
        return quantile_strata(scores.logit, column_of(entrants, "n"), self._count(entrants)) - 1

    def weights(self, cells: pd.DataFrame) -> tuple[str, np.ndarray]:
        return "score strata", self.set_weights(cells)

    def permuted_parts(self, cells: pd.DataFrame, look: SiteLook) -> Parts:
        """Strata are numbered afresh in each entry look, so that a resampled future has as many as a real look."""
        ids, first = group_ids(cells, ["entry_look", STRATUM])
        entry_look = cells["entry_look"].to_numpy()
        rank = ids - np.searchsorted(entry_look[first], entry_look)
        return {"cells": self.shared_cells(with_columns(cells, {SET: rank}), [SET], look)}

    def null(self, parts: Parts) -> NullModel:
        return NullModel(
            without_arms(parts["cells"]), self.permuted_statistic, ("site", "entry_look", SET)
        )
