"""A Cox model at each site, with the sites' results combined as in a fixed-effect meta-analysis."""

from functools import partial

import numpy as np
import pandas as pd

from sentinel_spark.methods.base import Method, Parts, SiteLook, cell_level, totals
from sentinel_spark.methods.estimate import Counts, Estimate, number
from sentinel_spark.methods.hazard import QUANTILE, HazardModel, score_columns, with_rates, with_scores
from sentinel_spark.sequential.null_draws import NullModel, Statistic, without_arms
from sentinel_spark.stats.cells import group_ids
from sentinel_spark.study.analyses import SiteMetaOptions
from sentinel_spark.study.model import Sharing


def _weights(variance: np.ndarray, size: np.ndarray, by: str) -> np.ndarray:
    return np.where(np.isnan(variance), 0, size if by == "size" else 1 / variance)


def _pooled(values: np.ndarray, variance: np.ndarray, size: np.ndarray, by: str) -> tuple[np.ndarray, np.ndarray]:
    """The weighted mean over sites (rows) and its variance, skipping sites that have no value."""
    weight = _weights(variance, size, by)
    total = weight.sum(axis=0)
    total = np.where(total > 0, total, np.nan)
    return np.nansum(weight * values, axis=0) / total, np.nansum(weight**2 * variance, axis=0) / total**2


def combined_statistic(
    options: SiteMetaOptions,
    size: np.ndarray,
    scores: tuple[np.ndarray, np.ndarray],
    ratios: tuple[np.ndarray, np.ndarray] | None,
) -> np.ndarray:
    """From each site's (score, variance) and (log ratio, variance): a row for each site, a column for each draw."""
    score, variance = scores
    if ratios is None:
        mean, spread = _pooled(score / variance**0.5, variance / variance, size, options.site_weights)
        return mean / spread**0.5
    mean, spread = _pooled(*ratios, size, options.site_weights)
    # Where no site has a finite ratio, the stratified score test stands in, so that such data can still signal.
    fallback, fallback_spread = _pooled(score / variance, 1 / variance, size, "inverse_variance")
    return np.where(np.isnan(mean), fallback / fallback_spread**0.5, mean / spread**0.5)


class SiteMeta(Method[SiteMetaOptions]):
    """A Cox regression at each site, with the sites' hazard ratios combined as in a fixed-effect meta-analysis."""

    measure = "hazard_ratio"

    @property
    def crude(self) -> bool:
        return self.options.adjust == "none"

    @property
    def _terms(self) -> list[str]:
        adjust = self.options.adjust
        return self.covariates if adjust == "covariates" else score_columns(adjust, stratified=False)

    def shares(self, continuous: bool) -> Sharing:
        if self.boundary_kind != "permutation":
            return "summaries"
        return cell_level(continuous and self._terms not in ([], [QUANTILE]))

    def site(self, cells: pd.DataFrame, look: SiteLook) -> Parts:
        scores = score_columns(self.options.adjust, stratified=False)
        scored = with_scores(cells, self.covariates, scores, self.options.strata)
        binned = self.shared_cells(scored, self._terms, look, self.options.time_bin_days)
        fit, variance = HazardModel(tuple(self._terms)).estimate(binned, Counts.of(cells))
        row = {
            "log_ratio": fit.estimate and np.log(fit.estimate),
            "variance": fit.std_error and fit.std_error**2,
            "score": fit.statistic and fit.statistic * variance**0.5,
            "score_variance": variance,
            "one_sided_limit": None if fit.estimate else fit.ci_low or fit.ci_high,
        }
        summary = pd.DataFrame([row], dtype=float).assign(
            status=fit.status, n=fit.counts.people, parameters=fit.parameters
        )
        return {"fit": summary, "totals": totals(cells)} | ({"cells": binned} if self.needs_history else {})

    def combine(self, parts: Parts) -> Estimate:
        sites, everyone = parts["fit"], Counts.of(parts["totals"])
        size, beta, variance, score, score_variance = (
            sites[[column]].to_numpy(float) for column in ("n", "log_ratio", "variance", "score", "score_variance")
        )
        ratios = (beta, variance) if self.options.combine == "estimate" else None
        statistic = number(combined_statistic(self.options, size, (score, score_variance), ratios)[0])
        if statistic is None:
            return Estimate(everyone, everyone.obstacle or min(sites["status"]))
        fitted = sites["status"] == "ok"
        if not fitted.any():
            return self._without_estimate(sites, Estimate(everyone, statistic=statistic))
        # A site with no events in an arm has no ratio to combine, but its score still counts.
        used = fitted if ratios else sites["score"].notna()
        left_out = dict(zip(sites["site"][~fitted], sites["status"][~fitted], strict=True))
        result = Estimate(
            Counts.of(parts["totals"][parts["totals"]["site"].isin(sites["site"][used])]),
            statistic=statistic,
            parameters=int(sites["parameters"][used].sum()),
            sites_left_out=left_out,
        )
        (mean,), (spread,) = _pooled(beta, variance, size, self.options.site_weights)
        return with_rates(result.with_ratio(mean, spread))

    @staticmethod
    def _without_estimate(sites: pd.DataFrame, result: Estimate) -> Estimate:
        """With an arm eventless everywhere, a site's log likelihood is nearly linear in the ratio or its inverse.

        So the sites' limits combine harmonically, which errs on the wide side.
        """
        limits = sites["one_sided_limit"].dropna().to_numpy()
        if not result.counts.eventless_arm or not len(limits):
            return result.with_one_limit(None, 1)
        toward = 1 if result.counts.events_exposed else -1
        return result.with_one_limit(toward * np.log(np.sum(limits**toward)), toward)

    def null(self, parts: Parts) -> NullModel:
        statistic = partial(_permuted, self.options, HazardModel(tuple(self._terms)))
        return NullModel(without_arms(parts["cells"]), statistic)


def _permuted(options: SiteMetaOptions, model: HazardModel, cells: pd.DataFrame) -> Statistic:
    site, n, event = group_ids(cells, ["site"])[0], cells["n"].to_numpy(), cells["event"].to_numpy()
    members = [np.flatnonzero(site == index) for index in np.unique(site[event == 1])]
    tests = [(rows, test) for rows in members if (test := model.score(cells.iloc[rows]))]
    size = np.array([[n[rows].sum()] for rows, _ in tests], dtype=float)

    def statistic(exposed: np.ndarray) -> np.ndarray:
        if not tests:
            return np.full(exposed.shape[1], np.nan)
        score, variance = np.stack([test.moments(exposed[rows]) for rows, test in tests], axis=1)
        if options.combine == "score":
            return combined_statistic(options, size, (score, variance), None)
        beta, spread = np.stack([test.log_ratio(exposed[rows]) for rows, test in tests], axis=1)
        return combined_statistic(options, size, (score, variance), (beta, spread))

    return statistic
