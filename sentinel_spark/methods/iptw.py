"""Risk differences by inverse probability of treatment weighting, stratified by site."""

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from sentinel_spark.methods.base import Method, Parts, SiteLook, cell_level, totals
from sentinel_spark.methods.bootstrap import by_site, with_bootstrap
from sentinel_spark.methods.estimate import DAYS, Counts, Estimate
from sentinel_spark.sequential.look import Look
from sentinel_spark.sequential.null_draws import EXPOSED, NullModel, Statistic, without_arms
from sentinel_spark.stats.cells import collapse, group_ids
from sentinel_spark.stats.intervals import newcombe
from sentinel_spark.stats.propensity import Propensity, fit_propensity
from sentinel_spark.stats.weighting import inverse_weights, weighted_risks
from sentinel_spark.study.analyses import IptwOptions
from sentinel_spark.study.model import Sharing

_RISKS = ["risk_exposed", "risk_comparator", "variance", "effective_exposed", "effective_comparator"]


class Iptw(Method[IptwOptions]):
    """The difference in risk between the arms, after weighting each person by the inverse of their chance of
    getting the treatment that they got, so that both arms resemble the whole cohort.
    """

    measure = "risk_difference"

    def shares(self, continuous: bool) -> Sharing:
        return cell_level(continuous) if self.options.pooled or self.options.bootstrap else "summaries"

    @property
    def _terms(self) -> list[str]:
        return [*self.covariates, "entry_look"]

    def site(self, cells: pd.DataFrame, look: SiteLook) -> Parts:
        parts = {} if self.options.pooled else self._weigh(cells, self._terms)
        if self.options.pooled or self.options.bootstrap:
            parts["cells"] = collapse(cells, [*self._terms, "exposed", "event"], ["n", DAYS])
        return parts

    def weights(self, cells: pd.DataFrame) -> tuple[str, np.ndarray] | None:
        if self.options.pooled:
            return None
        return "weights", inverse_weights(cells, fit_propensity(cells, self._terms), self.options.trim)[0]

    def _weigh(self, cells: pd.DataFrame, terms: list[str]) -> Parts:
        """The weighted risks, and the counts of the people who have a valid weight."""
        propensity = fit_propensity(cells, terms)
        status = score_status(cells, propensity)
        risks = weighted_risks(cells, propensity, self.options.trim) if status == "ok" else [np.nan] * len(_RISKS)
        kept = cells[propensity.overlap & (status == "ok")]
        blocks = [column for column in ("site", "entry_look") if column in terms]
        return {
            "risks": pd.DataFrame([{"status": status, "n": kept["n"].sum(), **dict(zip(_RISKS, risks, strict=True))}]),
            "counts": collapse(kept, [*blocks, "exposed", "event"], ["n", DAYS]),
            "totals": totals(cells),
        }

    def _summaries(self, parts: Parts) -> Parts:
        if not self.options.pooled:
            return parts
        pooled = self._weigh(parts["cells"], [*self._terms, "site"])
        return pooled | {"risks": pooled["risks"].assign(site="")}

    def combine(self, parts: Parts) -> Estimate:
        parts = self._summaries(parts)
        sites = parts["risks"]
        status = sites["status"].to_numpy()
        if self.options.site_weights == "inverse_variance" and (sites["variance"] > 0).any():
            # A site without events has an estimated variance of 0, and would take all the weight.
            status = np.where(sites["variance"] == 0, "no_events", status)
        if (status != "ok").all():
            return Estimate(Counts.of(parts["totals"]), min(status))
        left_out = {site: why for site, why in zip(sites["site"], status, strict=True) if why != "ok"}
        sites = sites[status == "ok"]
        counts = Counts.of(parts["counts"][~parts["counts"]["site"].isin(left_out)])
        if counts.obstacle or not sites["variance"].sum() > 0:
            return Estimate(counts, counts.obstacle or "no_variation", sites_left_out=left_out)

        share = sites["n"].to_numpy(float) if self.options.site_weights == "size" else 1 / sites["variance"].to_numpy()
        share /= share.sum()
        risk1, risk0, variance, size1, size0 = sites[_RISKS].to_numpy().T
        exposed, comparator, spread = float(share @ risk1), float(share @ risk0), float(share**2 @ variance)
        result = Estimate(
            counts,
            statistic=(exposed - comparator) / spread**0.5,
            risk_exposed=exposed,
            risk_comparator=comparator,
            sites_left_out=left_out,
        ).with_difference(exposed - comparator, spread)
        if not counts.eventless_arm:
            return result
        # The sandwich gives an arm with no events no variance at all, so its interval would be too narrow.
        low, high = newcombe(exposed, 1 / (share**2 @ (1 / size1)), comparator, 1 / (share**2 @ (1 / size0)))
        return replace(result, status=counts.eventless_arm, ci_low=float(low), ci_high=float(high))

    def refine(self, parts: Parts, estimate: Estimate, look: Look) -> Estimate:
        def refit(cells: pd.DataFrame) -> Estimate:
            weigh = partial(self._weigh, terms=self._terms)
            return self.combine({"cells": cells} if self.options.pooled else by_site(cells, weigh))

        return with_bootstrap(estimate, self.measure, parts, refit, self.options.bootstrap, look)

    def null(self, parts: Parts) -> NullModel:
        cells = without_arms(self._summaries(parts)["counts"].drop(columns=DAYS))
        return NullModel(cells, partial(permuted_difference, self.options.pooled, self.options.site_weights))


