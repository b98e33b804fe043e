"""Cohorts from a scenario's `population`, with intercepts solved to give its shares and risks."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.optimize import brentq
from scipy.special import expit, logit, ndtri
from scipy.stats import qmc

from sentinel_spark.errors import InputError
from sentinel_spark.look.in_memory import LateClaims
from sentinel_spark.planning.columns import Columns, cohort_frame, pick
from sentinel_spark.planning.population_file import Distribution, Population
from sentinel_spark.planning.scenario_file import START, Scenario
from sentinel_spark.study import limits

_POINTS = 2**16
"""Sobol points, over which the population's averages are taken."""
_DAY = "entry day"
_CENSORING = "censoring draw"


@dataclass(frozen=True)
class Truth:
    """What an estimate should find, by measure.

    `conditional` compares people with the same covariates.
    """

    conditional: dict[str, float]
    marginal: dict[str, float]


def entry_days(scenario: Scenario, uniform: np.ndarray) -> np.ndarray:
    """Evenly from day 1, or at the pace of the looks' expected sizes."""
    days = scenario.last_entry_days
    sizes = scenario.study.looks.expected_sizes
    if not sizes:
        delay = abs(scenario.population.exposure.delay_days) if scenario.population else 0
        days = [scenario.entry_days or days[-1] - delay]
        sizes = [1]
    return 1 + np.interp(uniform * sizes[-1], [0, *sizes], [0, *days]).astype(np.int64)


