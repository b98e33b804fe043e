"""Cohorts from sites' summaries: covariates, exposure, then an event or else censoring."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from scipy.special import expit, ndtr

from sentinel_spark.errors import InputError
from sentinel_spark.planning.columns import Columns, pick
from sentinel_spark.planning.summary_file import (
    INTERCEPT,
    CensoringModel,
    CovariateModel,
    SiteSummary,
    Weibull,
    missing_parts,
)
from sentinel_spark.planning.thresholding import latent_factor
from sentinel_spark.study import limits
from sentinel_spark.study.base import hint


class SummaryCohorts:
    """`effects` has the hazard ratio of any site that is not to keep its own."""

    def __init__(
        self,
        sites: dict[str, SiteSummary],
        effects: Mapping[str, float],
        covariates: CovariateModel = "chains",
        censoring: CensoringModel = "common_days",
    ) -> None:
        faults = [*missing_parts(sites, covariates, censoring)]
        faults += [
            f"there is no site `{name}`; {hint(name, sites)}"
            for name in effects
            if name not in sites
        ]
        faults += [
            f"site {name} has no hazard ratio of its own; give it an effect"
            for name, site in sites.items()
            if name not in effects and "exposed" not in site.event.ratios
        ]
        if faults:
            raise InputError("\n  ".join(["Cannot simulate from these summaries:", *faults]))
        self.sites = sites
        self.effects = effects
        self.covariates = covariates
        self.censoring = censoring
        self.factors = {
            name: latent_factor(site.margins, site.correlations or {})
            for name, site in sites.items()
            if covariates == "normal"
        }

    def draw(self, rng: np.random.Generator, people: int) -> pd.DataFrame:
        """Site, exposed, event, follow_up_days and the covariates.

        Sites keep their shares of the people.
        """
        running = np.cumsum([0, *(site.people for site in self.sites.values())])
        sizes = np.diff(np.rint(running / running[-1] * people).astype(np.int64))
        frames = [
            self._site(name, int(size), rng) for name, size in zip(self.sites, sizes, strict=True)
        ]
        return pd.concat(frames, ignore_index=True)

    def _site(self, name: str, size: int, rng: np.random.Generator) -> pd.DataFrame:
        site = self.sites[name]
        people = self._covariates(name, size, rng)
        chance = expit(np.log(site.exposure.baseline) + people.log_ratio(site.exposure.ratios))
        exposed = (rng.random(size) < chance).astype(np.int64)
        people = people.with_exposure(exposed)
        ratios = dict(site.event.ratios)
        if name in self.effects:
            ratios["exposed"] = self.effects[name]
        onset = _weibull(site.event.model_copy(update={"ratios": ratios}), people, rng)
        censored = np.minimum(self._censored(site, people, rng), limits.DAYS)
        columns = {
            "site": np.full(size, name, dtype=object),
            "exposed": exposed,
            "event": (onset <= censored).astype(np.int64),
            # To the nearest day, because the models were fitted to whole days as they stand.
            "follow_up_days": np.rint(np.minimum(onset, censored)).clip(1).astype(np.int64),
            **{covariate: people.readable(covariate) for covariate in site.margins},
        }
        return pd.DataFrame(columns)

    def _covariates(self, name: str, size: int, rng: np.random.Generator) -> Columns:
        site = self.sites[name]
        people = Columns(size, site.levels)
        if self.covariates == "normal":
            uniform = ndtr(self.factors[name] @ rng.standard_normal((len(site.margins), size)))
            for (covariate, shares), own in zip(site.margins.items(), uniform, strict=True):
                people.values[covariate] = pick(shares.values(), own)
        elif self.covariates == "bootstrap":
            patterns = site.patterns or []
            drawn = pick((pattern.people for pattern in patterns), rng.random(size))
            for place, (covariate, levels) in enumerate(people.levels.items()):
                of_patterns = np.array([levels.index(one.levels[place]) for one in patterns])
                people.values[covariate] = of_patterns[drawn]
        else:
            for covariate, equations in (site.chain or {}).items():
                terms = Columns(size, people.levels, people.values | {INTERCEPT: np.ones(size)})
                levels = people.levels[covariate]
                log_odds = np.array([terms.predictor(equations.get(level, {})) for level in levels])
                running = np.exp(log_odds - log_odds.max(axis=0)).cumsum(axis=0)
                passed = running[:-1] <= rng.random(size) * running[-1]
                people.values[covariate] = passed.sum(axis=0)
        return people

    def _censored(self, site: SiteSummary, people: Columns, rng: np.random.Generator) -> np.ndarray:
        model = getattr(site.censoring, self.censoring)
        if isinstance(model, Weibull):
            return _weibull(model, people, rng)
        days = np.array([*model.days, np.nan])
        shares = list(model.days.values())
        if model.others is None:
            return days[pick(shares, rng.random(people.size))]
        common = days[pick([*shares, max(0, 1 - sum(shares))], rng.random(people.size))]
        return np.where(np.isnan(common), _weibull(model.others, people, rng), common)


def _weibull(model: Weibull, people: Columns, rng: np.random.Generator) -> np.ndarray:
    noise = np.log(rng.exponential(size=people.size))
    with np.errstate(over="ignore"):
        return np.exp(model.intercept + model.scale * (noise - people.log_ratio(model.ratios)))
