"""Claims files that Python reads for Sail, a batch at a time.

Sail's own readers ignore a text file's encoding, cannot mark a row that does not fit, do not say
which folder a row came from, and lack several of Parquet's types.
"""

import csv
import io
import zlib
from collections.abc import Callable, Iterable, Iterator
from itertools import islice
from pathlib import Path
from urllib.parse import quote

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet
from pyspark.sql import DataFrame, SparkSession

from sentinel_spark.engine.arrow import spark_schema, spark_type
from sentinel_spark.engine.delta_paths import ODD_CHARACTERS, deltalake_opens
from sentinel_spark.engine.maps import map_tasks
from sentinel_spark.errors import InputError
from sentinel_spark.inputs.csv_dialects import Dialect, run_together
from sentinel_spark.inputs.listing import Entry
from sentinel_spark.inputs.partitions import FolderColumns, folder_values
from sentinel_spark.inputs.picking import DAMAGED, places
from sentinel_spark.inputs.samples import open_uncompressed

_ROWS_AT_ONCE = 50_000
_UNREADABLE = (OSError, EOFError, UnicodeError, zlib.error, csv.Error, pa.ArrowException)

Reader = Callable[[str], Iterable[list[pa.Array]]]
"""A file's location -> its columns, some rows at a time."""


def stream_csv(
    spark: SparkSession,
    files: list[Entry],
    dialect: Dialect,
    found: dict[str, int],
    in_folders: FolderColumns,
) -> DataFrame:
    def read(location: str) -> Iterator[list[pa.Array]]:
        rows = _csv_rows(location, dialect)
        while batch := list(islice(rows, _ROWS_AT_ONCE)):
            columns = [
                pa.array([fields[place].strip() or None for fields, _ in batch], pa.string())
                for place in found.values()
            ]
            yield [*columns, pa.array([damaged for _, damaged in batch])]

    types = dict.fromkeys(found, pa.string()) | {DAMAGED: pa.bool_()}
    return _streamed(spark, files, read, types, in_folders)


def _csv_rows(location: str, dialect: Dialect) -> Iterator[tuple[list[str], bool]]:
    """Each row's fields, cut or padded to the header's, and whether it is damaged."""
    width = len(dialect.names)
    skipped = {"", *dialect.preamble}
    encoding = "utf-8-sig" if dialect.encoding == "UTF-8" else dialect.encoding
    with io.TextIOWrapper(open_uncompressed(location), encoding, "replace", newline="") as text:  # type: ignore[type-var]
        for fields in csv.reader(text, delimiter=dialect.separator, skipinitialspace=True):
            line = run_together(fields[:width])
            if line in skipped:
                continue
            # An unclosed quote has swallowed rows.
            swallowed = ("\n" in line or "\r" in line) and line.count(
                dialect.separator
            ) >= width - 1
            yield (fields + [""] * width)[:width], swallowed or len(fields) != width


def stream_parquet(
    spark: SparkSession, files: list[Entry], stored: dict[str, pa.Field], in_folders: FolderColumns
) -> DataFrame:
    """`stored` maps our names to the files' columns."""
    names = sorted({field.name for field in stored.values()})

    def read(location: str) -> Iterator[list[pa.Array]]:
        with pyarrow.parquet.ParquetFile(location, coerce_int96_timestamp_unit="us") as file:
            for batch in file.iter_batches(_ROWS_AT_ONCE, columns=names):
                yield [_plain(batch[field.name]) for field in stored.values()]

    types = {ours: _plain_type(field) for ours, field in stored.items()}
    return _streamed(spark, files, read, types, in_folders)


def stream_delta(
    spark: SparkSession, folder: Entry, version: int, wanted: dict[str, str]
) -> DataFrame:
    from deltalake import DeltaTable

    if not deltalake_opens(Path(folder.location).resolve()):
        raise InputError(f"Sail cannot read a Delta table with {ODD_CHARACTERS} in its path")
    schema = pa.schema(DeltaTable(folder.location, version).schema().to_arrow())
    stored = {ours: schema.field(place) for ours, place in places(schema.names, wanted).items()}
    names = sorted({field.name for field in stored.values()})

    def read(location: str) -> Iterator[list[pa.Array]]:
        for batch in pa.RecordBatchReader.from_stream(DeltaTable(location, version).scan(names)):
            yield [_plain(batch[field.name].cast(field.type)) for field in stored.values()]

    types = {ours: _plain_type(field) for ours, field in stored.items()}
    return _streamed(spark, [folder], read, types, ())


def _streamed(
    spark: SparkSession,
    files: list[Entry],
    read: Reader,
    types: dict[str, pa.DataType],
    in_folders: FolderColumns,
) -> DataFrame:
    schema = pa.schema(types | {ours: pa.string() for ours, _ in in_folders})

    def batches(file: Entry) -> Iterator[pa.RecordBatch]:
        constants = [pa.scalar(value, pa.string()) for value in folder_values(file, in_folders)]
        try:
            for columns in read(file.location):
                repeated = [pa.repeat(value, len(columns[0])) for value in constants]
                yield pa.record_batch([*columns, *repeated], schema=schema)
        except _UNREADABLE:
            # In Spark's words, which `readable_files` knows.
            message = f"FAILED_READ_FILE while reading file {quote(file.location)}. "
            raise OSError(message) from None

    return map_tasks(spark, files, batches, spark_schema(schema))


def _plain(values: pa.Array) -> pa.Array:
    """In a type that every engine has. A time becomes its date, in UTC if it has a zone."""
    kind = values.type
    if pa.types.is_dictionary(kind):
        return _plain(values.dictionary_decode())
    if pa.types.is_timestamp(kind):
        return pc.floor_temporal(values.cast(pa.timestamp(kind.unit)), unit="day").cast(pa.date32())
    if pa.types.is_date(kind):
        return values.cast(pa.date32())
    if pa.types.is_unsigned_integer(kind) or (pa.types.is_decimal(kind) and kind.scale == 0):
        return values.cast(pa.int64())  # An id that does not fit makes the file unreadable.
    if pa.types.is_decimal(kind):
        return values.cast(pa.string()).cast(pa.float64())
    return values if spark_type(kind) and not pa.types.is_nested(kind) else values.cast(pa.string())


def _plain_type(field: pa.Field) -> pa.DataType:
    if pa.types.is_nested(field.type):
        raise InputError(f"the column `{field.name}` must hold one value in each row")
    try:
        return _plain(pa.nulls(0, field.type)).type
    except pa.ArrowException:
        raise InputError(
            f"the column `{field.name}` is of type {field.type}; save it as text"
        ) from None
