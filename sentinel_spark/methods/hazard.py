"""What the Cox-based methods share: the adjustment terms, and a hazard ratio with its score test."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from sentinel_spark.methods.estimate import Counts, Estimate, number
from sentinel_spark.stats.cells import group_ids, quantile_strata
from sentinel_spark.stats.cox import CoxModel, ExposureScore, RiskSets
from sentinel_spark.stats.design import by_group, design, spline_basis
from sentinel_spark.stats.newton import inverse
from sentinel_spark.stats.propensity import fit_propensity
from sentinel_spark.study.analyses import Adjustment

SCORE = "propensity score"
QUANTILE = "score stratum"
SPLINES = [f"score spline {index}" for index in range(1, 6)]


def score_columns(adjust: Adjustment, stratified: bool) -> list[str]:
    """The functions of the propensity score that a model uses."""
    adjusting = {"ps_linear": [SCORE], "ps_indicators": [QUANTILE], "ps_splines": SPLINES}.get(adjust, [])
    return [*adjusting, QUANTILE] if stratified and QUANTILE not in adjusting else adjusting


def with_scores(cells: pd.DataFrame, terms: list[str], columns: list[str], strata: int) -> pd.DataFrame:
    """Add `columns`, from a propensity model on `terms`."""
    if not columns:
        return cells
    score, n = fit_propensity(cells, terms).score, cells["n"].to_numpy()
    made = {SCORE: np.round(score, 12), QUANTILE: quantile_strata(score, n, strata)}
    if SPLINES[0] in columns:
        made |= dict(zip(SPLINES, spline_basis(score, n).T, strict=True))
    return cells.assign(**{column: made[column] for column in columns})


@dataclass(frozen=True)
class HazardModel:
    """A Cox model's nuisance part: common `terms`, terms with a coefficient for each site, and strata."""

    terms: tuple[str, ...] = ()
    site_terms: tuple[str, ...] = ()
    strata: tuple[str, ...] = ()

    def _prepare(self, cells: pd.DataFrame) -> tuple[RiskSets, np.ndarray]:
        matrix = design(cells, self.terms, intercept=False)
        if self.site_terms:
            own = design(cells, self.site_terms, intercept=False)
            matrix = np.c_[matrix, by_group(own, group_ids(cells, ["site"])[0])]
        time, event, n = (cells[column].to_numpy() for column in ("time", "event", "n"))
        return RiskSets(time, event, n, group_ids(cells, self.strata)[0]), matrix

    def score(self, cells: pd.DataFrame) -> ExposureScore | None:
        return CoxModel(*self._prepare(cells)).exposure_score()

    def statistic(self, cells: pd.DataFrame) -> "ExposureScore | Undefined":
        return self.score(cells) or Undefined()

    def estimate(self, cells: pd.DataFrame, counts: Counts) -> tuple[Estimate, float]:
        """The hazard ratio with its score test, and the variance of that score (NaN without one)."""
        if counts.obstacle:
            return Estimate(counts, counts.obstacle), np.nan
        sets, matrix = self._prepare(cells)
        x = cells["exposed"].to_numpy(float)
        reduced = CoxModel(sets, matrix)
        test = reduced.exposure_score()
        if test is None:
            return Estimate(counts, "not_converged"), np.nan
        (score,), (variance,) = test.moments((x * sets.n)[:, None])
        result = Estimate(counts, statistic=number(score / variance**0.5), parameters=len(reduced.columns) + 1)
        full = CoxModel(sets, np.c_[reduced.matrix, x])
        if result.statistic is None or len(reduced.columns) not in full.columns:
            return replace(result, status="no_overlap", statistic=None), np.nan
        best = full.fit()
        cross = best.information[-1, :-1]
        information = best.information[-1, -1] - cross @ inverse(best.information[:-1, :-1]) @ cross
        if information < 1e-4 or counts.eventless_arm:
            toward = 1 if score > 0 else -1
            return result.with_infinite_ratio(lambda beta: reduced.fit(beta * x).loglik, toward), variance
        if not best.converged:
            return replace(result, status="not_converged"), variance
        return with_rates(result.with_ratio(best.beta[-1], 1 / information)), variance


class Undefined:
    """The statistic of a model that did not converge."""

    def __call__(self, exposed: np.ndarray) -> np.ndarray:
        return np.full(exposed.shape[1], np.nan)


def with_rates(result: Estimate) -> Estimate:
    """Add the rates per person-day that differ by the hazard ratio and give back the events seen."""
    counts, ratio = result.counts, result.estimate
    assert ratio is not None
    rate = counts.events / (counts.person_days_comparator + ratio * counts.person_days_exposed)
    return replace(result, risk_exposed=rate * ratio, risk_comparator=rate)
