"""A Cox model at each site, with the sites' results combined as in a fixed-effect meta-analysis."""

import math
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from sentinel_spark.adjustment.calendar import ENTRY_WEEK
from sentinel_spark.methods.base import Method, Parts, SiteLook, cell_level, totals
from sentinel_spark.methods.estimate import Counts, Estimate, number
from sentinel_spark.methods.hazard import (
    QUANTILE,
    HazardModel,
    score_columns,
    with_rates,
    with_scores,
)
from sentinel_spark.sequential.null_draws import NullModel, Statistic, without_arms
from sentinel_spark.stats.cells import collapse, group_ids
from sentinel_spark.stats.frames import arrays, frame_of
from sentinel_spark.stats.profile import GRID, Profile
from sentinel_spark.study.analyses import SiteMetaOptions
from sentinel_spark.study.model import Sharing

_NO_FINITE_RATIO = ("no_events", "no_events_exposed", "no_events_comparator", "separation")
_SUMMED = "a site has no finite ratio, so the sites' likelihoods were summed"


def _weights(variance: np.ndarray, size: np.ndarray, by: str) -> np.ndarray:
    return np.where(np.isnan(variance), 0, size if by == "size" else 1 / variance)


def _pooled(
    values: np.ndarray, variance: np.ndarray, size: np.ndarray, by: str
) -> tuple[np.ndarray, np.ndarray]:
    """The weighted mean over sites (rows) and its variance, skipping sites that have no value."""
    weight = _weights(variance, size, by)
    total = weight.sum(axis=0)
    total = np.where(total > 0, total, np.nan)
    return np.nansum(weight * values, axis=0) / total, np.nansum(
        weight**2 * variance, axis=0
    ) / total**2


