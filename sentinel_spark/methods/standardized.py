"""Standardisation after regression on the covariates or on the propensity score."""

import numpy as np

from sentinel_spark.adjustment.propensity import Propensity
from sentinel_spark.adjustment.quantile_strata import quantile_strata
from sentinel_spark.adjustment.weighting import inverse_weights
from sentinel_spark.methods.base.marginal import Marginal, weighted_residuals
from sentinel_spark.stats.cells import AnyCells
from sentinel_spark.stats.design import design, spline_basis, without_reference
from sentinel_spark.stats.newton import gram, inverse
from sentinel_spark.stats.standardization import Predictions
from sentinel_spark.stats.table import Table
from sentinel_spark.study.analyses import StandardizedOptions


class Standardized(Marginal[StandardizedOptions]):
    """A regression at each site predicts every person's risk with and without exposure, from their
    covariates or propensity score. The two predictions are averaged over the cohort and compared.
    """

    def outcome_design(self, cells: AnyCells, propensity: Propensity) -> np.ndarray:
        adjust = self.options.adjust
        if adjust == "covariates":
            return propensity.matrix[propensity.pattern]
        score = np.round(propensity.score, 12)
        if adjust == "ps_linear":
            return design(Table({"score": score}), ["score"])
        if adjust == "ps_splines":
            splines = spline_basis(score, cells.n, knots_at=[0.5])
            basis = np.c_[1 - splines.sum(axis=1), splines]
        else:
            stratum = quantile_strata(propensity.logit, cells.n, self.options.strata)
            basis = np.eye(stratum.max())[stratum - 1]
        return np.c_[np.ones(len(cells)), without_reference(basis)]

    def average(
        self, cells: AnyCells, propensity: Propensity, predicted: Predictions
    ) -> tuple[np.ndarray, np.ndarray]:
        """The sandwich's influence function, or on a score that of Hahn and Ridder (2013).

        The report writes theirs with residuals from the risk given all covariates, which a model of
        the score alone does not supply. Its own residuals serve once the part that estimating the
        score e from the design z removes is taken out.
        """
        if self.options.adjust == "covariates":
            return predicted.risks, predicted.model_influence
        residuals = weighted_residuals(cells, predicted, inverse_weights(cells, propensity))
        e = propensity.score
        z = propensity.matrix[:, propensity.fit.columns][propensity.pattern]
        surprise = cells.exposed - e
        slopes = (cells.n * residuals * surprise) @ z
        projection = slopes @ inverse(gram(z, cells.n * e * (1 - e))) @ z.T
        return predicted.risks, residuals - surprise * projection
