"""What the Cox-based methods share: the adjustment terms, and a hazard ratio with its score test."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from sentinel_spark.adjustment.propensity import fit_propensity
from sentinel_spark.adjustment.quantile_strata import quantile_strata
from sentinel_spark.methods.estimate import Counts, Estimate, number
from sentinel_spark.stats.cells import group_ids
from sentinel_spark.stats.cox import CoxModel, ExposureScore
from sentinel_spark.stats.design import by_group, design, spline_basis
from sentinel_spark.stats.frames import arrays, column_of, with_columns
from sentinel_spark.stats.newton import inverse
from sentinel_spark.stats.profile import GRID
from sentinel_spark.stats.risk_sets import RiskSets
from sentinel_spark.study.analyses import Adjustment

SCORE = "propensity score"
QUANTILE = "score stratum"
SPLINES = [f"score spline {index}" for index in range(1, 6)]


def score_columns(adjust: Adjustment, stratified: bool) -> list[str]:
    """The functions of the propensity score that a model uses."""
    adjusting = {"ps_linear": [SCORE], "ps_indicators": [QUANTILE], "ps_splines": SPLINES}.get(
        adjust, []
    )
    return [*adjusting, QUANTILE] if stratified and QUANTILE not in adjusting else adjusting


def with_scores(
    cells: pd.DataFrame, terms: list[str], columns: list[str], strata: int
) -> pd.DataFrame:
    """Add `columns`, from a propensity model on `terms`."""
    if not columns:
        return cells
    propensity = fit_propensity(cells, terms)
    score = propensity.score
    n = column_of(cells, "n")
    made = {SCORE: np.round(score, 12), QUANTILE: quantile_strata(propensity.logit, n, strata)}
    if SPLINES[0] in columns:
        made |= dict(zip(SPLINES, spline_basis(score, n).T, strict=True))
    return with_columns(cells, {column: made[column] for column in columns})


@dataclass(frozen=True)
class HazardModel:
    """A Cox model's nuisance part: common `terms`, terms with a coefficient for each site, and strata."""

    terms: tuple[str, ...] = ()
    site_terms: tuple[str, ...] = ()
    strata: tuple[str, ...] = ()

    def _model(
        self, cells: pd.DataFrame, also: tuple[str, ...] = ()
    ) -> tuple[CoxModel, np.ndarray]:
        """The model, and a cell of each of its patterns, which are split by `also`."""
        site = ("site",) if self.site_terms else ()
        pattern, first = group_ids(cells, [*self.terms, *self.site_terms, *site, *also])
        matrix = design(cells, self.terms, intercept=False, rows=first)
        if self.site_terms:
            own = design(cells, self.site_terms, intercept=False, rows=first)
            matrix = np.c_[matrix, by_group(own, group_ids(cells, site)[0][first])]
        time, event, n = arrays(cells, "time", "event", "n")
        return CoxModel(
            RiskSets(time, event, n, group_ids(cells, self.strata)[0]), matrix, pattern
        ), first

    def score(self, cells: pd.DataFrame) -> ExposureScore | None:
        return self._model(cells)[0].exposure_score()

    def statistic(self, cells: pd.DataFrame) -> "ExposureScore | Undefined":
        return self.score(cells) or Undefined()

    def estimate(self, cells: pd.DataFrame, counts: Counts) -> Estimate:
        """The hazard ratio with its score test."""
        if counts.obstacle:
            return Estimate(counts, counts.obstacle)
        reduced, first = self._model(cells, ("exposed",))
        x, without = column_of(cells, "exposed")[first].astype(float), reduced.fit()
        if not without.converged:
            return Estimate(counts, "not_converged")
        full, result = (
            reduced.with_column(x),
            Estimate(counts, "no_overlap", parameters=len(reduced.columns) + 1),
        )
        if len(full.columns) < len(reduced.columns) + 1:
            return result
        score, variance, best = full.fit_last(without)
        if np.isnan(variance):
            return result
        result = replace(
            result, status="ok", statistic=number(score / variance**0.5), information=variance
        )
        cross = best.information[-1, :-1]
        information = best.information[-1, -1] - cross @ inverse(best.information[:-1, :-1]) @ cross
        if information < 1e-4 or counts.eventless_arm:
            toward = 1 if score > 0 else -1
            return result.with_infinite_ratio(lambda beta: reduced.fit(beta * x).loglik, toward)
        if not best.converged:
            return replace(result, status="not_converged")
        return with_rates(result.with_ratio(best.beta[-1], 1 / information))

    def profile(self, cells: pd.DataFrame) -> np.ndarray:
        """The score and information at each log hazard ratio of GRID, for cells whose estimate has a statistic."""
        reduced, first = self._model(cells, ("exposed",))
        full = reduced.with_column(column_of(cells, "exposed")[first].astype(float))
        return full.profile(GRID, reduced.fit())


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
