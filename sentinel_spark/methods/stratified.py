"""Stratification on quantiles of a propensity or disease risk score."""

import numpy as np
import pandas as pd

from sentinel_spark.methods.base import Parts, SiteLook
from sentinel_spark.methods.scores import Scores
from sentinel_spark.methods.strata import STRATUM
from sentinel_spark.methods.within_sets import WithinSets
from sentinel_spark.sequential.null_draws import SET, NullModel, without_arms
from sentinel_spark.stats.cells import group_ids, quantile_strata
from sentinel_spark.stats.frames import with_columns
from sentinel_spark.study.analyses import StratifiedOptions


class Stratified(WithinSets[StratifiedOptions]):
    """People who entered at the same site and look are divided into strata of similar score. The arms are compared
    within those strata, by conditional logistic or stratified Cox regression.
    """

    def form(self, entrants: pd.DataFrame, scores: Scores) -> np.ndarray:
        return quantile_strata(scores.logit, entrants["n"].to_numpy(), self.options.strata) - 1

    def weights(self, cells: pd.DataFrame) -> tuple[str, np.ndarray]:
        return "score strata", self.set_weights(cells)

    def permuted_parts(self, cells: pd.DataFrame, look: SiteLook) -> Parts:
        """Strata are numbered afresh in each entry look, so that a resampled future has as many as a real look."""
        ids, first = group_ids(cells, ["entry_look", STRATUM])
        entry_look = cells["entry_look"].to_numpy()
        rank = ids - np.searchsorted(entry_look[first], entry_look)
        return {"cells": self.shared_cells(with_columns(cells, {SET: rank}), [SET], look)}

    def null(self, parts: Parts) -> NullModel:
        return NullModel(without_arms(parts["cells"]), self.permuted_statistic, ("site", "entry_look", SET))
