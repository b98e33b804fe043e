"""A scenario: who enters, the effects to try, and the study that watches them."""

import hashlib
import json
import os
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import date, timedelta
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, TypeAdapter, ValidationError, field_validator

from sentinel_spark import __version__
from sentinel_spark.errors import InputError
from sentinel_spark.inputs.study_file import study_from_dict
from sentinel_spark.inputs.yaml_file import read_mapping, refuse
from sentinel_spark.planning.population_file import Population
from sentinel_spark.planning.summary_file import (
    CensoringModel,
    CovariateModel,
    SiteSummary,
    load_summaries,
    missing_parts,
)
from sentinel_spark.study.base import Name, Section, Text, hint, listed
from sentinel_spark.study.cohort_rules import FollowUp
from sentinel_spark.study.messages import describe
from sentinel_spark.study.model import Study

START = date(1820, 1, 1)
"""A look is held only once its cutoff has passed, as even the latest has from this day."""
MAX_PEOPLE = 10_000_000
MAX_REPLICATES = 1_000_000
_STUDY_KEYS = ("follow_up", "covariates", "looks", "analyses")


class Summaries(Section):
    files: Annotated[list[Text], Field(min_length=1), BeforeValidator(listed)]
    covariates: CovariateModel = "chains"
    censoring: CensoringModel = "common_days"


class HistoricalDays(Section):
    days: int = Field(ge=2, le=7_000)


class ScenarioFile(Section):
    """The last four sections are a study's, and are checked as a study's."""

    name: Name
    seed: int = Field(1, ge=0, lt=2**63)
    replicates: int = Field(1_000, ge=1, le=MAX_REPLICATES)
    effects: Annotated[
        list[Annotated[float, Field(ge=0.001, le=1_000)]],
        Field(min_length=1, max_length=100),
        BeforeValidator(listed),
    ]
    population: Population | None = None
    summaries: Summaries | None = None
    entry_days: int | None = Field(None, ge=1)
    people: int | None = Field(None, ge=1, le=MAX_PEOPLE)
    follow_up: Any = None
    covariates: Any = None
    looks: Any = None
    analyses: Any = None

    @field_validator("effects")
    @classmethod
    def _distinct(cls, effects: list[float]) -> list[float]:
        if len(set(effects)) < len(effects):
            raise ValueError("an effect is given twice")
        return sorted(effects)


