"""A claims table kept as Parquet files."""

import io
from contextlib import suppress
from typing import BinaryIO

import pyarrow as pa
import pyarrow.parquet
from py4j.protocol import Py4JJavaError
from pyspark.errors import PySparkException, PySparkTypeError
from pyspark.sql import Column, DataFrame, DataFrameReader, SparkSession
from pyspark.sql import functions as F
from pyspark.sql import types as T
from pyspark.sql.pandas.types import from_arrow_type

from sentinel_spark.errors import InputError
from sentinel_spark.inputs.listing import Entry
from sentinel_spark.inputs.locations import open_listed
from sentinel_spark.inputs.parquet_types import value_type
from sentinel_spark.inputs.partitions import FolderColumns, folder_columns, from_path
from sentinel_spark.inputs.picking import pick, places
from sentinel_spark.study.data import is_uri

# A session may be set to skip what it cannot read, which would lose claims without a word.
EVERY_FILE = {"ignoreCorruptFiles": "false", "ignoreMissingFiles": "false"}
FETCH_BYTES = 1 << 28
"""The size of a file, or of a table, that Spark may fetch whole from a URI only to see its footers."""

_NANOSECONDS_A_DAY = 86_400 * 10**9
_WIDENED: dict[pa.DataType, T.DataType] = {
    pa.uint8(): T.ShortType(),
    pa.uint16(): T.IntegerType(),
    pa.uint32(): T.LongType(),
    pa.uint64(): T.DecimalType(20, 0),
    pa.string_view(): T.StringType(),
    pa.date64(): T.DateType(),
}
_Field = tuple[str, str, pa.DataType]
"""Our name, theirs, and the type."""


def _reader(spark: SparkSession) -> DataFrameReader:
    return spark.read.options(
        **EVERY_FILE, datetimeRebaseMode="CORRECTED", int96RebaseMode="CORRECTED"
    )


def read_parquet(
    spark: SparkSession, files: list[Entry], wanted: dict[str, str]
) -> list[DataFrame]:
    """One frame for each distinct layout among the files."""
    if is_uri(files[0].location) and sum(file.size for file in files) > FETCH_BYTES:
        # Spark fails on nanoseconds and on files that differ in type. Only then is every footer worth fetching.
        with suppress(PySparkException, Py4JJavaError):
            return _as_spark_infers(spark, files, wanted)
    layouts: dict[tuple[tuple[_Field, ...], FolderColumns], list[str]] = {}
    for file, schema in _schemas(spark, files).items():
        fields = _fields(schema, wanted)
        in_folders = folder_columns(file, wanted, [ours for ours, _, _ in fields])
        layouts.setdefault((fields, in_folders), []).append(file.pattern)
    return [
        _load(spark, fields, in_folders, paths) for (fields, in_folders), paths in layouts.items()
    ]


def _as_spark_infers(
    spark: SparkSession, files: list[Entry], wanted: dict[str, str]
) -> list[DataFrame]:
    merged = _reader(spark).option("mergeSchema", "true").parquet(*(file.pattern for file in files))
    smallest = min(files, key=lambda file: file.size)
    if smallest.size <= FETCH_BYTES:
        _fields(
            _schemas(spark, [smallest])[smallest], wanted
        )  # Refuses what Spark would take for plain integers.
    in_files = places(merged.columns, wanted)
    groups: dict[FolderColumns, list[str]] = {}
    for file in files:
        groups.setdefault(folder_columns(file, wanted, in_files), []).append(file.pattern)
    if list(groups) == [()]:
        return [pick(merged, wanted)]
    stored = {ours: merged.schema[place] for ours, place in in_files.items()}
    return [_select(spark, stored, in_folders, paths) for in_folders, paths in groups.items()]


