"""The options of each method, and of its boundary."""

from collections.abc import Iterator, Mapping
from datetime import date
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    ValidationInfo,
    model_serializer,
    model_validator,
)

from sentinel_spark.study.base import Day, Section, hint, listed
from sentinel_spark.study.covariates import MISSING_LEVEL, Covariate

MAX_PERMUTATIONS = 10_000_000
Direction = Literal["upper", "lower", "two_sided"]
SiteWeights = Literal["size", "inverse_variance"]
Adjustment = Literal["none", "covariates", "ps_linear", "ps_indicators", "ps_splines"]
Measure = Literal["risk_difference", "risk_ratio", "odds_ratio"]
Resamples = Annotated[int, Field(ge=100, le=100_000)]
Levels = Annotated[list[str], Field(min_length=1), BeforeValidator(listed)]


class PowerShape(Section):
    power: float = Field(ge=0, le=10)


class Boundary(Section):
    kind: Literal["permutation", "exact", "lan_demets"]
    shape: Literal["pocock", "obrien_fleming"] | PowerShape = "pocock"
    alpha: float = Field(0.05, gt=0, lt=0.5)
    direction: Direction = "upper"
    permutations: int = Field(100_000, ge=100, le=MAX_PERMUTATIONS)
    strata: int | None = Field(None, ge=1, le=1000)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.kind == "permutation" and self.permutations * self.alpha < 1:
            raise ValueError(
                "`permutations` must be at least 1 / `alpha`, or no boundary can be found"
            )
        if self.kind != "permutation" and self.shape == PowerShape(power=0):
            raise ValueError("a spending function needs a `power` above 0")
        return self


class Analysis(Section):
    """What every method takes. `outcomes` says which kinds of follow-up the method can analyse."""

    outcomes: ClassVar[tuple[str, ...]] = ("window", "time_to_event")

    method: str
    boundary: Boundary | None = None
    subgroup: dict[str, Annotated[list[str], Field(min_length=1)]] = Field({})

    @model_validator(mode="before")
    @classmethod
    def _shorthand(cls, raw: Any) -> Any:
        """`direction` may stand beside the boundary, and one subgroup level needs no brackets."""
        if not isinstance(raw, dict):
            return raw
        raw = dict(raw)
        if "direction" in raw:
            boundary = raw.get("boundary")
            if not isinstance(boundary, dict) or "direction" in boundary:
                raise ValueError(
                    "`direction` needs a `boundary`, and is given once: beside it or inside it"
                )
            raw["boundary"] = {**boundary, "direction": raw.pop("direction")}
        if isinstance(raw.get("subgroup"), dict):
            raw["subgroup"] = {
                name: levels if isinstance(levels, list) else [levels]
                for name, levels in raw["subgroup"].items()
            }
        return raw

    def faults(self, start: date, covariates: Mapping[str, Covariate]) -> Iterator[str]:
        """Where the method's own options disagree with the rest of the study."""
        return iter(())


class IptwOptions(Analysis):
    outcomes = ("window",)

    method: Literal["iptw"]
    pooled: bool = False
    trim: float = Field(0, ge=0, lt=0.5)
    site_weights: SiteWeights = "size"
    bootstrap: Resamples | None = None


class GeeOptions(Analysis):
    method: Literal["gee"]
    adjust_for_look: bool = False
    permute_within: Literal["site_and_look", "look"] = "site_and_look"


class HazardOptions(Analysis):
    outcomes = ("time_to_event",)

    adjust: Adjustment = "covariates"
    strata: int = Field(10, ge=1, le=1000)
    time_bin_days: int = Field(1, ge=1, le=3660)


class CoxOptions(HazardOptions):
    method: Literal["cox"]
    stratify: Literal["none", "site", "ps"] = "none"
    ps: Literal["site", "pooled"] = "site"

    @model_validator(mode="before")
    @classmethod
    def _score_strata_adjust_by_themselves(cls, raw: Any) -> Any:
        if isinstance(raw, dict) and raw.get("stratify") == "ps":
            return {"adjust": "none", **raw}
        return raw


class SiteMetaOptions(HazardOptions):
    method: Literal["site_meta"]
    site_weights: SiteWeights = "inverse_variance"
    combine: Literal["estimate", "score", "likelihood"] = "estimate"


class MarginalOptions(Analysis):
    outcomes = ("window",)

    measure: Measure = "risk_difference"
    bootstrap: Resamples | None = None


class StandardizedOptions(MarginalOptions):
    method: Literal["standardized"]
    adjust: Literal["covariates", "ps_linear", "ps_indicators", "ps_splines"] = "ps_splines"
    strata: int = Field(10, ge=1, le=1000)


class AiptwOptions(MarginalOptions):
    method: Literal["aiptw"]
    trim: float = Field(0, ge=0, lt=0.5)


class LinearOptions(Analysis):
    outcomes = ("window",)

    method: Literal["linear"]
    weighted: bool = False


class Historical(Section):
    start: Day
    end: Day

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if self.start >= self.end:
            raise ValueError("`start` must come before `end`")
        return self


