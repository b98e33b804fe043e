"""Standardisation after regression on the covariates or on the propensity score."""

import numpy as np
import pandas as pd

from sentinel_spark.adjustment.propensity import Propensity
from sentinel_spark.adjustment.quantile_strata import quantile_strata
from sentinel_spark.adjustment.weighting import inverse_weights
from sentinel_spark.methods.marginal import Marginal, weighted_residuals
from sentinel_spark.stats.design import design, spline_basis, without_reference
from sentinel_spark.stats.newton import gram, inverse
from sentinel_spark.stats.standardization import Predictions
from sentinel_spark.study.analyses import StandardizedOptions


class Standardized(Marginal[StandardizedOptions]):
    """A regression at each site predicts every person's risk with and without exposure, from their covariates or
    propensity score. The two predictions are averaged over the cohort and compared.
    """

    def outcome_design(self, cells: pd.DataFrame, propensity: Propensity) -> np.ndarray:
        adjust, score, n = (
            self.options.adjust,
            np.round(propensity.score, 12),
            cells["n"].to_numpy(),
        )
        if adjust == "covariates":
            return propensity.matrix[propensity.pattern]
        if adjust == "ps_linear":
            return design(pd.DataFrame({"score": score}), ["score"])
        if adjust == "ps_splines":
            splines = spline_basis(score, n, knots_at=[0.5])
            basis = np.c_[1 - splines.sum(axis=1), splines]
        else:
            stratum = quantile_strata(propensity.logit, n, self.options.strata)
            basis = np.eye(stratum.max())[stratum - 1]
        return np.c_[np.ones(len(n)), without_reference(basis)]

    def average(
        self, cells: pd.DataFrame, propensity: Propensity, predicted: Predictions
    ) -> tuple[np.ndarray, np.ndarray]:
        """On covariates the influence function is the sandwich's. On a score it is that of Hahn and Ridder (2013).

        The report writes theirs with residuals from the risk given all covariates, which a model of the score alone
        does not supply. Its own residuals serve once the part that estimating the score removes is taken out.
        """
        if self.options.adjust == "covariates":
            return predicted.risks, predicted.model_influence
        residuals = weighted_residuals(cells, predicted, inverse_weights(cells, propensity, 0)[0])
        n, exposed, e = cells["n"].to_numpy(float), cells["exposed"].to_numpy(), propensity.score
        z = propensity.matrix[:, propensity.fit.columns][propensity.pattern]
        slopes = (n * residuals * (exposed - e)) @ z
        return predicted.risks, residuals - (exposed - e) * (
            slopes @ inverse(gram(z, n * e * (1 - e))) @ z.T
        )
