"""Risk differences by inverse probability of treatment weighting, stratified by site."""

from functools import partial

import numpy as np
import pandas as pd

from sentinel_spark.adjustment.propensity import Propensity, fit_propensity
from sentinel_spark.adjustment.weighting import inverse_weights, weighted_risks
from sentinel_spark.methods.base import Method, Parts, SiteLook, cell_level, totals
from sentinel_spark.methods.bootstrap import by_site, with_bootstrap
from sentinel_spark.methods.estimate import Counts, Estimate
from sentinel_spark.methods.two_risks import TwoRisks
from sentinel_spark.sequential.look import Look
from sentinel_spark.sequential.null_draws import EXPOSED, NullModel, Statistic, without_arms
from sentinel_spark.stats.cells import DAYS, collapse, group_ids
from sentinel_spark.stats.frames import arrays, column_of, frame_of, take, without
from sentinel_spark.study.analyses import IptwOptions
from sentinel_spark.study.model import Sharing

_RISKS = [
    "risk_exposed",
    "risk_comparator",
    "variance",
    "effective_exposed",
    "effective_comparator",
]


class Iptw(Method[IptwOptions]):
    """The difference in risk between the arms, after weighting each person by the inverse of their chance of
    getting the treatment that they got, so that both arms resemble the whole cohort.
    """

    measure = "risk_difference"

    def shares(self, continuous: bool) -> Sharing:
        return (
            cell_level(continuous) if self.options.pooled or self.options.bootstrap else "summaries"
        )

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
        return "weights", inverse_weights(
            cells, fit_propensity(cells, self._terms), self.options.trim
        )[0]

    def _weigh(self, cells: pd.DataFrame, terms: list[str]) -> Parts:
        """The weighted risks, and the counts of the people who have a valid weight."""
        propensity = fit_propensity(cells, terms)
        status = score_status(cells, propensity)
        risks = (
            weighted_risks(cells, propensity, self.options.trim)
            if status == "ok"
            else [np.nan] * len(_RISKS)
        )
        blocks = [column for column in ("site", "entry_look") if column in terms]
        kept = take(
            cells, propensity.overlap & (status == "ok"), [*blocks, "exposed", "event", "n", DAYS]
        )
        row = {
            "status": np.array([status], dtype=object),
            "n": column_of(kept, "n").sum(keepdims=True),
        }
        return {
            "risks": frame_of(row | dict(zip(_RISKS, np.array(risks)[:, None], strict=True))),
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
        site, status, n, *risks = arrays(parts["risks"], "site", "status", "n", *_RISKS)
        variance = risks[_RISKS.index("variance")]
        if self.options.site_weights == "inverse_variance" and (variance > 0).any():
            # A site without events has an estimated variance of 0, and would take all the weight.
            status = np.where(variance == 0, "no_events", status)
        used = status == "ok"
        if not used.any():
            return Estimate(Counts.of(parts["totals"]), min(status))
        left_out, counted = dict(zip(site[~used], status[~used], strict=True)), parts["counts"]
        counts = Counts.of(counted[~counted["site"].isin(left_out)] if left_out else counted)
        risk1, risk0, variance, size1, size0 = (values[used] for values in risks)
        if counts.obstacle or not variance.sum() > 0:
            return Estimate(counts, counts.obstacle or "no_variation", sites_left_out=left_out)

        share = n[used].astype(float) if self.options.site_weights == "size" else 1 / variance
        share /= share.sum()
        two = TwoRisks.of_sites(
            np.c_[risk1, risk0], np.c_[size1, size0], share, float(share**2 @ variance)
        )
        exposed, comparator = two.risks.tolist()
        result = Estimate(
            counts, risk_exposed=exposed, risk_comparator=comparator, sites_left_out=left_out
        )
        result = two.tested(result, exposed - comparator, self.boundary_kind == "lan_demets")
        return two.with_difference(result, exposed - comparator)

    def refine(self, parts: Parts, estimate: Estimate, look: Look) -> Estimate:
        def refit(cells: pd.DataFrame) -> Estimate:
            weigh = partial(self._weigh, terms=self._terms)
            return self.combine({"cells": cells} if self.options.pooled else by_site(cells, weigh))

        return with_bootstrap(estimate, self.measure, parts, refit, self.options.bootstrap, look)

    def null(self, parts: Parts) -> NullModel:
        cells = without_arms(without(self._summaries(parts)["counts"], DAYS))
        return NullModel(
            cells, partial(permuted_difference, self.options.pooled, self.options.site_weights)
        )


def score_status(cells: pd.DataFrame, propensity: Propensity) -> str:
    """`ok`, or why the propensity score gives nobody a valid weight."""
    if np.ptp(column_of(cells, "exposed")) == 0:
        return "one_arm"
    if not propensity.fit.converged:
        return "not_converged"
    return "ok" if propensity.overlap.any() else "no_overlap"


def permuted_difference(pooled: bool, site_weights: str, cells: pd.DataFrame) -> Statistic:
    """RD / SE when each score is its block's share exposed, e, and so is known rather than estimated.

    Each arm's weights then add up to the number of people N, and all else that is needed of a draw is the sum of
    the weights, and of their squares, over the exposed events.
    """
    n, event, arm, entry_look = arrays(cells, "n", "event", EXPOSED, "entry_look")
    site = group_ids(cells, ["site"])[0]
    block = site * (entry_look.max() + 1) + entry_look
    e = np.bincount(block, arm)[block] / np.bincount(block, n)[block]
    mixed = (e > 0) & (e < 1)
    member = mixed[None] if pooled else (site == np.arange(site.max() + 1)[:, None]) & mixed
    member = member[member.any(axis=1)]
    e = np.where(mixed, e, 0.5)
    size = (member @ n)[:, None]
    w1, w0 = member / (e * size), member / ((1 - e) * size)
    all1, all0 = ((weight @ n)[:, None] / size for weight in (w1, w0))
    # Rows: each arm's risk, then each arm's sum of squared weights over its events; a site's comparators are the rest.
    (cases,) = event.nonzero()
    linear = np.array([w1, -w0, w1**2, -(w0**2)])[:, :, cases]
    constant = -np.minimum(linear, 0) @ n[cases, None]
    everyone, least = np.array([all1, all0]), 1e-9 / size**2
    linear = linear.reshape(4 * len(member), len(cases))

    def statistic(exposed: np.ndarray) -> np.ndarray:
        sums = (linear @ exposed[cases]).reshape(4, len(member), exposed.shape[1])
        sums += constant
        risk, squares = sums[:2], sums[2:]
        spread = risk * everyone
        spread -= 2 * squares
        spread *= risk
        spread += squares
        variance, difference = spread[0] + spread[1], risk[0] - risk[1]
        informative = variance > least
        variance *= informative
        if site_weights == "size":
            top, total = size[:, 0] @ difference, size[:, 0] ** 2.0 @ variance
        else:
            weight = np.divide(1, variance, out=np.zeros_like(variance), where=informative)
            top, total = (weight * difference).sum(axis=0), weight.sum(axis=0)
        return top / np.sqrt(np.where(total > 0, total, np.nan))

    return statistic