class ScoreOptions(Analysis):
    """What the methods that form matched sets or strata from a score have in common."""

    score: Literal["propensity", "disease_risk"] = "propensity"
    estimation: Literal["cumulative", "lookwise"] = "cumulative"
    historical: Historical | None = None

    @property
    def forms_sets(self) -> bool:
        return True

    @model_validator(mode="after")
    def _one_way_to_fit(self) -> Self:
        if self.forms_sets and self.historical and self.score != "disease_risk":
            raise ValueError("`historical` needs `score: disease_risk`")
        if self.forms_sets and self.historical and self.estimation == "lookwise":
            raise ValueError("a score fitted on a `historical` period cannot also be `lookwise`")
        if self.boundary and self.boundary.strata:
            raise ValueError(
                "`boundary.strata` does not apply: "
                f"`{self.method}` does not use the boundary's strata"
            )
        return self

    def faults(self, start: date, covariates: Mapping[str, Covariate]) -> Iterator[str]:
        if self.historical and self.historical.end >= start:
            yield f"`historical` must end before the study starts ({start})"


class StratifiedOptions(ScoreOptions):
    method: Literal["stratified"]
    strata: int = Field(10, ge=1, le=1000)


class MatchingOptions(ScoreOptions):
    ratio: int = Field(4, ge=1, le=100)
    fixed_ratio: bool = False
    caliper: Literal["auto"] | Annotated[float, Field(ge=0, le=1)] | None = "auto"
    exact: Annotated[list[str], BeforeValidator(listed)] = Field([])

    def faults(self, start: date, covariates: Mapping[str, Covariate]) -> Iterator[str]:
        yield from super().faults(start, covariates)
        for name in self.exact:
            if name not in covariates:
                yield f"`exact` names `{name}`, which is not a covariate; {hint(name, covariates)}"


class MatchedOptions(MatchingOptions):
    method: Literal["matched"]


class Rate(Section):
    """Expected events in a risk window, or a person-day, of people with the levels in `where`."""

    rate: float = Field(gt=0, lt=1)
    where: dict[str, Levels] = Field({})


def _one_rate(raw: Any) -> Any:
    return [{"rate": raw}] if isinstance(raw, str | int | float) else raw


Rates = Annotated[list[Rate], Field(min_length=1, max_length=10_000), BeforeValidator(_one_rate)]
_MATCHING_KEYS = ("score", "estimation", "ratio", "fixed_ratio", "caliper", "exact")


class MaxSprtOptions(MatchingOptions):
    method: Literal["maxsprt"]
    model: Literal["poisson", "binomial"] = "poisson"
    rates: Rates | None = None

    @property
    def forms_sets(self) -> bool:
        return self.model == "binomial"

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.boundary and self.boundary.kind != "exact":
            raise ValueError(
                "`maxsprt` computes exact critical values; write `boundary: {kind: exact}`"
            )
        if self.forms_sets:
            if self.rates:
                raise ValueError("`rates` is for `model: poisson`")
        elif given := [key for key in _MATCHING_KEYS if key in self.model_fields_set]:
            raise ValueError(f"`{given[0]}` is for matched sets; add `model: binomial`")
        elif (self.rates is None) == (self.historical is None):
            raise ValueError(
                "give either `rates` or `historical`, or else `model: binomial` to use matched sets"
            )
        return self

    @model_serializer(mode="wrap")
    def _own_keys(self, handler: Any) -> dict[str, Any]:
        """Without the other model's keys, which would read as choices that were made."""
        unused = ("rates",) if self.forms_sets else _MATCHING_KEYS
        return {key: value for key, value in handler(self).items() if key not in unused}

    def faults(self, start: date, covariates: Mapping[str, Covariate]) -> Iterator[str]:
        yield from super().faults(start, covariates)
        for rate in self.rates or []:
            for name, levels in rate.where.items():
                if name != "site":
                    yield from _rate_faults(name, levels, covariates)


def _rate_faults(
    name: str, levels: list[str], covariates: Mapping[str, Covariate]
) -> Iterator[str]:
    if name not in covariates:
        advice = hint(name, [*covariates, "site"])
        yield f"`rates` names `{name}`, which is not a covariate; {advice}"
    elif known := covariates[name].level_labels():
        for level in levels:
            if level not in (*known, MISSING_LEVEL):
                yield f"`rates`: `{name}` has no level `{level}`; its levels are {', '.join(known)}"


def _fits_the_study(analysis: Analysis, info: ValidationInfo) -> Analysis:
    """`info.data` has the study's earlier sections, where they are valid."""
    study = info.data or {}
    if {"start", "covariates"} <= study.keys():
        faults = list(analysis.faults(study["start"], study["covariates"]))
        if faults:
            raise ValueError("\n".join(faults))
    poisson = isinstance(analysis, MaxSprtOptions) and not analysis.forms_sets
    if poisson and analysis.boundary and "looks" in study and study["looks"].max_events:
        raise ValueError(
            "a Poisson `maxsprt` tests the count of events, "
            "so `looks.max_events` cannot also set its pace; give `max_sample_size` instead"
        )
    return analysis


AnyAnalysis = Annotated[
    IptwOptions
    | GeeOptions
    | CoxOptions
    | SiteMetaOptions
    | MatchedOptions
    | StratifiedOptions
    | StandardizedOptions
    | AiptwOptions
    | LinearOptions
    | MaxSprtOptions,
    Field(discriminator="method"),
    AfterValidator(_fits_the_study),
]
