"""What standardisation and augmented weighting share: each site's two average risks, combined by size."""

from abc import abstractmethod
from dataclasses import replace
from functools import partial
from typing import TypeVar

import numpy as np
import pandas as pd

from sentinel_spark.adjustment.propensity import Propensity, fit_propensity
from sentinel_spark.methods.base import Method, Parts, SiteLook, cell_level, totals
from sentinel_spark.methods.bootstrap import by_site, with_bootstrap
from sentinel_spark.methods.estimate import Counts, Estimate
from sentinel_spark.methods.iptw import permuted_difference, score_status
from sentinel_spark.methods.two_risks import TwoRisks
from sentinel_spark.sequential.look import Look
from sentinel_spark.sequential.null_draws import NullModel, without_arms
from sentinel_spark.stats.cells import DAYS, collapse
from sentinel_spark.stats.glm import Family, fit_glm
from sentinel_spark.stats.standardization import (
    Predictions,
    contrast,
    contrast_slopes,
    predict_arms,
)
from sentinel_spark.study.analyses import MarginalOptions
from sentinel_spark.study.model import Sharing

Options = TypeVar("Options", bound=MarginalOptions)

_RISKS = ["risk_exposed", "risk_comparator"]
_SPREAD = ["variance_exposed", "covariance", "variance_comparator"]
_SIZES = ["effective_exposed", "effective_comparator"]
_PENALISED = "an outcome model had too few events for its terms, so a penalised fit was used"


