"""The study: one YAML file, validated."""

from datetime import date, timedelta
from typing import Any, Literal

from pydantic import Field

from sentinel_spark.study.analyses import AnyAnalysis
from sentinel_spark.study.base import Section
from sentinel_spark.study.looks import Looks

Sharing = Literal["summaries", "risk_sets", "cells", "person_rows"]


class Labels(Section):
    exposed: str = "Exposed"
    comparator: str = "Comparator"
    outcome: str = "Outcome"


class Data(Section):
    model: Literal["scdm", "omop", "cohort"]
    path: str | None = None
    sites: dict[str, Any] = {}
    lag_days: dict[str, int] = {}
    first_look: dict[str, int] = {}


class FollowUp(Section):
    window: tuple[int, int] | None = None
    max_days: int | None = None


class Covariate(Section):
    cuts: list[float] | None = None


class Study(Section):
    name: str
    labels: Labels = Labels()
    start: date
    seed: int = Field(1, ge=0, lt=2**63)
    sharing: Sharing | None = None
    data: Data
    follow_up: FollowUp
    covariates: dict[str, Covariate] = {}
    looks: Looks
    analyses: dict[str, AnyAnalysis]

    @property
    def time_to_event(self) -> bool:
        return self.follow_up.window is None

    @property
    def cutoffs(self) -> dict[int, date]:
        """Look number -> cutoff date, without the skipped looks."""
        return self.looks.cutoffs(self.start)

    @property
    def site_names(self) -> list[str]:
        """The sites that the study names. Empty when one cohort file's `site` column is left to name them."""
        return sorted(self.data.sites)

    def site_cutoff(self, site: str, look: int) -> date:
        """The last day of complete claims that a site uses at a look."""
        return self.cutoffs[look] - timedelta(self.data.lag_days.get(site, 0))

    def takes_part(self, site: str, look: int) -> bool:
        return look >= self.data.first_look.get(site, 1)

    def protocol(self) -> dict[str, Any]:
        """What was agreed, as JSON values, without anything local to one machine.

        Defaults are left out, so that a release which adds a key does not change a running study's hash.
        """
        agreed = self.model_dump(mode="json", exclude_defaults=True, exclude={"data", "labels", "looks"})
        agreed["looks"] = self.looks.model_dump(mode="json", exclude_defaults=True, exclude={"days", "dates"})
        every_look = self.looks.model_copy(update={"skip": []}).cutoffs(self.start)
        agreed["looks"]["dates"] = [cutoff.isoformat() for cutoff in every_look.values()]
        agreed["sites"] = self.site_names
        agreed["lag_days"] = {site: days for site, days in self.data.lag_days.items() if days}
        agreed["first_look"] = {site: look for site, look in self.data.first_look.items() if look > 1}
        return agreed