class PopulationCohorts:
    def __init__(self, scenario: Scenario, population: Population, effect: float) -> None:
        self.scenario = scenario
        self.population = population
        self.dimensions = 3 + len(population.covariates)
        everyone = self._people(qmc.Sobol(self.dimensions, seed=0).random(_POINTS).T)
        self.exposure_intercept = self._solve_exposure(everyone)
        risk = self._average_risk(everyone)
        self.intercept, self.log_effect = self._solve_outcome(risk, effect)
        if scenario.study.time_to_event:
            self.truth = Truth({"hazard_ratio": effect, "rate_ratio": effect}, {})
            return
        exposed, comparator = (risk(self.intercept, self.log_effect, arm) for arm in (1, 0))
        marginal = {"risk_difference": exposed - comparator, "risk_ratio": exposed / comparator}
        marginal["odds_ratio"] = float(np.exp(logit(exposed) - logit(comparator)))
        self.truth = Truth({"odds_ratio": float(np.exp(self.log_effect))}, marginal)

    def draw(self, rng: np.random.Generator) -> tuple[pd.DataFrame, LateClaims | None]:
        people = self._people(rng.random((self.dimensions, self.scenario.people)))
        chance = self._exposure(people, self.exposure_intercept)
        exposed = (rng.random(people.size) < chance).astype(np.int64)
        parts = [self._followed(rng, self._delayed(people, exposed), exposed)]
        if history := self.population.history:
            earlier = self._people(rng.random((self.dimensions, history.people)))
            earlier = self._entering(earlier, -rng.integers(1, history.days + 1, history.people))
            parts.append(self._followed(rng, earlier, np.zeros(history.people, dtype=np.int64)))
        columns = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
        day = columns.pop(_DAY)
        days_otherwise = columns.pop(_CENSORING)
        late = None
        if mean := self.population.outcome.claim_delay_days:
            delay = np.rint(rng.exponential(mean, len(day)))
            late = LateClaims(columns["follow_up_days"] + delay, days_otherwise)
        return cohort_frame(pd.DataFrame(columns), START, day), late

    def _followed(
        self, rng: np.random.Generator, people: Columns, exposed: np.ndarray
    ) -> dict[str, np.ndarray]:
        """A cohort's columns, the entry day, and what follow-up would be with no event."""
        model = self.population.outcome
        predictor = self.intercept + self.log_effect * exposed + people.log_ratio(model.ratios)
        if window := self.scenario.study.follow_up.window:
            event = rng.random(people.size) < expit(predictor)
            onset = censored = np.full(people.size, window[1])
        else:
            onset = (rng.exponential(size=people.size) / np.exp(predictor)) ** (1 / model.shape)
            censored = self._censored(people, exposed)
            event = onset <= censored
        return {
            "site": people.readable("site"),
            "exposed": exposed,
            "event": event.astype(np.int64),
            "follow_up_days": _whole_days(np.minimum(onset, censored)),
            **{name: people.readable(name) for name in self.population.covariates},
            _DAY: people.values[_DAY],
            _CENSORING: _whole_days(censored),
        }

    def _people(self, uniform: np.ndarray) -> Columns:
        """From rows of uniform draws: for the site, entry, censoring, and then each covariate."""
        population = self.population
        values = {"site": pick(population.sites.values(), uniform[0]), _CENSORING: uniform[2]}
        for name, own in zip(population.covariates, uniform[3:], strict=True):
            values[name] = _covariate(population.covariates[name], own)
        levels = population.levels | {"site": list(population.sites)}
        people = Columns(uniform.shape[1], levels, values)
        return self._entering(people, entry_days(self.scenario, uniform[1]))

    def _entering(self, people: Columns, day: np.ndarray) -> Columns:
        """`season` runs from -0.5 to 0.5, so that its ratio is that of the peak to the trough."""
        years = day / 365.25
        calendar = {"years": years, "season": np.sin(2 * np.pi * years) / 2}
        calendar = {
            name: values
            for name, values in calendar.items()
            if name not in self.population.covariates
        }
        calendar |= {_DAY: day, "look": 1 + np.searchsorted(self.scenario.last_entry_days, day)}
        return replace(people, values=people.values | calendar)

    def _delayed(self, people: Columns, exposed: np.ndarray) -> Columns:
        """The exposed enter later than they otherwise would; with a negative delay, the others."""
        delay = self.population.exposure.delay_days
        if not delay:
            return people
        is_later = exposed == (delay > 0)
        return self._entering(people, people.values[_DAY] + abs(delay) * is_later)

    def _exposure(self, people: Columns, intercept: float) -> np.ndarray:
        model = self.population.exposure
        predictor = intercept + people.log_ratio(model.ratios)
        return expit(predictor) if model.link == "logit" else np.exp(predictor)

    def _censored(self, people: Columns, exposed: np.ndarray | int) -> np.ndarray:
        model = self.population.censoring
        if model is None:
            return np.full(people.size, float(limits.DAYS))
        days = model.days * (-np.log1p(-people.values[_CENSORING])) ** (1 / model.shape)
        time_ratio = np.exp(people.with_exposure(exposed).log_ratio(model.time_ratios))
        return np.minimum(days * time_ratio, limits.DAYS)

    def _solve_exposure(self, everyone: Columns) -> float:
        model = self.population.exposure
        if model.baseline:
            intercept = float(np.log(model.baseline))
        else:
            intercept = _solve(
                lambda b: self._exposure(everyone, b).mean(),
                model.share,
                "population.exposure.share",
            )
        if (highest := self._exposure(everyone, intercept).max()) > 1:
            raise InputError(
                "population.exposure: with `link: log` the chance of exposure reaches "
                f"{highest:.3g}. Lower the share or the ratios, or use `link: logit`."
            )
        return intercept

    def _average_risk(self, everyone: Columns) -> Callable[[float, float, int | None], float]:
        """The share with an event by the last look: with all in one arm, or (None) in their own."""
        study = self.scenario.study
        model = self.population.outcome
        predictor = everyone.log_ratio(model.ratios)
        chance = self._exposure(everyone, self.exposure_intercept)
        available = (max(study.cutoffs.values()) - START).days - everyone.values[_DAY]
        available = available.clip(0, study.follow_up.max_days)
        followed = [
            np.minimum(self._censored(everyone, arm), available) ** model.shape for arm in (0, 1)
        ]

        def risk(intercept: float, log_effect: float, arm: int | None) -> float:
            def within(arm: int) -> np.ndarray:
                own = intercept + log_effect * arm + predictor
                if study.time_to_event:
                    return -np.expm1(-np.exp(own.clip(max=100)) * followed[arm])
                return expit(own)

            if arm is None:
                return float(np.mean(chance * within(1) + (1 - chance) * within(0)))
            return float(np.mean(within(arm)))

        return risk

    def _solve_outcome(
        self, risk: Callable[[float, float, int | None], float], effect: float
    ) -> tuple[float, float]:
        model = self.population.outcome
        log_effect = float(np.log(effect))
        if model.baseline:
            intercept = float(np.log(model.baseline))
        elif model.risk:
            intercept = _solve(lambda b: risk(b, 0, 0), model.risk, "population.outcome.risk")
        else:
            intercept = _solve(
                lambda b: risk(b, log_effect, None), model.overall_risk, "population.outcome"
            )
        if model.effect == "risk_ratio" and effect != 1:
            wanted = effect * risk(intercept, 0, 0)
            where = f"effects: a risk ratio of {effect:g}"
            log_effect = _solve(lambda b: risk(intercept, b, 1), wanted, where)
        return intercept, log_effect


def _whole_days(days: np.ndarray) -> np.ndarray:
    return np.ceil(days).clip(1).astype(np.int64)


def _covariate(distribution: Distribution, uniform: np.ndarray) -> np.ndarray:
    if distribution.levels:
        return pick(distribution.levels.values(), uniform)
    if distribution.uniform:
        lowest, highest = distribution.uniform
        return lowest + uniform * (highest - lowest)
    if distribution.normal:
        mean, std_dev = distribution.normal
        return mean + std_dev * ndtri(uniform.clip(1e-16))
    return (uniform < distribution.share).astype(float)


def _solve(average: Callable[[float], float], wanted: float | None, where: str) -> float:
    assert wanted is not None

    def excess(coefficient: float) -> float:
        return min(average(coefficient), 2) - wanted

    with np.errstate(over="ignore"):
        if not average(-200) < wanted < average(200):
            raise InputError(
                f"{where}: no coefficient gives a probability of {wanted:.3g}. Check the ratios."
            )
        return float(brentq(excess, -200, 200, xtol=1e-12))