class Marginal(Method[Options]):
    """The statistic is the risk difference over its standard error, whatever the measure.

    It exists when an arm has no events, and the choice of a measure then cannot change whether a study signals.
    """

    @abstractmethod
    def outcome_design(self, cells: pd.DataFrame, propensity: Propensity) -> np.ndarray:
        """The outcome model's columns other than exposure, intercept first."""

    @abstractmethod
    def average(
        self, cells: pd.DataFrame, propensity: Propensity, predicted: Predictions
    ) -> tuple[np.ndarray, np.ndarray]:
        """Each cell's term in each arm's average risk, and what else its influence function has."""

    @property
    def measure(self) -> str:
        return self.options.measure

    @property
    def terms(self) -> list[str]:
        return [*self.covariates, "entry_look"]

    def shares(self, continuous: bool) -> Sharing:
        return cell_level(continuous) if self.options.bootstrap else "summaries"

    def site(self, cells: pd.DataFrame, look: SiteLook) -> Parts:
        cells = collapse(cells, [*self.terms, "exposed", "event"], ["n", DAYS])
        return self._summarise(cells) | ({"cells": cells} if self.options.bootstrap else {})

    def _summarise(self, cells: pd.DataFrame) -> Parts:
        propensity = fit_propensity(cells, self.terms)
        row = {
            "status": score_status(cells, propensity),
            "n": 0,
            "parameters": 0,
            "penalised": False,
        }
        row |= dict.fromkeys([*_RISKS, *_SPREAD, *_SIZES], np.nan)
        kept = cells[propensity.overlap]
        if row["status"] == "ok":
            row |= self._risks(
                kept, replace(propensity, pattern=propensity.pattern[propensity.overlap])
            )
        counts = collapse(
            kept if row["status"] == "ok" else kept[:0],
            ["entry_look", "exposed", "event"],
            ["n", DAYS],
        )
        return {"risks": pd.DataFrame([row]), "counts": counts, "totals": totals(cells)}

    def _risks(self, cells: pd.DataFrame, propensity: Propensity) -> dict[str, object]:
        n, exposed, event = (cells[column].to_numpy(float) for column in ("n", "exposed", "event"))
        predicted = predict_arms(self.outcome_design(cells, propensity), exposed, event, n)
        if predicted.status != "ok":
            return {"status": predicted.status}
        terms, further = self.average(cells, propensity, predicted)
        risks = terms @ n / n.sum()
        influence = (terms - risks[:, None] + further) / n.sum()
        spread = (influence * n) @ influence.T
        weight = np.array([exposed / propensity.score, (1 - exposed) / (1 - propensity.score)])
        numbers = [*risks, *spread[np.triu_indices(2)], *((weight @ n) ** 2 / (weight**2 @ n))]
        about = {
            "n": int(n.sum()),
            "parameters": predicted.parameters,
            "penalised": predicted.penalised,
        }
        return {**about, **dict(zip([*_RISKS, *_SPREAD, *_SIZES], numbers, strict=True))}

    def combine(self, parts: Parts) -> Estimate:
        sites = parts["risks"]
        fitted = sites["status"] == "ok"
        if not fitted.any():
            return Estimate(Counts.of(parts["totals"]), min(sites["status"]))
        left_out = dict(zip(sites["site"][~fitted], sites["status"][~fitted], strict=True))
        sites, counts = sites[fitted], Counts.of(parts["counts"])
        note = _PENALISED if sites["penalised"].any() else None
        result = Estimate(
            counts, parameters=int(sites["parameters"].sum()), sites_left_out=left_out, note=note
        )
        share = sites["n"].to_numpy(float) / sites["n"].sum()
        risks = np.round(share @ sites[_RISKS].to_numpy(float), 15)
        spread = (share**2 @ sites[_SPREAD].to_numpy(float))[[[0, 1], [1, 2]]]
        variance = spread[0, 0] + spread[1, 1] - 2 * spread[0, 1]
        if counts.obstacle or variance < 1e-12 / counts.people**2:
            return replace(result, status=counts.obstacle or "no_variation")
        if risks.min() < 0 or risks.max() > 1:
            return replace(result, status="risk_out_of_range")
        risk1, risk0 = map(float, risks)
        two = TwoRisks.of_sites(
            sites[_RISKS].to_numpy(float), sites[_SIZES].to_numpy(float), share, variance
        )
        result = replace(result, risk_exposed=risk1, risk_comparator=risk0)
        result = two.tested(result, risk1 - risk0, self.boundary_kind == "lan_demets")
        if self.measure == "risk_difference":
            return two.with_difference(result, risk1 - risk0)
        return self._ratio(result, risks, spread, two)

    def _ratio(
        self, result: Estimate, risks: np.ndarray, spread: np.ndarray, two: TwoRisks
    ) -> Estimate:
        log_ratio = contrast(risks[0], risks[1], self.measure)
        if np.isfinite(log_ratio):
            slopes = contrast_slopes(risks, self.measure)
            return two.widened(
                result.with_ratio(log_ratio, max(slopes @ spread @ slopes, 0)), self.measure
            )
        sizes = two.sizes
        # The one limit is that of a two-by-two table with these risks and the arms' effective sizes.
        family: Family = "binomial" if self.measure == "odds_ratio" else "poisson"
        return result.with_infinite_ratio(
            lambda beta: (
                fit_glm(np.ones((2, 1)), risks * sizes, sizes, family, np.array([beta, 0.0])).loglik
            ),
            rises_toward=1 if log_ratio > 0 else -1,
        )

    def refine(self, parts: Parts, estimate: Estimate, look: Look) -> Estimate:
        def refit(cells: pd.DataFrame) -> Estimate:
            return self.combine(by_site(cells, self._summarise))

        return with_bootstrap(estimate, self.measure, parts, refit, self.options.bootstrap, look)

    def null(self, parts: Parts) -> NullModel:
        """Permuted exposure owes nothing to the covariates, so the draws are those of `iptw`, with no outcome model."""
        cells = without_arms(parts["counts"].drop(columns=DAYS))
        return NullModel(cells, partial(permuted_difference, False, "size"))


def weighted_residuals(
    cells: pd.DataFrame, predicted: Predictions, weight: np.ndarray
) -> np.ndarray:
    """For each arm, exposed first: the weighted residuals of its own cells, and 0 for the other arm's."""
    exposed = cells["exposed"].to_numpy()
    return np.array([exposed, 1 - exposed]) * weight * (cells["event"].to_numpy() - predicted.risks)