def _summed_scores(score: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """The score test of the sites' summed likelihood."""
    total = np.nansum(variance, axis=0)
    return np.nansum(score * (variance > 0), axis=0) / np.sqrt(np.where(total > 0, total, np.nan))


def combined_statistic(
    options: SiteMetaOptions,
    size: np.ndarray,
    scores: tuple[np.ndarray, np.ndarray],
    ratios: tuple[np.ndarray, np.ndarray] | None,
) -> np.ndarray:
    """From each site's (score, variance) and (log ratio, variance): a row for each site, a column for each draw.

    `ratios` is None where the summed likelihood is known to stand in for them.
    """
    score, variance = scores
    if options.combine == "score":
        mean, spread = _pooled(
            score / variance**0.5, variance / variance, size, options.site_weights
        )
        return mean / spread**0.5
    if ratios is None:
        return _summed_scores(score, variance)
    mean, spread = _pooled(*ratios, size, options.site_weights)
    infinite = (np.isnan(ratios[0]) & ~np.isnan(variance)).any(axis=0)
    return np.where(infinite, _summed_scores(score, variance), mean / spread**0.5)


class SiteMeta(Method[SiteMetaOptions]):
    """A Cox regression at each site, with the sites' hazard ratios combined as in a fixed-effect meta-analysis."""

    measure = "hazard_ratio"

    @property
    def crude(self) -> bool:
        return self.options.adjust == "none"

    @property
    def ignores_entry_time(self) -> bool:
        return self.options.adjust in ("none", "covariates")

    @property
    def _terms(self) -> list[str]:
        adjust = self.options.adjust
        return (
            self.covariates if adjust == "covariates" else score_columns(adjust, stratified=False)
        )

    def shares(self, continuous: bool) -> Sharing:
        if self.boundary_kind != "permutation":
            return "summaries"
        return cell_level(continuous and self._terms not in ([], [QUANTILE]))

    def site(self, cells: pd.DataFrame, look: SiteLook) -> Parts:
        scores = score_columns(self.options.adjust, stratified=False)
        scored = with_scores(cells, [*self.covariates, ENTRY_WEEK], scores, self.options.strata)
        binned = self.shared_cells(scored, self._terms, look, self.options.time_bin_days)
        model = HazardModel(tuple(self._terms))
        fit = model.estimate(binned, Counts.of(cells))
        informative = fit.statistic is not None
        numbers = {
            "log_ratio": fit.estimate and np.log(fit.estimate),
            "variance": fit.std_error and fit.std_error**2,
            "score": fit.statistic and fit.statistic * fit.information**0.5,
            "score_variance": fit.information if informative else None,
        }
        row = {name: np.array([value], dtype=float) for name, value in numbers.items()}
        row |= {"status": np.array([fit.status], dtype=object)}
        row |= {"n": np.array([fit.counts.people]), "parameters": np.array([fit.parameters])}
        score, information = model.profile(binned).T if informative else np.zeros((2, len(GRID)))
        profile = frame_of({"log_ratio": GRID, "score": score, "information": information})
        parts = {"fit": frame_of(row), "profile": profile, "totals": totals(cells)}
        return parts | ({"cells": binned} if self.needs_history else {})

    def _sums_likelihoods(self, sites: pd.DataFrame) -> bool:
        """An average of the finite ratios alone would keep the sites where the rarer arm happened to have events."""
        return self.options.combine == "likelihood" or bool(
            sites["status"].isin(_NO_FINITE_RATIO).any()
        )

    def combine(self, parts: Parts) -> Estimate:
        sites, everyone = parts["fit"], Counts.of(parts["totals"])
        size, beta, variance, score, score_variance = (
            sites[[column]].to_numpy(float)
            for column in ("n", "log_ratio", "variance", "score", "score_variance")
        )
        summed = self._sums_likelihoods(sites)
        ratios = None if summed else (beta, variance)
        statistic = number(
            combined_statistic(self.options, size, (score, score_variance), ratios)[0]
        )
        if statistic is None:
            return Estimate(everyone, everyone.obstacle or min(sites["status"]))
        used = sites["status"].isin(["ok", *_NO_FINITE_RATIO])
        names = sites["site"][used]
        result = Estimate(
            Counts.of(parts["totals"][parts["totals"]["site"].isin(names)]),
            statistic=statistic,
            parameters=int(sites["parameters"][used & sites["score"].notna()].sum()),
            sites_left_out=dict(zip(sites["site"][~used], sites["status"][~used], strict=True)),
            information=float(np.nansum(score_variance)),
        )
        if not used.any():
            return replace(result, status=min(sites["status"]))
        if not summed:
            (mean,), (spread,) = _pooled(beta, variance, size, self.options.site_weights)
            return with_rates(result.with_ratio(mean, spread))
        if self.options.combine != "likelihood" and len(sites) > 1:
            result = result.with_note(_SUMMED)
        signs = set(np.sign(sites["score"][used].dropna()))
        finite = (sites["status"] == "ok").any() or len(signs) > 1
        return _from_profiles(
            result, parts["profile"][parts["profile"]["site"].isin(names)], finite
        )

    def null(self, parts: Parts) -> NullModel:
        statistic = partial(_permuted, self.options, HazardModel(tuple(self._terms)))
        return NullModel(without_arms(parts["cells"]), statistic)


def _from_profiles(result: Estimate, profiles: pd.DataFrame, finite: bool) -> Estimate:
    """The maximum of the summed likelihood, which is that of one Cox model with each site's own nuisance terms."""
    score, information = arrays(
        collapse(profiles, ["log_ratio"], ["score", "information"]), "score", "information"
    )
    profile = Profile(score, information)
    if not finite or (best := profile.maximum()) is None:
        toward = 1 if score[GRID == 0] > 0 else -1
        return result.with_one_limit(profile.limit(toward * GRID[-1], -toward), toward)
    low, high = (profile.limit(best[0], side) for side in (-1, 1))
    result = with_rates(result.with_ratio(*best))
    return replace(
        result,
        ci_low=0.0 if low is None else math.exp(low),
        ci_high=None if high is None else math.exp(high),
    )


def _permuted(options: SiteMetaOptions, model: HazardModel, cells: pd.DataFrame) -> Statistic:
    site, n, event = group_ids(cells, ["site"])[0], cells["n"].to_numpy(), cells["event"].to_numpy()
    members = [np.flatnonzero(site == index) for index in np.unique(site[event == 1])]
    eventless_site = len(members) <= site.max()
    tests = [(rows, test) for rows in members if (test := model.score(cells.iloc[rows]))]
    size = np.array([[n[rows].sum()] for rows, _ in tests], dtype=float)

    def statistic(exposed: np.ndarray) -> np.ndarray:
        if not tests:
            return np.full(exposed.shape[1], np.nan)
        score, variance = np.stack([test.moments(exposed[rows]) for rows, test in tests], axis=1)
        if options.combine != "estimate" or eventless_site:
            return combined_statistic(options, size, (score, variance), None)
        beta, spread = np.stack([test.log_ratio(exposed[rows]) for rows, test in tests], axis=1)
        return combined_statistic(options, size, (score, variance), (beta, spread))

    return statistic
