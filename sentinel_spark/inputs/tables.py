"""Every site's claims as one set of canonical DataFrames."""

import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial, reduce
from typing import Any
from urllib.parse import unquote

from py4j.protocol import Py4JJavaError
from pyspark.errors import PySparkException
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F
from pyspark.sql import types as T

from sentinel_spark.errors import InputError
from sentinel_spark.inputs import notes, siblings, spellings
from sentinel_spark.inputs.canonical import ANCESTORS, MAPPINGS, Mapping
from sentinel_spark.inputs.columns import FAULTS, NEEDS_ORDER, Cells, clean_text, stored_as_number
from sentinel_spark.inputs.renaming import Renaming, types_of
from sentinel_spark.inputs.sources import open_table
from sentinel_spark.inputs.visits import with_settings
from sentinel_spark.study.layouts import LAYOUTS, is_date
from sentinel_spark.study.model import Study
from sentinel_spark.study.patterns import OMOP

_PERSON = {"scdm": "patid", "omop": "person_id"}


@dataclass(frozen=True)
class Needs:
    """The canonical tables that one site must have, those read if it has them, and those that need a setting."""

    required: frozenset[str]
    optional: frozenset[str]
    settings: frozenset[str]


@dataclass
class Table:
    """One site's table, as it is stored."""

    site: str
    kind: str
    model: str
    name: str
    headers: dict[str, str]
    parts: list[DataFrame]
    version: str
    size: int | None
    date_order: str | None
    mixed_order: bool = False
    unread: list[str] = field(default_factory=list)
    """Columns that look like further codes."""

    @property
    def mapping(self) -> Mapping:
        return MAPPINGS[self.model][self.kind]

    @property
    def unread_note(self) -> str:
        return f"{notes.UNREAD_COLUMNS}: {', '.join(self.unread)} in {self.name}"

    def describe(self, fault: str, rows: int = 0) -> str:
        """A fault label from one of its rows, as a message."""
        kind, _, column = fault.partition(":")
        roles = {
            "day": self.mapping.day,
            "code": self.mapping.code,
            "code_type": f"{self.mapping.code}_codetype",
        }
        column = roles.get(column, column)
        column = (
            "ndc"
            if column == "rx" and not any("rx" in part.columns for part in self.parts)
            else column
        )
        what = spellings.MIXED_ORDER if kind == NEEDS_ORDER and self.mixed_order else FAULTS[kind]
        where = f", column `{self.headers[column]}`" if column else ""
        count = f" ({rows:,} row{'s' * (rows != 1)})" if rows else ""
        return f"site {self.site}, table {self.name}{where}: {what}{count}"


def union(frames: Iterable[DataFrame]) -> DataFrame:
    """Pairwise, because Spark analyses the whole plan again at each step of a chain."""
    frames = list(frames)
    while len(frames) > 1:
        frames = [
            reduce(lambda a, b: a.unionByName(b), frames[n : n + 2])
            for n in range(0, len(frames), 2)
        ]
    return frames[0]


class Claims:
    """Opens the tables that a study needs at some sites. Nothing is read beyond headers until a frame is used."""

    def __init__(self, spark: SparkSession, study: Study, needs: dict[str, Needs]) -> None:
        self.tables: dict[tuple[str, str], Table] = {}
        self.problems: list[str] = []
        for site, need in needs.items():
            for kind in MAPPINGS[str(study.data.site(site).model)]:
                if kind in need.required | need.optional:
                    try:
                        if table := _open(spark, study, site, kind, need):
                            self.tables[site, kind] = table
                    except InputError as error:
                        self.problems.append(f"site {site}, {error}")

    def versions(self) -> dict[str, dict[str, str]]:
        versions: dict[str, dict[str, str]] = {}
        for table in self.tables.values():
            versions.setdefault(table.site, {})[table.mapping.table] = table.version
        return versions

    def frame(self, kind: str, model: str | None = None) -> DataFrame | None:
        """A canonical table for all the sites (of one model, if given), or None if none of them has it."""
        numeric_ids = {
            table.site
            for table in self.tables.values()
            for part in table.parts
            if stored_as_number(_PERSON[table.model], types_of(part))
        }
        # Parts that are stored alike share their expressions, which are slow to build.
        alike: dict[tuple[Any, ...], list[DataFrame]] = {}
        for table in self.tables.values():
            if table.kind == kind and model in (None, table.model):
                for part in table.parts:
                    key = (
                        table.model,
                        tuple(types_of(part).items()),
                        table.date_order,
                        table.site in numeric_ids,
                    )
                    alike.setdefault(key, []).append(part.withColumn("site", F.lit(table.site)))
        frames = []
        for (stored_as, types, order, numeric), parts in alike.items():
            frame = _canonical(union(parts), stored_as, kind, Cells(dict(types), order, numeric))
            frames.append(
                with_settings(frame, self.frame(ANCESTORS))
                if (stored_as, kind) == (OMOP, "encounter")
                else frame
            )
        return union(frames) if frames else None

    def describe(self, faults: dict[tuple[str, str, str], int]) -> list[str]:
        """Messages, from the number of rows that each (site, table, fault) was found in."""
        return [
            self.tables[site, kind].describe(fault, rows)
            for (site, kind, fault), rows in sorted(faults.items())
        ]

    def settle_date_order(self, faults: Iterable[tuple[str, str, str]]) -> bool:
        """From (site, table, fault) found in a pass: work out whether days or months come first, where the data
        show it. True if any table can now be read differently."""
        columns: dict[tuple[str, str], list[str]] = {}
        for site, kind, fault in faults:
            if fault.startswith(f"{NEEDS_ORDER}:"):
                names = self.tables[site, kind].headers
                columns[site, kind] = [name for name in names if is_date(name.partition("__")[0])]
        if not columns:
            return False
        evidence = union(_order_evidence(self.tables[key], names) for key, names in columns.items())
        seen = (
            evidence.groupBy("site", "kind").agg(F.collect_set("order").alias("orders")).collect()
        )
        for row in seen:
            table, orders = self.tables[row.site, row.kind], set(row.orders)
            table.mixed_order = {"dmy", "mdy"} <= orders
            if not table.mixed_order and orders != {"either"}:
                table.date_order = "dmy" if "dmy" in orders else "mdy"
        return any(self.tables[key].date_order for key in columns)


