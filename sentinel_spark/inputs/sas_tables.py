"""A claims table kept as SAS data sets or transport files.

The driver divides the rows into chunks, and executors read them.
"""

import json
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass
from functools import partial
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import types as T

from sentinel_spark.engine.maps import map_tasks
from sentinel_spark.errors import InputError
from sentinel_spark.inputs.listing import Entry
from sentinel_spark.inputs.locations import open_listed
from sentinel_spark.inputs.partitions import folder_columns, folder_values
from sentinel_spark.inputs.picking import DAMAGED, places
from sentinel_spark.inputs.sas_chunks import (
    UNREADABLE,
    Pages,
    TransportRows,
    data_set_chunks,
    transport_chunks,
)
from sentinel_spark.inputs.sas_pages import DamagedFile, Layout, Run, read_layout, survey

CHUNK_ROWS = 500_000
CHUNK_BYTES = 1 << 26
DRIVER_BYTES = 1 << 28
"""Up to this size, the driver counts a table's rows sooner than a Spark job would."""

_DATETIME_FORMATS = re.compile(
    r"DATETIME|DATEAMPM|MDYAMPM|NLDATM|DT[A-Z]|[EB]8601D[TNXZ]|IS8601D[TNZ]"
)


@dataclass(frozen=True)
class _Column:
    ours: str
    theirs: str
    is_text: bool
    is_datetime: bool


@dataclass(frozen=True)
class _Chunk:
    location: str
    rows: Pages | TransportRows
    folder_values: tuple[str | None, ...]


@dataclass(frozen=True)
class _Span:
    """Pages for one task to survey."""

    location: str
    layout: Layout
    pages: range
    most_rows: int


def read_sas(spark: SparkSession, files: list[Entry], wanted: dict[str, str]) -> list[DataFrame]:
    """One frame for each distinct layout among the files. Dates stay SAS day counts.

    A data set is read once now, to count the rows in each page, and once each time its frame is
    used.
    """
    layouts = {}
    for file in files:
        if not file.name.lower().endswith(".xpt"):
            with _refusing(file), open_listed(file.location) as source:
                layouts[file.location] = read_layout(source, file.size)
    runs = _survey(spark, layouts)
    groups: dict[tuple[tuple[_Column, ...], tuple[str, ...]], list[_Chunk]] = {}
    for file in files:
        pieces: list[Pages] | list[TransportRows]
        with _refusing(file), open_listed(file.location) as source:
            if file.location in layouts:
                described, pieces = data_set_chunks(
                    source, layouts[file.location], runs[file.location]
                )
            else:
                described, pieces = transport_chunks(source, file.size, CHUNK_ROWS, CHUNK_BYTES)
        columns = _columns(described, wanted)
        in_folders = folder_columns(file, wanted, [column.ours for column in columns])
        values = folder_values(file, in_folders)
        chunks = groups.setdefault((columns, tuple(ours for ours, _ in in_folders)), [])
        chunks += [_Chunk(file.location, piece, values) for piece in pieces]
    return [
        _frame(spark, columns, from_folders, chunks)
        for (columns, from_folders), chunks in groups.items()
    ]


@contextmanager
def _refusing(file: Entry) -> Iterator[None]:
    try:
        yield
    except DamagedFile as error:
        raise InputError(f"{file.name} {error}") from None
    except UNREADABLE:
        raise InputError(f"{file.name} {DamagedFile()}") from None
    except (OSError, pa.ArrowException):
        raise InputError(f"{file.name} cannot be opened; check the right to read it") from None


def _survey(spark: SparkSession, layouts: dict[str, Layout]) -> dict[str, list[Run]]:
    """Each data set's pages, as runs that are small enough to be chunks."""
    spans = []
    for location, layout in layouts.items():
        step = max(CHUNK_BYTES // layout.page_bytes, 1)
        for first in range(0, layout.pages, step):
            pages = range(first, min(first + step, layout.pages))
            spans.append(_Span(location, layout, pages, CHUNK_ROWS))
    if sum(layout.pages * layout.page_bytes for layout in layouts.values()) <= DRIVER_BYTES:
        found = [_runs(span) for span in spans]
    else:
        rows = map_tasks(spark, list(enumerate(spans)), _surveyed, "span long, runs string")
        found = [[Run(**run) for run in json.loads(row.runs)] for row in sorted(rows.collect())]
    runs: dict[str, list[Run]] = {location: [] for location in layouts}
    for span, in_span in zip(spans, found, strict=True):
        runs[span.location] += in_span
    return runs


def _runs(span: _Span) -> list[Run]:
    with open_listed(span.location) as source:
        try:
            return list(survey(source, span.layout, span.pages, span.most_rows))
        except DamagedFile:
            return []  # The file is then refused, for having fewer rows than its header says.


def _surveyed(task: tuple[int, _Span]) -> Iterator[pa.RecordBatch]:
    number, span = task
    runs = json.dumps([asdict(run) for run in _runs(span)])
    yield pa.record_batch({"span": [number], "runs": [runs]})


def _columns(described: Any, wanted: dict[str, str]) -> tuple[_Column, ...]:
    columns = []
    for ours, place in places(described.column_names, wanted).items():
        theirs = described.column_names[place]
        is_text = described.readstat_variable_types[theirs] == "string"
        sas_format = (described.original_variable_types[theirs] or "").upper()
        columns.append(_Column(ours, theirs, is_text, bool(_DATETIME_FORMATS.match(sas_format))))
    return tuple(columns)


def _frame(
    spark: SparkSession,
    columns: tuple[_Column, ...],
    from_folders: tuple[str, ...],
    chunks: list[_Chunk],
) -> DataFrame:
    if not columns:
        return spark.range(0)  # It is then refused, for the columns that it lacks.
    schema = T.StructType()
    for column in columns:
        schema.add(column.ours, T.StringType() if column.is_text else T.DoubleType())
    for ours in from_folders:
        schema.add(ours, T.StringType())
    schema.add(DAMAGED, T.BooleanType())
    return map_tasks(spark, chunks, partial(_read_chunk, columns, schema.names), schema)


def _read_chunk(
    columns: tuple[_Column, ...], names: list[str], chunk: _Chunk
) -> Iterator[pa.RecordBatch]:
    stored = sorted({column.theirs for column in columns})
    damaged = False
    try:
        with open_listed(chunk.location) as source:
            rows = chunk.rows.read(source, usecols=stored, disable_datetime_conversion=True)[0]
    except UNREADABLE:
        # Reported as a row, so that the user gets a message and not an executor's traceback.
        rows = {name: [None] for name in stored}
        damaged = True
    arrays = [_array(rows[column.theirs], column) for column in columns]
    constants = [*(pa.scalar(value, pa.string()) for value in chunk.folder_values), damaged]
    repeated = [pa.repeat(value, len(arrays[0])) for value in constants]
    yield pa.record_batch([*arrays, *repeated], names)


def _array(values: Any, column: _Column) -> pa.Array:
    if column.is_text:
        return pa.array(values, pa.string(), from_pandas=True)
    numbers = pa.array(values, pa.float64(), from_pandas=True)
    return pc.floor(pc.divide(numbers, 86_400)) if column.is_datetime else numbers
