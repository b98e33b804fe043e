"""Augmented inverse probability of treatment weighting."""

import numpy as np
import pandas as pd

from sentinel_spark.adjustment.propensity import Propensity, fit_propensity
from sentinel_spark.adjustment.weighting import inverse_weights
from sentinel_spark.methods.marginal import Marginal, weighted_residuals
from sentinel_spark.stats.standardization import Predictions
from sentinel_spark.study.analyses import AiptwOptions


class Aiptw(Marginal[AiptwOptions]):
    """Each arm's risk is predicted by a regression on the covariates, and corrected by inverse probability weights.
    The estimate holds if either the model of the outcome or the model of treatment is right.
    """

    def outcome_design(self, cells: pd.DataFrame, propensity: Propensity) -> np.ndarray:
        return propensity.matrix[propensity.pattern]

    def average(
        self, cells: pd.DataFrame, propensity: Propensity, predicted: Predictions
    ) -> tuple[np.ndarray, np.ndarray]:
        weight = inverse_weights(cells, propensity, self.options.trim)[0]
        return predicted.risks + weighted_residuals(cells, predicted, weight), np.zeros_like(
            predicted.risks
        )

    def weights(self, cells: pd.DataFrame) -> tuple[str, np.ndarray]:
        return "weights", inverse_weights(
            cells, fit_propensity(cells, self.terms), self.options.trim
        )[0]
