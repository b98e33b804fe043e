"""A hazard ratio with its score test, from a Cox model on cells."""

from dataclasses import dataclass, replace

import numpy as np

from sentinel_spark.stats.cells import AnyCells
from sentinel_spark.stats.cox import CoxModel
from sentinel_spark.stats.design import by_group, design
from sentinel_spark.stats.estimate import Counts, Estimate, number
from sentinel_spark.stats.exposure_score import ExposureScore
from sentinel_spark.stats.newton import inverse
from sentinel_spark.stats.profile import GRID
from sentinel_spark.stats.risk_sets import RiskSets
from sentinel_spark.stats.sets import Sets

_LEAST_INFORMATION = 1e-4
"""With less, the likelihood is flat because the coefficient is on its way to infinity."""


@dataclass(frozen=True)
class HazardModel:
    """A Cox model's nuisance part: common `terms`, terms that differ by site, and `strata`."""

    terms: tuple[str, ...] = ()
    site_terms: tuple[str, ...] = ()
    strata: tuple[str, ...] = ()

    def _model(self, cells: AnyCells, also: tuple[str, ...] = ()) -> tuple[CoxModel, np.ndarray]:
        """The model, and a cell of each of its patterns, which are split by `also`."""
        site = ("site",) if self.site_terms else ()
        pattern, first = cells.groups([*self.terms, *self.site_terms, *site, *also])
        matrix = design(cells, self.terms, intercept=False, rows=first)
        if self.site_terms:
            own = design(cells, self.site_terms, intercept=False, rows=first)
            matrix = np.c_[matrix, by_group(own, cells.groups(site)[0][first])]
        sets = RiskSets(cells.time, cells.event, cells.n, cells.groups(self.strata)[0])
        return CoxModel(sets, matrix, pattern), first

    def score(self, cells: AnyCells) -> ExposureScore | None:
        return self._model(cells)[0].exposure_score()

    def statistic(self, cells: AnyCells) -> "ExposureScore | Undefined":
        return self.score(cells) or Undefined()

    def estimate(self, cells: AnyCells, counts: Counts) -> Estimate:
        """The hazard ratio with its score test."""
        if counts.obstacle:
            return Estimate(counts, counts.obstacle)
        reduced, first = self._model(cells, ("exposed",))
        without = reduced.fit()
        if not without.converged:
            return Estimate(counts, "not_converged")

        arm = cells.exposed[first].astype(float)
        full = reduced.with_column(arm)
        result = Estimate(counts, "no_overlap", parameters=len(reduced.columns) + 1)
        if len(full.columns) < result.parameters:
            return result
        score, variance, best = full.fit_last(without)
        if np.isnan(variance):
            return result
        statistic = number(score / variance**0.5)
        result = replace(result, status="ok", statistic=statistic, information=variance)

        cross = best.information[-1, :-1]
        information = best.information[-1, -1] - cross @ inverse(best.information[:-1, :-1]) @ cross
        if information < _LEAST_INFORMATION or counts.eventless_arm:
            toward = 1 if score > 0 else -1
            return result.with_infinite_ratio(lambda beta: reduced.fit(beta * arm).loglik, toward)
        if not best.converged:
            return replace(result, status="not_converged")
        return result.with_ratio(best.beta[-1], 1 / information).with_rates()

    def profile(self, cells: AnyCells) -> np.ndarray:
        """The score and information at each of GRID, for cells whose estimate has a statistic."""
        reduced, first = self._model(cells, ("exposed",))
        full = reduced.with_column(cells.exposed[first].astype(float))
        return full.profile(GRID, reduced.fit())


def hazard_ratio_of_sets(sets: Sets, counts: Counts) -> Estimate:
    """From risk sets, by a Cox model of exposure alone."""
    return HazardModel(strata=("stratum",)).estimate(sets.as_cells(), counts)


class Undefined:
    """The statistic of a model that did not converge."""

    def __call__(self, exposed: np.ndarray) -> np.ndarray:
        return np.full(exposed.shape[1], np.nan)
