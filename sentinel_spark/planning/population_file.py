"""A scenario's `population`: people described by shares and ratios."""

from collections.abc import Iterator
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from sentinel_spark.planning.terms import MAX_COVARIATES, Levels, Ratio, Shares, term_faults
from sentinel_spark.study import limits
from sentinel_spark.study.base import Section, Text
from sentinel_spark.study.covariates import CovariateName

Probability = Annotated[float, Field(gt=0, lt=1)]
Ratios = Annotated[dict[Text, Ratio], Field(max_length=1_000)]


def _one_of(section: Section, *keys: str) -> None:
    if sum(getattr(section, key) is not None for key in keys) != 1:
        others = ", ".join(f"`{key}`" for key in keys[:-1])
        raise ValueError(f"give one of {others} and `{keys[-1]}`")


class Distribution(Section):
    share: Probability | None = None
    levels: Shares | None = None
    uniform: list[float] | None = None
    normal: list[float] | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        _one_of(self, "share", "levels", "uniform", "normal")
        ends = self.uniform
        if ends is not None and (len(ends) != 2 or ends[0] >= ends[1]):
            raise ValueError("`uniform` takes the lowest value and the highest, as in [35, 65]")
        if self.normal is not None and (len(self.normal) != 2 or self.normal[1] <= 0):
            raise ValueError("`normal` takes a mean and a standard deviation, as in [50, 5]")
        return self


class Exposure(Section):
    share: Probability | None = None
    baseline: Ratio | None = None
    link: Literal["logit", "log"] = "logit"
    delay_days: int = Field(0, ge=-limits.DAYS, le=limits.DAYS)
    ratios: Ratios = Field({})

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        _one_of(self, "share", "baseline")
        return self


class Outcome(Section):
    risk: Probability | None = None
    overall_risk: Probability | None = None
    baseline: Ratio | None = None
    effect: Literal["risk_ratio", "odds_ratio", "hazard_ratio"]
    shape: float = Field(1, ge=0.05, le=10)
    claim_delay_days: float = Field(0, ge=0, le=limits.DAYS)
    ratios: Ratios = Field({})

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        _one_of(self, "risk", "overall_risk", "baseline")
        if self.overall_risk and self.effect == "risk_ratio":
            raise ValueError(
                "a `risk_ratio` multiplies the risk without exposure; give `risk`, "
                "not `overall_risk`"
            )
        return self


class Censoring(Section):
    shape: float = Field(ge=0.05, le=100)
    days: Ratio
    time_ratios: Ratios = Field({})


class History(Section):
    """Comparators who entered evenly over the days before the study."""

    people: int = Field(ge=1, le=10_000_000)
    days: int = Field(ge=2, le=7_000)


class Population(Section):
    sites: Shares = Field({"all": 1.0})
    covariates: dict[CovariateName, Distribution] = Field({}, max_length=MAX_COVARIATES)
    exposure: Exposure
    outcome: Outcome
    censoring: Censoring | None = None
    history: History | None = None

    @property
    def levels(self) -> dict[str, list[str]]:
        return {name: list(own.levels or ()) for name, own in self.covariates.items()}

    def faults(self, time_to_event: bool | None) -> Iterator[str]:
        """`time_to_event` is None if the scenario's `follow_up` is itself at fault."""
        known = {"years": [], "season": [], **self.levels, "site": list(self.sites), "look": []}
        yield from term_faults("population.exposure.ratios", self.exposure.ratios, known)
        yield from term_faults("population.outcome.ratios", self.outcome.ratios, known)
        if self.censoring:
            terms = self.censoring.time_ratios
            with_arm: Levels = known | {"exposed": []}
            yield from term_faults("population.censoring.time_ratios", terms, with_arm)
            if time_to_event is False:
                yield "population.censoring: a risk `window` has no censoring"
        if time_to_event is False and self.outcome.shape != 1:
            yield "population.outcome.shape: a risk `window` has no hazard to shape"
        is_hazard = self.outcome.effect == "hazard_ratio"
        if time_to_event and not is_hazard:
            yield "population.outcome.effect: must be `hazard_ratio` for time to event"
        if time_to_event is False and is_hazard:
            yield "population.outcome.effect: must be `risk_ratio` or `odds_ratio` for a window"
