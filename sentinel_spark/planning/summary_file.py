"""The file of summaries from which a site's cohort can be imitated."""

import os
from collections.abc import Iterator, Sequence
from itertools import combinations
from pathlib import Path
from typing import Annotated, Literal

from pydantic import Field, PositiveInt, ValidationError

from sentinel_spark.errors import InputError
from sentinel_spark.inputs.yaml_file import read_mapping, refuse
from sentinel_spark.planning.terms import MAX_COVARIATES, Ratio, Shares, term_faults
from sentinel_spark.study import limits
from sentinel_spark.study.base import Name, Section, Text, hint
from sentinel_spark.study.covariates import CovariateName
from sentinel_spark.study.messages import describe

CovariateModel = Literal["chains", "normal", "bootstrap"]
CensoringModel = Literal["common_days", "simple", "covariates"]
INTERCEPT = "intercept"


class Logistic(Section):
    baseline: Ratio
    ratios: dict[Text, Ratio] = Field({})


class Weibull(Section):
    """log(days) = intercept + scale * (W - log hazard ratio), with exp(W) a unit exponential."""

    intercept: float
    scale: Ratio
    ratios: dict[Text, Ratio] = Field({})


class CommonDays(Section):
    days: dict[Annotated[int, Field(ge=1, le=limits.DAYS)], Annotated[float, Field(gt=0, le=1)]]
    others: Weibull | None = None


class CensoringModels(Section):
    simple: Weibull | None = None
    common_days: CommonDays | None = None
    covariates: Weibull | None = None


class Pattern(Section):
    levels: list[Name]
    people: PositiveInt


class SiteSummary(Section):
    """`chain` is covariate -> each level but the first -> term -> log odds against the first."""

    people: PositiveInt
    margins: dict[CovariateName, Shares] = Field({}, max_length=MAX_COVARIATES)
    correlations: dict[Name, dict[Name, Annotated[float, Field(ge=-1, le=1)]]] | None = None
    chain: dict[Name, dict[Name, dict[Text, float]]] | None = None
    patterns: list[Pattern] | None = Field(None, min_length=1)
    exposure: Logistic
    event: Weibull
    censoring: CensoringModels
    notes: list[Text] = Field([])

    @property
    def levels(self) -> dict[str, list[str]]:
        return {name: list(shares) for name, shares in self.margins.items()}

    def faults(self) -> Iterator[str]:
        levels = self.levels
        common = self.censoring.common_days
        yield from term_faults("exposure.ratios", self.exposure.ratios, levels)
        models = {
            "event": self.event,
            "censoring.simple": self.censoring.simple,
            "censoring.covariates": self.censoring.covariates,
            "censoring.common_days.others": common.others if common else None,
        }
        for where, model in models.items():
            if model:
                yield from term_faults(f"{where}.ratios", model.ratios, levels | {"exposed": []})
        if common and (total := sum(common.days.values())) > 1 + 1e-4:
            yield "censoring.common_days.days: the shares add up to more than 1"
        elif common and total < 1 - 1e-4 and not common.others:
            yield (
                "censoring.common_days: needs `others`, "
                "since the shares of `days` add up to less than 1"
            )
        yield from self._correlation_faults()
        yield from self._chain_faults()
        for number, pattern in enumerate(self.patterns or (), 1):
            pairs = zip(pattern.levels, levels.values(), strict=True)
            if len(pattern.levels) != len(levels) or any(one not in own for one, own in pairs):
                yield (
                    f"patterns[{number}].levels: needs one level of each covariate, "
                    "in the order of `margins`"
                )

    def _correlation_faults(self) -> Iterator[str]:
        if self.correlations is None:
            return
        given = [(first, second) for first, row in self.correlations.items() for second in row]
        for first, second in given:
            if first == second or {first, second} - self.margins.keys():
                yield (
                    f"correlations.{first}.{second}: "
                    "must name two different covariates of `margins`"
                )
        for first, second in combinations(self.margins, 2):
            if given.count((first, second)) + given.count((second, first)) != 1:
                yield f"correlations: give that of `{first}` and `{second}` once"

    def _chain_faults(self) -> Iterator[str]:
        if self.chain is None:
            return
        levels = self.levels
        earlier: dict[str, list[str]] = {INTERCEPT: []}
        yield from (f"chain: lacks `{name}`" for name in levels if name not in self.chain)
        for name, equations in self.chain.items():
            if name not in levels:
                yield f"chain.{name}: is not in `margins`; {hint(name, levels)}"
                continue
            if set(equations) != set(levels[name][1:]):
                yield (
                    f"chain.{name}: needs an equation for each level but the first: "
                    f"{', '.join(levels[name][1:])}"
                )
            for level, coefficients in equations.items():
                yield from term_faults(f"chain.{name}.{level}", coefficients, earlier)
            earlier[name] = levels[name]


class SummaryFile(Section):
    source: Text | None = None
    sites: dict[Name, SiteSummary] = Field(min_length=1, max_length=limits.SITES)


def load_summaries(paths: Sequence[str | os.PathLike[str]]) -> dict[str, SiteSummary]:
    """The sites of every file, in order of name."""
    sites: dict[str, SiteSummary] = {}
    for path in paths:
        raw, faults = read_mapping(Path(path), "the key sites")
        try:
            own = SummaryFile.model_validate(raw).sites
        except ValidationError as failure:
            refuse(path, [*faults, *describe(SummaryFile, failure)])
        faults += [f"sites.{name}.{fault}" for name, site in own.items() for fault in site.faults()]
        faults += [f"sites.{name}: is also in an earlier file" for name in own if name in sites]
        if faults:
            refuse(path, faults)
        sites |= own
    first = min(sites)
    for name, site in sites.items():
        if odd := sorted(site.margins.keys() ^ sites[first].margins.keys()):
            raise InputError(
                f"The covariate `{odd[0]}` is summarised at only one of the sites {first} and "
                f"{name}."
            )
    return dict(sorted(sites.items()))


def missing_parts(
    sites: dict[str, SiteSummary], covariates: CovariateModel, censoring: CensoringModel
) -> Iterator[str]:
    """What the summaries lack for this way of simulating."""
    part = {"chains": "chain", "normal": "correlations", "bootstrap": "patterns"}[covariates]
    advice = "; `summarize --patterns` writes them" if part == "patterns" else ""
    for name, site in sites.items():
        if getattr(site, part) is None:
            yield f"site {name} has no `{part}`, which covariates by `{covariates}` need{advice}"
        if getattr(site.censoring, censoring) is None:
            yield (
                f"site {name} has no censoring model `{censoring}`; "
                f"{hint('', _censoring_models(site))}"
            )


def _censoring_models(site: SiteSummary) -> list[str]:
    return [name for name, model in site.censoring if model is not None]
