"""A site's summary of one look: all that leaves it. No Spark."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date
from typing import Any

import pandas as pd

from sentinel_spark.methods.base.parts import stack_sites
from sentinel_spark.schemas import FORMAT_VERSION
from sentinel_spark.stats.table import Table

WHOLE_STUDY = ""
"""In place of an analysis's name, for the tables that describe the cohort."""
PEOPLE = "people"
SETS = "sets"
"""The names of two of `AnalysisParts`, for those who handle a summary's tables by name."""

Key = tuple[str, str]
"""An analysis, and the name of one of its parts."""
Tables = dict[Key, pd.DataFrame]

SMALL = 10
_COUNT_COLUMNS = {
    "n",
    "people",
    "count",
    "censored",
    "at_risk",
    "at_risk_exposed",
    "events",
    "events_exposed",
}


class FramesOnDemand(Mapping[Key, pd.DataFrame]):
    """A summary's tables that stay arrays until a frame is asked for, as no simulation does."""

    def __init__(self, tables: Mapping[Key, Table]) -> None:
        self.tables = tables

    def __getitem__(self, key: Key) -> pd.DataFrame:
        return self.tables[key].frame()

    def __iter__(self) -> Iterator[Key]:
        return iter(self.tables)

    def __len__(self) -> int:
        return len(self.tables)


@dataclass(frozen=True)
class Summary:
    """All that leaves a site at one look.

    `tables` has the `CohortParts`, and for each analysis its `AnalysisParts` and its method's own.
    `covariates` says of each whether it is a category, a flag or continuous. `earlier` holds the
    digests of the site's earlier packets, which this one builds on. `roster` lists the sites in a
    shared cohort file. `ever_removed` says that a refresh has taken someone out of the site's
    cohort, at this look or an earlier one.
    """

    study: str
    site: str
    look: int
    cutoff: date
    tables: Mapping[Key, pd.DataFrame]
    covariates: dict[str, str]
    protocol: dict[str, Any] = field(default_factory=dict)
    sharing: dict[str, str] = field(default_factory=dict)
    earlier: dict[int, str] = field(default_factory=dict)
    inputs: dict[str, str] = field(default_factory=dict)
    roster: list[str] = field(default_factory=list)
    ever_removed: bool = False
    digest: str = ""
    format_version: int = FORMAT_VERSION

    def parts_of(self, analysis: str) -> dict[str, Table]:
        """One analysis's tables, by name."""
        keys = [key for key in self.tables if key[0] == analysis]
        if isinstance(self.tables, FramesOnDemand):
            return {key[1]: self.tables.tables[key] for key in keys}
        return {key[1]: Table.from_frame(self.tables[key]) for key in keys}

    def contents(self) -> pd.DataFrame:
        """For each table: its rows, and how many of them hold a count from 1 to SMALL."""
        rows = []
        for (analysis, part), table in self.tables.items():
            names = [column for column in table if column in _COUNT_COLUMNS]
            counts = table[names].select_dtypes("integer")
            small = int(((counts >= 1) & (counts <= SMALL)).any(axis=1).sum())
            rows.append((analysis, self.sharing.get(analysis, ""), part, len(table), small))
        return pd.DataFrame(rows, columns=["analysis", "shares", "table", "rows", "small_cells"])


def stacked(summaries: Sequence[Summary], analysis: str) -> dict[str, Table]:
    """Each of an analysis's parts, from every site that has it."""
    return stack_sites({summary.site: summary.parts_of(analysis) for summary in summaries})
