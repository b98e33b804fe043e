"""The study: one YAML file, validated."""

from datetime import date, timedelta
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field

from sentinel_spark.errors import InputError
from sentinel_spark.study import limits
from sentinel_spark.study.analyses import AnyAnalysis
from sentinel_spark.study.base import Day, Name, Section, Text
from sentinel_spark.study.codes import CodeSet
from sentinel_spark.study.cohort_rules import CohortRules, FollowUp
from sentinel_spark.study.covariates import Covariate, CovariateName
from sentinel_spark.study.data import Data
from sentinel_spark.study.looks import Looks

Sharing = Literal["summaries", "risk_sets", "cells", "person_rows"]
EVERY_SITE = "*"
_EMPTY_IF_NULL = BeforeValidator(lambda raw: {} if raw is None else raw)
Covariates = dict[CovariateName, Annotated[Covariate, _EMPTY_IF_NULL]]


class Labels(Section):
    exposed: Text = "Exposed"
    comparator: Text = "Comparator"
    outcome: Text = "Outcome"
    event: Text | None = None
    no_event: Text | None = None


class Study(Section):
    """Made by `load_study` or `study_from_dict`, which also check one section against another."""

    name: Name
    labels: Labels = Labels()
    start: Day
    seed: int = Field(1, ge=0, lt=2**63)
    sharing: Sharing | None = None
    data: Data
    codes: Annotated[dict[Name, CodeSet], _EMPTY_IF_NULL] = Field({}, max_length=limits.CODE_SETS)
    cohort: CohortRules | None = None
    follow_up: FollowUp
    covariates: Annotated[Covariates, _EMPTY_IF_NULL] = Field({}, max_length=limits.COVARIATES)
    looks: Looks
    analyses: dict[Name, AnyAnalysis] = Field(min_length=1, max_length=limits.ANALYSES)

    @property
    def time_to_event(self) -> bool:
        return self.follow_up.window is None

    @property
    def information_in_events(self) -> bool:
        """Whether the correlation between looks comes from their events, not their people."""
        return self.time_to_event or self.looks.max_events is not None

    @property
    def cutoffs(self) -> dict[int, date]:
        """Look number -> cutoff date, without the skipped looks."""
        return self.looks.cutoffs(self.start)

    @property
    def site_names(self) -> list[str]:
        """The sites that the study names. Empty if a cohort file's `site` column names them."""
        return sorted(self.data.sites)

    def require_sites(self, sites: list[str]) -> None:
        """Refuse a site that the study's own list lacks."""
        if self.data.sites and (unknown := sorted(set(sites) - set(self.data.sites))):
            raise InputError(
                f"the study has no site `{unknown[0]}`; its sites are {', '.join(self.site_names)}"
            )

    def site_cutoff(self, site: str, look: int) -> date:
        """The last day of complete claims that a site uses at a look."""
        return self.looks.cutoff(self.start, look) - timedelta(self.data.lag(site))

    def takes_part(self, site: str, look: int) -> bool:
        return look >= self.data.first_look.get(site, 1)

    def protocol(self) -> dict[str, Any]:
        """What was agreed, as JSON values, without anything local to one machine.

        Defaults are left out, so that a release which adds a key does not change a running study's
        hash.
        """
        agreed = self.model_dump(
            mode="json", exclude_defaults=True, exclude={"data", "labels", "looks"}
        )
        agreed["looks"] = self.looks.model_dump(
            mode="json", exclude_defaults=True, exclude={"days", "dates"}
        )
        every_look = self.looks.every_cutoff(self.start)
        agreed["looks"]["dates"] = [cutoff.isoformat() for cutoff in every_look.values()]
        agreed["sites"] = self.site_names
        lags = self.data.lag_days
        if isinstance(lags, int):
            lags = dict.fromkeys(self.site_names or [EVERY_SITE], lags)
        agreed["lag_days"] = {site: days for site, days in lags.items() if days}
        agreed["first_look"] = {
            site: look for site, look in self.data.first_look.items() if look > 1
        }
        return agreed