def score_status(cells: pd.DataFrame, propensity: Propensity) -> str:
    """`ok`, or why the propensity score gives nobody a valid weight."""
    if cells["exposed"].nunique() == 1:
        return "one_arm"
    if not propensity.fit.converged:
        return "not_converged"
    return "ok" if propensity.overlap.any() else "no_overlap"


def permuted_difference(pooled: bool, site_weights: str, cells: pd.DataFrame) -> Statistic:
    """RD / SE when each score is its block's share exposed, e, and so is known rather than estimated.

    Each arm's weights then add up to the number of people N, and all else that is needed of a draw is the sum of
    the weights, and of their squares, over the exposed events.
    """
    block = group_ids(cells, ["site", "entry_look"])[0]
    site = group_ids(cells, [] if pooled else ["site"])[0]
    n, event = cells["n"].to_numpy(float), cells["event"].to_numpy(float)
    e = (np.bincount(block, cells[EXPOSED].to_numpy()) / np.bincount(block, n))[block]
    member = (site == np.arange(site.max() + 1)[:, None]) & (e > 0) & (e < 1)
    member = member[member.any(axis=1)]
    e = np.where((e > 0) & (e < 1), e, 0.5)
    w1, w0 = member / e, member / (1 - e)
    linear = np.vstack([w1, w1**2, w0, w0**2]) * event
    size, all1, all0, events0, squares0 = (
        (weight @ n)[:, None] for weight in (member, w1, w0, w0 * event, w0**2 * event)
    )

    def statistic(exposed: np.ndarray) -> np.ndarray:
        sum1, square1, moved, moved_square = np.split(linear @ exposed, 4)
        risk1, risk0 = sum1 / size, (events0 - moved) / size
        spread1 = square1 * (1 - 2 * risk1) + risk1**2 * all1
        spread0 = (squares0 - moved_square) * (1 - 2 * risk0) + risk0**2 * all0
        variance = np.where(spread1 + spread0 > 1e-9, (spread1 + spread0) / size**2, 0)
        with np.errstate(divide="ignore", invalid="ignore"):
            weight = size if site_weights == "size" else np.where(variance > 0, 1 / variance, 0)
            total = (weight**2 * variance).sum(axis=0)
            return np.where(total > 0, (weight * (risk1 - risk0)).sum(axis=0) / np.sqrt(total), np.nan)

    return statistic
