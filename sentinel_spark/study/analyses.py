"""The options of each method, and of its boundary."""

from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import Field, model_validator

from sentinel_spark.study.base import Section

MAX_PERMUTATIONS = 10_000_000
Direction = Literal["upper", "lower", "two_sided"]
SiteWeights = Literal["size", "inverse_variance"]
Adjustment = Literal["none", "covariates", "ps_linear", "ps_indicators", "ps_splines"]


class PowerShape(Section):
    power: float = Field(ge=0, le=10)


class Boundary(Section):
    kind: Literal["permutation", "exact", "lan_demets"]
    shape: Literal["pocock", "obrien_fleming"] | PowerShape = "pocock"
    alpha: float = Field(0.05, gt=0, lt=0.5)
    direction: Direction = "upper"
    permutations: int = Field(100_000, ge=100, le=MAX_PERMUTATIONS)
    strata: int = Field(10, ge=1, le=1000)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.kind == "permutation" and self.permutations * self.alpha < 1:
            raise ValueError("`permutations` must be at least 1 / `alpha`, or no boundary can be found")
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
            if not isinstance(raw.get("boundary"), dict) or "direction" in raw["boundary"]:
                raise ValueError("`direction` needs a `boundary`, and is given once: beside it or inside it")
            raw["boundary"] = {**raw["boundary"], "direction": raw.pop("direction")}
        if isinstance(raw.get("subgroup"), dict):
            raw["subgroup"] = {k: v if isinstance(v, list) else [v] for k, v in raw["subgroup"].items()}
        return raw


class IptwOptions(Analysis):
    outcomes = ("window",)

    method: Literal["iptw"]
    pooled: bool = False
    trim: float = Field(0, ge=0, lt=0.5)
    site_weights: SiteWeights = "size"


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
        return {"adjust": "none", **raw} if isinstance(raw, dict) and raw.get("stratify") == "ps" else raw


class SiteMetaOptions(HazardOptions):
    method: Literal["site_meta"]
    site_weights: SiteWeights = "inverse_variance"
    combine: Literal["estimate", "score"] = "estimate"


AnyAnalysis = Annotated[IptwOptions | GeeOptions | CoxOptions | SiteMetaOptions, Field(discriminator="method")]