@dataclass(frozen=True)
class Scenario:
    """People come from `population`, or else from `sites` in the way that `summaries` says."""

    name: str
    seed: int
    replicates: int
    effects: list[float]
    population: Population | None
    summaries: Summaries | None
    sites: dict[str, SiteSummary]
    entry_days: int | None
    study: Study
    uptake: int | None = None
    """The file's `people`: how many really enter, where that is not the number planned."""

    @property
    def people(self) -> int:
        looks = self.study.looks
        return self.uptake or (looks.expected_sizes[-1] if looks.expected_sizes else self.size)

    @property
    def size(self) -> int:
        """The sample size that results are listed under, and that a search varies."""
        looks = self.study.looks
        return looks.max_sample_size or self.uptake or (looks.expected_sizes or [0])[-1]

    @property
    def last_entry_days(self) -> list[int]:
        """For each look, skipped or not, the last day on which someone can enter and be in it."""
        return [day - self.study.follow_up.due_day for day in self.study.looks.days or ()]

    def resized(self, size: int) -> Self:
        """The same calendar, with uptake and the planned sizes scaled to another sample size."""

        def scaled(count: int) -> int:
            return max(1, count * size // self.size)

        looks = self.study.looks
        sizes = {
            "max_sample_size": looks.max_sample_size and scaled(looks.max_sample_size),
            "max_events": looks.max_events and scaled(looks.max_events),
            "expected_sizes": looks.expected_sizes and list(map(scaled, looks.expected_sizes)),
        }
        study = self.study.model_copy(update={"looks": looks.model_copy(update=sizes)})
        return replace(self, study=study, uptake=self.uptake and scaled(self.uptake))

    def fingerprint(self, analysis: str) -> str:
        """A hash of all that decides an analysis's replicates.

        The order of keys counts, since it orders the draws.
        """
        parts = [
            __version__,
            self.seed,
            self.entry_days,
            self.uptake,
            self.population and self.population.model_dump(mode="json"),
            self.summaries and self.summaries.model_dump(exclude={"files"}),
            {
                name: site.model_dump(mode="json", exclude={"notes"})
                for name, site in self.sites.items()
            },
            self.study.model_dump(mode="json", include={"follow_up", "covariates", "looks"}),
            [analysis, self.study.analyses[analysis].model_dump(mode="json")],
        ]
        return hashlib.sha256(json.dumps(parts).encode()).hexdigest()


def load_scenario(path: str | os.PathLike[str]) -> Scenario:
    keys = "the keys name, effects, population, follow_up, looks and analyses"
    raw, faults = read_mapping(Path(path), keys)
    return _build(raw, Path(path).parent, str(path), faults)


def scenario_from_dict(raw: dict[str, Any], folder: Path = Path(".")) -> Scenario:
    return _build(raw, folder, "The scenario", [])


def _build(raw: dict[str, Any], folder: Path, source: str, faults: list[str]) -> Scenario:
    file = None
    try:
        file = ScenarioFile.model_validate(raw)
    except ValidationError as failure:
        faults += describe(ScenarioFile, failure)
    if (raw.get("population") is None) == (raw.get("summaries") is None):
        faults.append("give either `population` or `summaries`")
    population = _valid(Population, raw.get("population"))
    summaries = _valid(Summaries, raw.get("summaries"))
    follow_up = _valid(FollowUp, raw.get("follow_up"))
    time_to_event = follow_up and follow_up.window is None
    levels: dict[str, list[str]] | None = None
    sites: dict[str, SiteSummary] = {}
    if population:
        levels = population.levels
        faults += population.faults(time_to_event)
    elif summaries:
        sites = _sites(summaries, folder, time_to_event, faults)
        levels = _every_level(sites) if sites else None
    study = _study(_with_historical_dates(raw, population, faults), levels, faults)
    if faults or not (file and study):
        refuse(source, faults)
    scenario = Scenario(
        name=file.name,
        seed=file.seed,
        replicates=file.replicates,
        effects=file.effects,
        population=population,
        summaries=summaries,
        sites=sites,
        entry_days=file.entry_days,
        study=study,
        uptake=file.people,
    )
    if faults := [*_calendar_faults(scenario)]:
        refuse(source, faults)
    return scenario


def _valid(kind: Any, raw: Any) -> Any:
    with suppress(ValidationError):
        return TypeAdapter(kind).validate_python(raw)
    return None


def _sites(
    summaries: Summaries, folder: Path, time_to_event: bool | None, faults: list[str]
) -> dict[str, SiteSummary]:
    if time_to_event is False:
        faults.append("summaries: they describe time to event; write `follow_up: {max_days: ...}`")
    try:
        sites = load_summaries([folder / os.path.expanduser(file) for file in summaries.files])
    except InputError as error:
        faults.append(f"summaries.files: {error}")
        return {}
    lacking = missing_parts(sites, summaries.covariates, summaries.censoring)
    faults += [f"summaries: {lack}" for lack in lacking]
    return sites


def _every_level(sites: dict[str, SiteSummary]) -> dict[str, list[str]]:
    names = next(iter(sites.values())).margins
    return {
        name: sorted({level for site in sites.values() for level in site.margins[name]})
        for name in names
    }


def _with_historical_dates(
    raw: dict[str, Any], population: Population | None, faults: list[str]
) -> dict[str, Any]:
    """A scenario has no calendar, so a historical period is given as days before the start."""
    if not isinstance(raw.get("analyses"), dict):
        return raw
    history = population.history if population else None
    analyses = dict(raw["analyses"])
    for name, analysis in analyses.items():
        if not (isinstance(analysis, dict) and analysis.get("historical")):
            continue
        period = _valid(HistoricalDays, analysis["historical"])
        if not history:
            faults.append(
                f"analyses.{name}.historical: nobody enters before the study starts; "
                "give `population.history`"
            )
        elif not period or period.days > history.days:
            faults.append(
                f"analyses.{name}.historical: write {{days: N}}, with N from 2 to {history.days}"
            )
        start = START - timedelta(period.days if period else 2)
        analyses[name] = analysis | {"historical": {"start": start, "end": START - timedelta(1)}}
    return raw | {"analyses": analyses}


def _study(
    raw: dict[str, Any], levels: dict[str, list[str]] | None, faults: list[str]
) -> Study | None:
    """`levels` has the generator's covariates, if it is valid.

    The study adjusts for them all unless it names some.
    """
    sections = {key: raw[key] for key in _STUDY_KEYS if key in raw}
    covariates = sections.setdefault("covariates", dict.fromkeys(levels or ()))
    if levels is not None and isinstance(covariates, dict):
        sections["covariates"] = dict(covariates)
        for name, own in covariates.items():
            if name not in levels:
                faults.append(
                    f"covariates.{name}: the generator makes no such covariate; "
                    f"{hint(name, levels)}"
                )
            elif levels[name] and isinstance(own, dict) and "cuts" in own:
                faults.append(f"covariates.{name}: is a category, and takes no `cuts`")
            elif levels[name] and isinstance(own, dict | None):
                sections["covariates"][name] = {**(own or {}), "categorical": True}
    try:
        study = study_from_dict(
            {"name": "scenario", "start": START, "data": {"model": "cohort"}} | sections
        )
    except InputError as error:
        faults += (line.strip() for line in str(error).splitlines()[1:])
        return None
    faults += _study_faults(study, levels or {})
    return study


def _study_faults(study: Study, levels: dict[str, list[str]]) -> Iterator[str]:
    if study.looks.dates:
        yield "looks.dates: a scenario has no calendar; give `days`"
    if (study.looks.max_sample_size or 0) > MAX_PEOPLE:
        yield (
            "looks.max_sample_size: a replicate is held in memory, "
            f"and the limit is {MAX_PEOPLE:,} people"
        )
    for name, analysis in study.analyses.items():
        for covariate, wanted in analysis.subgroup.items():
            known = levels.get(covariate, [])
            for level in (level for level in wanted if known and level not in known):
                yield (
                    f"analyses.{name}.subgroup: `{covariate}` has no level `{level}`; "
                    f"{hint(level, known)}"
                )


def _calendar_faults(scenario: Scenario) -> Iterator[str]:
    days = scenario.last_entry_days
    delay = abs(scenario.population.exposure.delay_days) if scenario.population else 0
    if not 0 < scenario.people <= MAX_PEOPLE:
        yield f"people: say how many enter, up to {MAX_PEOPLE:,}; `looks.max_events` does not"
    if delay >= days[-1] > 0:
        yield "population.exposure.delay_days: the later arm would enter after the last look"
    if days[0] < 1:
        yield (
            "looks.days: nobody can have been followed by the first look; "
            f"move it {1 - days[0]} or more days later"
        )
    elif scenario.entry_days and scenario.study.looks.expected_sizes:
        yield "entry_days: `looks.expected_sizes` already says when people enter; give one of them"
    elif scenario.entry_days and scenario.entry_days > days[-1]:
        yield f"entry_days: people who enter after day {days[-1]} would be in no look"
