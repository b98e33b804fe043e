"""What a site has stored: each look's people, and the packet made from them.

The people are written first, marked with their build. The packet's commit then says which build counts. So a run
that is killed, or that loses to another, leaves only rows that no packet names, and the next run removes them.
"""

from dataclasses import dataclass
from functools import reduce
from operator import or_

import pandas as pd
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F
from pyspark.sql.types import DataType, StringType

from sentinel_spark.store.packets import Summary, unpack
from sentinel_spark.store.schemas import FORMAT_VERSION, require_readable, table
from sentinel_spark.store.warehouse import Warehouse


@dataclass(frozen=True)
class Stored:
    site: str
    look: int
    attempt: int
    study_hash: str
    build: str


def _is(entries: list[Stored], *columns: str) -> Column:
    """True for the rows that agree with any of `entries` in `columns`."""
    groups: dict[tuple[object, ...], list[str]] = {}
    for entry in entries:
        groups.setdefault(tuple(getattr(entry, column) for column in columns), []).append(
            entry.site
        )
    tests = (
        reduce(
            lambda test, pair: test & (F.col(pair[0]) == pair[1]),
            zip(columns, values, strict=True),
            F.col("site").isin(sites),
        )
        for values, sites in groups.items()
    )
    return reduce(or_, tests, F.lit(False))


def covariate_column(name: str, is_text: bool, stored: dict[str, DataType]) -> str:
    """A covariate's column in `cohort`: its own name, unless another study has taken that for the other type."""
    existing = stored.get(name.lower())
    if existing is None or isinstance(existing, StringType) == is_text:
        return name
    return f"_{name}_{'text' if is_text else 'number'}"


class SiteStore:
    def __init__(self, warehouse: Warehouse) -> None:
        self.warehouse = warehouse
        self.refresh()

    def refresh(self) -> None:
        self._rows = self.warehouse.fetch("site_summaries")
        require_readable(max(self._rows["format_version"], default=0), "The warehouse")
        current = self._rows[["site", "look", "attempt", "study_hash", "build"]].drop_duplicates(
            ["look", "site"], keep="last"
        )
        self.entries = [Stored(*row) for row in current.astype(object).itertuples(index=False)]

    def of(self, site: str) -> dict[int, Stored]:
        """The site's packets by look, in order."""
        return {entry.look: entry for entry in self.entries if entry.site == site}

    def packets(self, entries: list[Stored]) -> dict[str, bytes]:
        if not entries:
            return {}
        rows = self.warehouse.fetch(
            "site_summaries", _is(entries, "look", "attempt"), ["site", "packet"]
        )
        return dict(zip(rows["site"], rows["packet"], strict=True))

    def summaries(self, entries: list[Stored]) -> dict[str, Summary]:
        return {
            site: unpack(packet, f"The stored packet of {site}")
            for site, packet in self.packets(entries).items()
        }

    def people(self, entries: list[Stored], is_text: dict[str, bool]) -> DataFrame:
        """The rows of `cohort` behind the packets, with the covariates of `is_text` under their own names."""
        rows = self.warehouse.read("cohort").where(_is(entries, "look", "build"))
        stored = {field.name.lower(): field.dataType for field in rows.schema}
        covariates = []
        for name, text in is_text.items():
            column = covariate_column(name, text, stored)
            absent = F.lit(None).cast("string" if text else "double")
            covariates.append((F.col(column) if column.lower() in stored else absent).alias(name))
        return rows.select(*table("cohort").types, *covariates)

    def save_people(self, people: DataFrame, look: int, build: str) -> None:
        fixed = table("cohort").types
        marked = people.withColumns(
            {"study": F.lit(self.warehouse.study), "look": F.lit(look), "build": F.lit(build)}
        )

        def rows() -> DataFrame:
            stored = {
                field.name.lower(): field.dataType
                for field in self.warehouse.whole("cohort").schema
            }
            covariates = [
                F.col(field.name).alias(
                    covariate_column(field.name, isinstance(field.dataType, StringType), stored)
                )
                for field in people.schema
                if field.name not in fixed
            ]
            return marked.select(
                *(F.col(name).cast(kind) for name, kind in fixed.items()), *covariates
            )

        self.warehouse.append("cohort", rows, [look, build])

    def save_packets(self, entries: list[Stored], packets: dict[str, bytes]) -> None:
        """Commit the packets, unless another run has stored any for this look since `refresh`. Then refresh.

        The write's version is the number of rows seen plus one, which makes Delta's check a compare-and-swap.
        """
        rows = pd.DataFrame([vars(entry) | {"packet": packets[entry.site]} for entry in entries])
        rows = rows.assign(study=self.warehouse.study, format_version=FORMAT_VERSION)
        look = entries[0].look
        seen = int((self._rows["look"] == look).sum())
        self.warehouse.append_rows(
            "site_summaries", table("site_summaries").arrow(rows), look, seen + 1
        )
        self.refresh()

    def tidy(self, entries: list[Stored]) -> None:
        """Remove the people of these sites and looks that belong to another build."""
        strays = _is(entries, "look") & ~_is(entries, "look", "build")
        if not self.warehouse.read("cohort").where(strays).isEmpty():
            self.warehouse.delete("cohort", strays)
