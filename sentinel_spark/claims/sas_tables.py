"""A claims table kept as SAS data sets or transport files. The driver reads headers; executors read chunks of rows."""

import io
import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.fs
import pyreadstat
from pyspark.sql import DataFrame, SparkSession

from sentinel_spark.claims.listing import Entry
from sentinel_spark.claims.picking import DAMAGED, places
from sentinel_spark.errors import InputError
from sentinel_spark.study.data import is_uri

CHUNK_ROWS = 500_000
_CHUNK_BYTES = 1 << 27
_CARD = 80  # A transport file is a run of 80-byte cards.
_ROWS_FOLLOW = re.compile(rb"HEADER RECORD\*{7}OBS")
_NEXT_MEMBER = b"HEADER RECORD*******MEMB"
_DATETIME_FORMATS = re.compile(r"DATETIME|DATEAMPM|MDYAMPM|NLDATM|DT[A-Z]|[EB]8601D[TNXZ]|IS8601D[TNZ]")
_FAULTS = (OSError, pa.ArrowException, pyreadstat.ReadstatError, pyreadstat.PyreadstatError, UnicodeError)


@dataclass(frozen=True)
class _Column:
    ours: str
    theirs: str
    is_text: bool
    is_datetime: bool


@dataclass(frozen=True)
class _Chunk:
    location: str
    first_row: int
    rows: int
    row_bytes: int
    header_bytes: int | None
    """Set for a transport file."""


def read_sas(spark: SparkSession, root: Entry, files: list[Entry], wanted: dict[str, str]) -> list[DataFrame]:
    """One frame for each distinct layout among the files. Dates stay SAS day counts."""
    layouts: dict[tuple[_Column, ...], list[_Chunk]] = {}
    for file in files:
        try:
            columns, chunks = _plan(file, wanted)
        except _FAULTS:
            raise InputError(f"{file.name} is not a readable SAS file; copy or export it again") from None
        layouts.setdefault(columns, []).extend(chunks)
    return [
        spark.range(len(chunks), numPartitions=max(len(chunks), 1)).mapInArrow(
            partial(_read_chunks, columns, chunks),
            ", ".join([*(f"{c.ours} {'string' if c.is_text else 'double'}" for c in columns), f"{DAMAGED} boolean"]),
        )
        for columns, chunks in layouts.items()
    ]


def _open(location: str) -> Any:
    if not is_uri(location):
        return open(location, "rb")
    system, path = pyarrow.fs.FileSystem.from_uri(re.sub(r"^s3[an]:", "s3:", location))
    return io.BufferedReader(system.open_input_file(path))


def _plan(file: Entry, wanted: dict[str, str]) -> tuple[tuple[_Column, ...], list[_Chunk]]:
    header_bytes = None
    with _open(file.location) as source:
        if file.name.lower().endswith(".xpt"):
            start = source.read(1 << 22)
            if file.size % _CARD or not (mark := _ROWS_FOLLOW.search(start)):
                raise InputError(f"{file.name} is cut short, or is not a SAS XPORT file (PROC CPORT's is not read)")
            header_bytes = mark.start() + _CARD
            meta = pyreadstat.read_xport(io.BytesIO(start[:header_bytes]), metadataonly=True, encoding="latin1")[1]
        else:
            meta = pyreadstat.read_sas7bdat(source, metadataonly=True)[1]
    row_bytes = max(sum(meta.variable_storage_width.values()), 1)
    rows = (meta.number_rows or 0) if header_bytes is None else (file.size - header_bytes) // row_bytes
    size = max(min(CHUNK_ROWS, _CHUNK_BYTES // row_bytes), 1)
    named = {ours: meta.column_names[place] for ours, place in places(meta.column_names, wanted).items()}
    columns = tuple(
        _Column(
            ours,
            theirs,
            meta.readstat_variable_types[theirs] == "string",
            bool(_DATETIME_FORMATS.match((meta.original_variable_types[theirs] or "").upper())),
        )
        for ours, theirs in named.items()
    )
    chunks = [_Chunk(file.location, n, min(size, rows - n), row_bytes, header_bytes) for n in range(0, rows, size)]
    return columns, chunks


def _read_chunks(
    columns: tuple[_Column, ...], chunks: list[_Chunk], batches: Iterator[pa.RecordBatch]
) -> Iterator[pa.RecordBatch]:
    names = [*(column.ours for column in columns), DAMAGED]
    for number in (number for batch in batches for number in batch.column(0).to_pylist()):
        try:
            rows, damaged = _read(chunks[number], sorted({column.theirs for column in columns})), False
        except (pyreadstat.ReadstatError, pyreadstat.PyreadstatError, UnicodeError):
            # Reported as a row, so that the user gets a message and not an executor's traceback.
            rows, damaged = {column.theirs: [None] for column in columns}, True
        arrays = [_array(rows[column.theirs], column) for column in columns]
        yield pa.record_batch([*arrays, pa.repeat(damaged, len(arrays[0]))], names)


def _array(values: Any, column: _Column) -> pa.Array:
    array = pa.array(values, pa.string() if column.is_text else pa.float64(), from_pandas=True)
    return pc.floor(pc.divide(array, 86_400)) if column.is_datetime and not column.is_text else array


def _read(chunk: _Chunk, names: list[str]) -> Any:
    options: dict[str, Any] = {"usecols": names, "disable_datetime_conversion": True}
    with _open(chunk.location) as source:
        if chunk.header_bytes is None:
            return pyreadstat.read_sas7bdat(source, row_offset=chunk.first_row, row_limit=chunk.rows, **options)[0]
        # ReadStat reaches a row of a transport file by parsing all before it, so give it the header and one slice.
        header = source.read(chunk.header_bytes)
        source.seek(chunk.header_bytes + chunk.first_row * chunk.row_bytes)
        body = source.read(chunk.rows * chunk.row_bytes)
    if _NEXT_MEMBER in body:
        raise pyreadstat.PyreadstatError("more than one data set in a transport file")
    return pyreadstat.read_xport(io.BytesIO(header + body), encoding="latin1", **options)[0]
