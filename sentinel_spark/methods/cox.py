"""Cox regression across sites, adjusted for or stratified by covariates or a propensity score."""

import numpy as np
import pandas as pd

from sentinel_spark.adjustment.balance import stratum_weights
from sentinel_spark.adjustment.calendar import ENTRY_WEEK
from sentinel_spark.methods.base import Method, Parts, SiteLook, cell_level, totals
from sentinel_spark.methods.estimate import Counts, Estimate
from sentinel_spark.methods.hazard import QUANTILE, HazardModel, score_columns, with_scores
from sentinel_spark.sequential.null_draws import NullModel, without_arms
from sentinel_spark.stats.survival import cells_of_sets, risk_sets, time_bins
from sentinel_spark.study.analyses import CoxOptions
from sentinel_spark.study.model import Sharing


class Cox(Method[CoxOptions]):
    """One Cox regression across the sites, which compares the arms' event rates on each day of follow-up."""

    measure = "hazard_ratio"

    @property
    def _scores(self) -> list[str]:
        return score_columns(self.options.adjust, self.options.stratify == "ps")

    @property
    def crude(self) -> bool:
        return self.options.adjust == "none" and not self._scores

    @property
    def ignores_entry_time(self) -> bool:
        return not self._scores

    @property
    def _pooled(self) -> bool:
        return bool(self._scores) and self.options.ps == "pooled"

    @property
    def _shared_terms(self) -> list[str]:
        covariates = self.covariates if self.options.adjust == "covariates" or self._pooled else []
        return [*covariates, "entry_look"] if self._pooled else [*covariates, *self._scores]

    @property
    def _sets_suffice(self) -> bool:
        """Exposure is the only term and no risk set spans two sites. A permutation still needs the cells."""
        within_site = self.options.stratify != "none" and not self._pooled
        return self.options.adjust == "none" and within_site and self.boundary_kind != "permutation"

    @property
    def _model(self) -> HazardModel:
        options = self.options
        terms = tuple(self.covariates) if options.adjust == "covariates" else ()
        scores = tuple(score_columns(options.adjust, stratified=False))
        if self._pooled:
            # A pooled score has site in it already, so the reports' models 2 to 4 and 9 have no site terms.
            strata = {"none": (), "site": ("site",), "ps": (QUANTILE,)}[options.stratify]
            return HazardModel(terms + scores, (), strata)
        strata = {"none": (), "site": ("site",), "ps": ("site", QUANTILE)}[options.stratify]
        return HazardModel(terms if strata else (*terms, "site"), scores, strata)

    def shares(self, continuous: bool) -> Sharing:
        if self._sets_suffice:
            return "risk_sets"
        return cell_level(continuous and self._shared_terms not in ([], [QUANTILE]))

    def site(self, cells: pd.DataFrame, look: SiteLook) -> Parts:
        if not self._pooled:
            cells = with_scores(
                cells, [*self.covariates, ENTRY_WEEK], self._scores, self.options.strata
            )
        if not self._sets_suffice:
            shared = self.shared_cells(cells, self._shared_terms, look, self.options.time_bin_days)
            return {"cells": shared, "totals": totals(cells)}
        stratum = (
            cells[QUANTILE].to_numpy() if QUANTILE in cells else np.ones(len(cells), dtype=int)
        )
        binned = cells.assign(time=time_bins(cells["time"].to_numpy(), self.options.time_bin_days))
        return {"risk_sets": risk_sets(binned, stratum), "totals": totals(cells)}

    def weights(self, cells: pd.DataFrame) -> tuple[str, np.ndarray] | None:
        if self._pooled or QUANTILE not in self._scores:
            return None
        scored = with_scores(cells, [*self.covariates, ENTRY_WEEK], [QUANTILE], self.options.strata)
        return "score strata", stratum_weights(cells, scored[QUANTILE].to_numpy())

    def _cells(self, parts: Parts) -> pd.DataFrame:
        if not self._pooled:
            return parts["cells"]
        # The center is never told a week of entry, so its score knows only the look.
        return with_scores(
            parts["cells"],
            [*self.covariates, "entry_look", "site"],
            self._scores,
            self.options.strata,
        )

    def combine(self, parts: Parts) -> Estimate:
        counts = Counts.of(parts["totals"])
        if self._sets_suffice:
            return HazardModel(strata=("stratum",)).estimate(
                cells_of_sets(parts["risk_sets"]), counts
            )
        return self._model.estimate(self._cells(parts), counts)

    def null(self, parts: Parts) -> NullModel:
        return NullModel(without_arms(self._cells(parts)), self._model.statistic)
