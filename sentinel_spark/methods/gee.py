"""Logistic or Poisson regression on exposure, covariates and site, with a robust score test."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from sentinel_spark.methods.base import Method, Parts, SiteLook, cell_level
from sentinel_spark.sequential.null_draws import NullCells, NullModel
from sentinel_spark.stats.cells import AnyCells, Cells, SharedCells, Totals
from sentinel_spark.stats.design import design
from sentinel_spark.stats.estimate import Counts, Estimate, number
from sentinel_spark.stats.glm import Family, GlmFit, fit_glm, mean_of, variance_of
from sentinel_spark.stats.newton import gram, independent_columns, inverse
from sentinel_spark.study.analyses import GeeOptions
from sentinel_spark.study.model import Sharing


class _Regression:
    """Cells, and the covariate patterns that a fit needs.

    `unit` is 1 for a person in a risk window, and otherwise their days at risk.
    """

    def __init__(self, cells: AnyCells, terms: list[str], family: Family, by_arm: bool) -> None:
        self.cells = cells
        self.family = family
        self.pattern, first = cells.groups([*terms, "exposed"] if by_arm else terms)
        self.matrix = design(cells, terms, rows=first)
        self.arm = cells.exposed[first].astype(float) if by_arm else np.zeros(len(first))
        self.unit = cells.time.astype(float) if family == "poisson" else np.ones(len(cells))
        self.events = self.by_pattern(cells.event)
        self.size = self.by_pattern(self.unit)

    def by_pattern(self, per_person: np.ndarray) -> np.ndarray:
        return np.bincount(self.pattern, self.cells.n * per_person)

    def residuals(self, fit: GlmFit) -> tuple[np.ndarray, np.ndarray]:
        """A person's residual and working weight, for each cell."""
        mean = fit.mean[self.pattern]
        return self.cells.event - self.unit * mean, self.unit * variance_of(mean, self.family)

    def profile(self, log_ratio: float) -> float:
        """The log likelihood with exposure's coefficient held."""
        offset = log_ratio * self.arm
        return fit_glm(self.matrix, self.events, self.size, self.family, offset).loglik

    def average_prediction(self, fit: GlmFit, arm: int) -> float:
        """The risk or daily rate with everyone in one arm. Separated cells stay at their limit."""
        predicted = mean_of(self.matrix @ fit.beta[:-1] + arm * fit.beta[-1], self.family)
        return float(np.average(np.where(fit.regular, predicted, fit.mean), weights=self.size))


class _RobustScore:
    """sum(x r) / sqrt(sum((x~ r)^2)), where x~ = x - z b is exposure's residual under weights w.

    The residuals r, working weights w and design z come from the fit without exposure, and x is 0
    or 1, so every sum is linear in the exposed counts.
    """

    def __init__(self, terms: list[str], family: Family, cells: AnyCells) -> None:
        data = _Regression(cells, terms, family, by_arm=False)
        fit = fit_glm(data.matrix, data.events, data.size, family)
        r, w = data.residuals(fit)
        z = data.matrix[:, fit.columns]
        bread = inverse(gram(z, data.by_pattern(w)))
        rows = z[data.pattern].T
        self._meat = gram(z, data.by_pattern(r**2))
        self._linear = np.vstack([r, r**2, bread @ (rows * w), rows * r**2])
        self._converged = fit.converged

    def moments(self, exposed: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The score, and its variance (NaN where exposure cannot be told from the other terms)."""
        sums = self._linear @ exposed
        b, cross = np.split(sums[2:], 2)
        variance = sums[1] + np.einsum("ij,ij->j", b, self._meat @ b - 2 * cross)
        return sums[0], np.where(self._converged & (variance > 1e-9 * sums[1]), variance, np.nan)

    def __call__(self, exposed: np.ndarray) -> np.ndarray:
        score, variance = self.moments(exposed)
        return score / np.sqrt(variance)


@dataclass(frozen=True)
class GeeParts(Parts):
    cells: SharedCells
    """By the model's terms, arm, outcome and time."""
    totals: Totals


class Gee(Method[GeeOptions, GeeParts]):
    """One logistic or Poisson regression of the outcome on exposure, the covariates and site, with
    robust errors.
    """

    parts_type = GeeParts

    @property
    def measure(self) -> str:
        return "rate_ratio" if self.study.time_to_event else "odds_ratio"

    @property
    def _family(self) -> Family:
        return "poisson" if self.study.time_to_event else "binomial"

    @property
    def _terms(self) -> list[str]:
        return [*self.covariates, "entry_look"] if self.options.adjust_for_look else self.covariates

    @property
    def ignores_entry_time(self) -> bool:
        return not self.options.adjust_for_look

    def shares(self, continuous: bool) -> Sharing:
        return cell_level(continuous)

    def site(self, cells: Cells, look: SiteLook) -> GeeParts:
        return GeeParts(self.shared_cells(cells, self._terms, look), Totals.of_cells(cells))

    def combine(self, parts: GeeParts) -> Estimate:
        counts = Counts.of(parts.totals)
        if counts.obstacle:
            return Estimate(counts, counts.obstacle)
        cells = parts.cells
        terms = [*self._terms, "site"]
        exposed = (cells.n * cells.exposed).astype(float)[:, None]
        (score,), (variance,) = _RobustScore(terms, self._family, cells).moments(exposed)
        statistic = number(score / variance**0.5)

        data = _Regression(cells, terms, self._family, by_arm=True)
        full = np.c_[data.matrix, data.arm]
        fit = fit_glm(full, data.events, data.size, self._family)
        estimable = independent_columns(gram(full, data.size))
        result = Estimate(
            counts,
            statistic=statistic,
            parameters=max(len(estimable) - 1, 1),
            information=number(variance) or 0.0,
        )
        if not fit.converged:
            return replace(result, status="not_converged")
        if statistic is None:
            return replace(result, status="no_overlap")
        if data.matrix.shape[1] not in fit.columns:
            return result.with_infinite_ratio(data.profile, 1 if statistic > 0 else -1)

        residual, weight = data.residuals(fit)
        fitted = full[:, fit.columns]
        bread = inverse(gram(fitted, data.by_pattern(weight)))[-1]
        meat = gram(fitted, data.by_pattern(residual**2))
        return replace(
            result.with_ratio(fit.beta[-1], bread @ meat @ bread),
            risk_exposed=data.average_prediction(fit, 1),
            risk_comparator=data.average_prediction(fit, 0),
        )

    def null(self, parts: GeeParts) -> NullModel:
        within = ["entry_look"] if self.options.permute_within == "look" else ["site", "entry_look"]
        statistic = partial(_RobustScore, [*self._terms, "site"], self._family)
        return NullModel(NullCells.merging_arms(parts.cells), statistic, within)