def _order_evidence(table: Table, names: list[str]) -> DataFrame:
    texts = union(
        part.select(
            F.explode(
                F.array(*(F.col(n).cast("string") for n in names if n in part.columns))
            ).alias("text")
        )
        for part in table.parts
    )
    first, second = (
        F.regexp_extract(clean_text(F.col("text")), spellings.YEAR_LAST, n).try_cast("int")
        for n in (1, 2)
    )
    order = (
        F.when((first > 12) & (second <= 12), "dmy")
        .when((second > 12) & (first <= 12), "mdy")
        .when((first != second) & (first <= 12), "either")
    )
    return texts.select(
        F.lit(table.site).alias("site"), F.lit(table.kind).alias("kind"), order.alias("order")
    )


def _canonical(stored: DataFrame, model: str, kind: str, cells: Cells) -> DataFrame:
    mapping = MAPPINGS[model][kind]
    person = {} if kind == ANCESTORS else {"person_id": cells.identifier(_PERSON[model])}
    columns = person | mapping.read(cells)
    if mapping.prepare:
        stored = mapping.prepare(stored, cells)
    if cells.steps:
        stored = stored.withColumns(cells.steps)
    return stored.select(
        "site", *(column.alias(name) for name, column in columns.items()), *cells.remarks()
    )


def _open(spark: SparkSession, study: Study, site: str, kind: str, need: Needs) -> Table | None:
    source = study.data.site(site)
    model, location = str(source.model), str(source.path)
    mapping = MAPPINGS[model][kind]
    given = {name.lower(): target for name, target in (source.columns or {}).items()}.get(
        mapping.table, {}
    )
    renamed = (
        {"table": given}
        if isinstance(given, str)
        else {name.lower(): to for name, to in given.items()}
    )
    name = renamed.get("table", mapping.table)
    renaming = Renaming(LAYOUTS[model][mapping.table], renamed)
    optional = {*mapping.optional, *renaming.optional}
    optional |= set() if kind in need.settings else {mapping.setting}
    optional |= {"drugcov"} if study.cohort and not study.cohort.enrollment.drug_coverage else set()
    codes = renaming.theirs(mapping.code) if kind in ("dx", "px") and model != OMOP else []
    likely = siblings.likely_names(mapping.code, codes) if codes else {}
    with_columns = partial(
        open_table, spark, location, name, other_tables=_table_names(source.columns or {})
    )
    try:
        opened = with_columns(renaming.headers | likely)
        if opened is None:
            if kind in need.required or given:
                raise InputError(
                    f"not found in {location}; if it has another name, map it under `columns`"
                )
            return None
        unread = []
        if siblings.found(opened, likely):
            likely = siblings.likely_names(mapping.code, codes, siblings.EVERY_NUMBER)
            unread = siblings.found(with_columns(renaming.headers | likely), likely)
            opened = with_columns(renaming.headers) or opened
        for part in opened.parts:
            _check_columns(part, renaming, optional - renamed.keys())
    except InputError as error:
        raise InputError(f"table {name}: {error}") from None
    parts = [renaming.reshaped(part) for part in opened.parts]
    headers = renaming.shown()
    return Table(
        site,
        kind,
        model,
        name,
        headers,
        parts,
        opened.version,
        opened.size,
        source.date_order,
        unread=unread,
    )


def _table_names(columns: dict[str, Any]) -> list[str]:
    """The names that a site's `columns` gives its tables."""
    mappings = (
        target if isinstance(target, dict) else {"table": target} for target in columns.values()
    )
    return [name for mapping in mappings for key, name in mapping.items() if key.lower() == "table"]


def _check_columns(part: DataFrame, renaming: Renaming, optional: set[str]) -> None:
    types = types_of(part)
    headers = renaming.headers
    if "ndc" in {*types, *renaming.constants} and "rx" not in types:  # SCDM 7
        optional = optional | ({"rx", "rx_codetype"} - renaming.drawn.keys())
    if missing := [
        f"`{theirs}`"
        for ours, theirs in headers.items()
        if ours not in types and ours not in optional
    ]:
        raise InputError(
            f"there is no column {', '.join(missing)}; if it has another name, map it under `columns`"
        )
    if nested := [
        headers[ours]
        for ours, kind in types.items()
        if not isinstance(kind, T.AtomicType | T.NullType)
    ]:
        raise InputError(f"the column `{nested[0]}` must hold one value in each row")


@contextmanager
def readable_files() -> Iterator[None]:
    """Turns Spark's failure on a damaged file into an input error, without the cause, which may quote a row."""
    try:
        yield
    except (PySparkException, Py4JJavaError) as error:
        if match := re.search(r"FAILED_READ_FILE[^\n]*? reading file (\S+?)\.?\s", str(error)):
            raise InputError(
                f"the claims file {unquote(match[1])} cannot be read: it is damaged, it changed during the run, or its "
                "column types differ from those of the table's other files"
            ) from None
        raise