def _schemas(spark: SparkSession, files: list[Entry]) -> dict[Entry, pa.Schema]:
    """Reading footers here saves a Spark job for each local table, and lets files differ in their types."""
    fetched = _footers(
        spark, [file for file in files if is_uri(file.location) and file.size <= FETCH_BYTES]
    )
    schemas = {}
    for file in files:
        try:
            footer = fetched.get(file.location)
            source: BinaryIO = open_listed(file.location) if footer is None else io.BytesIO(footer)
            with source:
                # Legacy INT96 timestamps, which Spark reads itself, must not look like nanosecond ones.
                schemas[file] = pyarrow.parquet.ParquetFile(
                    source, coerce_int96_timestamp_unit="us"
                ).schema_arrow
        except (OSError, pa.ArrowException):
            advice = "copy or export it again"
            if is_uri(file.location) and file.size > FETCH_BYTES:
                advice = (
                    "PyArrow opens a file of this size, so check the credentials in the environment"
                )
            raise InputError(f"{file.name} is not a readable Parquet file; {advice}") from None
    return schemas


def _footers(spark: SparkSession, files: list[Entry]) -> dict[str, bytes]:
    """Fetched by Spark, which has the store's credentials. A file ends with a footer, its length, and PAR1."""
    if not files:
        return {}
    content = F.col("content")
    length = F.lit(0)
    for place in (-5, -6, -7, -8):
        length = length * 256 + F.conv(F.hex(F.substring(content, place, 1)), 16, 10).try_cast(
            "long"
        )
    size = F.least(length + 8, F.col("length")).cast("int")
    whole = (
        spark.read.options(**EVERY_FILE).format("binaryFile").load([file.pattern for file in files])
    )
    rows = whole.select("path", content.substr(-size, size).alias("footer")).collect()
    # Spark lists no row for an empty file.
    return {file.location: b"" for file in files if not file.size} | {
        row.path: bytes(row.footer) for row in rows
    }


def _fields(schema: pa.Schema, wanted: dict[str, str]) -> tuple[_Field, ...]:
    found = places(schema.names, wanted)
    return tuple(
        (ours, schema.names[place], value_type(schema.field(place)))
        for ours, place in found.items()
    )


def _in_nanoseconds(kind: pa.DataType) -> bool:
    """pandas writes these by default. Spark can read them only as plain numbers."""
    return pa.types.is_timestamp(kind) and kind.unit == "ns"


def _spark_type(name: str, kind: pa.DataType) -> T.DataType:
    if _in_nanoseconds(kind):
        return T.LongType()
    try:
        return _WIDENED.get(kind) or from_arrow_type(kind, prefer_timestamp_ntz=True)
    except PySparkTypeError:
        raise InputError(
            f"Spark cannot read the column `{name}`, of type {kind}; save it as text"
        ) from None


def _load(
    spark: SparkSession, fields: tuple[_Field, ...], in_folders: FolderColumns, paths: list[str]
) -> DataFrame:
    stored = {
        ours: T.StructField(theirs, _spark_type(theirs, kind))
        for ours, theirs, kind in fields
        if not pa.types.is_null(kind)
    }
    empty = {ours: F.lit(None).cast("string") for ours, _, kind in fields if pa.types.is_null(kind)}
    days = {ours: _day(F.col(ours)) for ours, _, kind in fields if _in_nanoseconds(kind)}
    table = _select(spark, stored, in_folders, paths)
    return table.withColumns(empty | days) if empty or days else table


def _select(
    spark: SparkSession,
    stored: dict[str, T.StructField],
    in_folders: FolderColumns,
    paths: list[str],
) -> DataFrame:
    """The stored columns under our names, and those in the folders' names."""
    distinct = list({field.name: field for field in stored.values()}.values())
    table = _reader(spark).schema(T.StructType(distinct)).parquet(*paths)
    numbered = table.toDF(*(f"c{place}" for place in range(len(distinct))))
    columns = [F.col(f"c{distinct.index(field)}").alias(ours) for ours, field in stored.items()]
    return numbered.select(*columns, *from_path(in_folders))


def _day(nanoseconds: Column) -> Column:
    """A plain division is in floating point, and would round a day's last nanoseconds into the next day."""
    rest = nanoseconds % _NANOSECONDS_A_DAY
    days = F.round((nanoseconds - rest) / _NANOSECONDS_A_DAY) - (rest < 0).cast("int")
    return F.date_from_unix_date(days.cast("int"))
