"""Logistic or Poisson regression on exposure, covariates and site, with a robust score test."""

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from sentinel_spark.methods.base import Method, Parts, SiteLook, cell_level, totals
from sentinel_spark.methods.estimate import Counts, Estimate, number
from sentinel_spark.sequential.null_draws import NullModel, without_arms
from sentinel_spark.stats.cells import group_ids
from sentinel_spark.stats.design import design
from sentinel_spark.stats.glm import Family, GlmFit, fit_glm, mean_of, variance_of
from sentinel_spark.stats.newton import gram, independent_columns, inverse
from sentinel_spark.study.analyses import GeeOptions
from sentinel_spark.study.model import Sharing


class _Regression:
    """Cells, and the covariate patterns that a fit needs. `unit` is 1 for a person in a window, else their days."""

    def __init__(self, cells: pd.DataFrame, terms: list[str], family: Family, by_arm: bool) -> None:
        self.family = family
        self.pattern, first = group_ids(cells, [*terms, "exposed"] if by_arm else terms)
        self.matrix = design(cells, terms, rows=first)
        self.arm = cells["exposed"].to_numpy(float)[first] if by_arm else np.zeros(len(first))
        self.n, self.event = cells["n"].to_numpy(float), cells["event"].to_numpy(float)
        self.unit = cells["time"].to_numpy(float) if family == "poisson" else np.ones(len(cells))
        self.events, self.size = self.by_pattern(self.event), self.by_pattern(self.unit)

    def by_pattern(self, per_person: np.ndarray) -> np.ndarray:
        return np.bincount(self.pattern, self.n * per_person)

    def residuals(self, fit: GlmFit) -> tuple[np.ndarray, np.ndarray]:
        """A person's residual and working weight, for each cell."""
        mean = fit.mean[self.pattern]
        return self.event - self.unit * mean, self.unit * variance_of(mean, self.family)


class _RobustScore:
    """sum(x r) / sqrt(sum((x~ r)^2)), where x~ = x - Z b is exposure's residual under the working weights W.

    r, W and Z come from the fit without exposure, and x is 0 or 1, so every sum is linear in the exposed counts.
    """

    def __init__(self, terms: list[str], family: Family, cells: pd.DataFrame) -> None:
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
        """The score, and its variance (NaN where exposure cannot be told apart from the other terms)."""
        sums = self._linear @ exposed
        b, cross = np.split(sums[2:], 2)
        variance = sums[1] + np.einsum("ij,ij->j", b, self._meat @ b - 2 * cross)
        return sums[0], np.where(self._converged & (variance > 1e-9 * sums[1]), variance, np.nan)

    def __call__(self, exposed: np.ndarray) -> np.ndarray:
        score, variance = self.moments(exposed)
        return score / np.sqrt(variance)


class Gee(Method[GeeOptions]):
    """One logistic or Poisson regression of the outcome on exposure, the covariates and site, with robust errors."""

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

    def site(self, cells: pd.DataFrame, look: SiteLook) -> Parts:
        return {"cells": self.shared_cells(cells, self._terms, look), "totals": totals(cells)}

    def combine(self, parts: Parts) -> Estimate:
        counts, cells, terms = Counts.of(parts["totals"]), parts["cells"], [*self._terms, "site"]
        if counts.obstacle:
            return Estimate(counts, counts.obstacle)
        exposed = (cells["n"] * cells["exposed"]).to_numpy(float)[:, None]
        (score,), (variance,) = _RobustScore(terms, self._family, cells).moments(exposed)
        statistic = number(score / variance**0.5)
        data = _Regression(cells, terms, self._family, by_arm=True)
        full = np.c_[data.matrix, data.arm]
        fit = fit_glm(full, data.events, data.size, self._family)
        estimable = independent_columns(gram(full, data.size))
        result = Estimate(counts, statistic=statistic, parameters=max(len(estimable) - 1, 1))
        result = replace(result, information=number(variance) or 0.0)
        if not fit.converged:
            return replace(result, status="not_converged")
        if statistic is None:
            return replace(result, status="no_overlap")
        if data.matrix.shape[1] not in fit.columns:
            return result.with_infinite_ratio(
                lambda beta: (
                    fit_glm(
                        data.matrix, data.events, data.size, data.family, beta * data.arm
                    ).loglik
                ),
                rises_toward=1 if statistic > 0 else -1,
            )
        r, w = data.residuals(fit)
        x = full[:, fit.columns]
        bread = inverse(gram(x, data.by_pattern(w)))[-1]
        risks = [_average_prediction(data, fit, arm) for arm in (1, 0)]
        result = replace(result, risk_exposed=risks[0], risk_comparator=risks[1])
        return result.with_ratio(fit.beta[-1], bread @ gram(x, data.by_pattern(r**2)) @ bread)

    def null(self, parts: Parts) -> NullModel:
        within = ["entry_look"] if self.options.permute_within == "look" else ["site", "entry_look"]
        statistic = partial(_RobustScore, [*self._terms, "site"], self._family)
        return NullModel(without_arms(parts["cells"]), statistic, within)


def _average_prediction(data: _Regression, fit: GlmFit, arm: int) -> float:
    """The risk, or rate per person-day, with everyone in one arm. Separated cells stay at their limit."""
    predicted = mean_of(data.matrix @ fit.beta[:-1] + arm * fit.beta[-1], data.family)
    return float(np.average(np.where(fit.regular, predicted, fit.mean), weights=data.size))
