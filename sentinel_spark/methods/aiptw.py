"""Augmented inverse probability of treatment weighting."""

import numpy as np

from sentinel_spark.adjustment.propensity import Propensity
from sentinel_spark.adjustment.weighting import inverse_weights
from sentinel_spark.methods.base import SiteLook
from sentinel_spark.methods.base.marginal import Marginal, weighted_residuals
from sentinel_spark.stats.cells import AnyCells, Cells
from sentinel_spark.stats.standardization import Predictions
from sentinel_spark.study.analyses import AiptwOptions


class Aiptw(Marginal[AiptwOptions]):
    """Each arm's risk is predicted by a regression on the covariates, and corrected by inverse
    probability weights. The estimate holds if either the model of the outcome or the model of
    treatment is right.
    """

    def outcome_design(self, cells: AnyCells, propensity: Propensity) -> np.ndarray:
        return propensity.matrix[propensity.pattern]

    def average(
        self, cells: AnyCells, propensity: Propensity, predicted: Predictions
    ) -> tuple[np.ndarray, np.ndarray]:
        weight = inverse_weights(cells, propensity, self.options.trim)
        corrected = predicted.risks + weighted_residuals(cells, predicted, weight)
        return corrected, np.zeros_like(corrected)

    def weights(self, cells: Cells, look: SiteLook) -> tuple[str, np.ndarray]:
        return "weights", inverse_weights(cells, look.scores.by_look(cells), self.options.trim)
