"""A claims table kept as Parquet files."""

import io
from contextlib import suppress
from typing import BinaryIO

import pyarrow as pa
import pyarrow.parquet
from pyspark.sql import Column, DataFrame, DataFrameReader, SparkSession
from pyspark.sql import functions as F
from pyspark.sql import types as T

from sentinel_spark.engine.arrow import spark_type
from sentinel_spark.engine.failures import ENGINE_ERRORS
from sentinel_spark.engine.functions import try_cast
from sentinel_spark.engine.kinds import is_sail
from sentinel_spark.engine.scratch import EVERY_FILE
from sentinel_spark.errors import InputError
from sentinel_spark.inputs.arrow_tables import stream_parquet
from sentinel_spark.inputs.listing import Entry
from sentinel_spark.inputs.locations import open_listed
from sentinel_spark.inputs.parquet_types import value_type
from sentinel_spark.inputs.partitions import FolderColumns, folder_columns, from_path
from sentinel_spark.inputs.picking import pick, places
from sentinel_spark.study.data import is_uri

FETCH_BYTES = 1 << 28
"""The size of a file, or of a table, that Spark may fetch whole from a URI to see its footers."""

_NANOSECONDS_A_DAY = 86_400 * 10**9
_WIDENED: dict[pa.DataType, T.DataType] = {
    pa.uint8(): T.ShortType(),
    pa.uint16(): T.IntegerType(),
    pa.uint32(): T.LongType(),
    pa.uint64(): T.DecimalType(20, 0),
    pa.large_string(): T.StringType(),
    pa.string_view(): T.StringType(),
    pa.large_binary(): T.BinaryType(),
    pa.date64(): T.DateType(),
}
_Layout = tuple[tuple[str, pa.Field], ...]
"""Our name for each column that is read, and the column."""


def _reader(spark: SparkSession) -> DataFrameReader:
    if is_sail(spark):
        return spark.read
    return spark.read.options(
        **EVERY_FILE, datetimeRebaseMode="CORRECTED", int96RebaseMode="CORRECTED"
    )


def read_parquet(
    spark: SparkSession, files: list[Entry], wanted: dict[str, str]
) -> list[DataFrame]:
    """One frame for each distinct layout among the files."""
    if is_uri(files[0].location) and sum(file.size for file in files) > FETCH_BYTES:
        # Spark fails on nanoseconds and on files that differ in type. Only then is every footer
        # worth fetching.
        with suppress(*ENGINE_ERRORS):
            return _as_spark_infers(spark, files, wanted)
    groups: dict[tuple[_Layout, FolderColumns], list[Entry]] = {}
    for file, schema in _schemas(spark, files).items():
        layout = _layout(schema, wanted)
        in_folders = folder_columns(file, wanted, dict(layout))
        groups.setdefault((layout, in_folders), []).append(file)
    return [
        _load(spark, alike, dict(layout), in_folders)
        for (layout, in_folders), alike in groups.items()
    ]


def _as_spark_infers(
    spark: SparkSession, files: list[Entry], wanted: dict[str, str]
) -> list[DataFrame]:
    paths = [file.pattern(spark) for file in files]
    merged = _reader(spark).option("mergeSchema", "true").parquet(*paths)
    smallest = min(files, key=lambda file: file.size)
    if smallest.size <= FETCH_BYTES:
        # Refuses what Spark would take for plain integers.
        _layout(_schemas(spark, [smallest])[smallest], wanted)
    in_files = places(merged.columns, wanted)
    groups: dict[FolderColumns, list[Entry]] = {}
    for file in files:
        groups.setdefault(folder_columns(file, wanted, in_files), []).append(file)
    if list(groups) == [()]:
        return [pick(merged, wanted)]
    stored = {ours: merged.schema[place] for ours, place in in_files.items()}
    return [_select(spark, alike, stored, in_folders) for in_folders, alike in groups.items()]


def _schemas(spark: SparkSession, files: list[Entry]) -> dict[Entry, pa.Schema]:
    """Reading footers here saves a job for each local table, and lets files differ in type."""
    remote = [file for file in files if is_uri(file.location) and file.size <= FETCH_BYTES]
    fetched = _footers(spark, remote)
    schemas = {}
    for file in files:
        try:
            footer = fetched.get(file.location)
            source: BinaryIO = open_listed(file.location) if footer is None else io.BytesIO(footer)
            with source:
                # Legacy INT96 times, which Spark reads itself, must not look like nanosecond ones.
                opened = pyarrow.parquet.ParquetFile(source, coerce_int96_timestamp_unit="us")
                schemas[file] = opened.schema_arrow
        except (OSError, pa.ArrowException):
            advice = "copy or export it again"
            if is_uri(file.location) and file.size > FETCH_BYTES:
                advice = "PyArrow opens a file of this size, so check the environment's credentials"
            raise InputError(f"{file.name} is not a readable Parquet file; {advice}") from None
    return schemas


def _footers(spark: SparkSession, files: list[Entry]) -> dict[str, bytes]:
    """Fetched by Spark, which has the credentials. A file ends: footer, its length, PAR1."""
    if not files:
        return {}
    content = F.col("content")
    length = F.lit(0)
    for place in (-5, -6, -7, -8):
        byte = F.conv(F.hex(F.substring(content, place, 1)), 16, 10)
        length = length * 256 + try_cast(byte, "long")
    size = F.least(length + 8, F.col("length")).cast("int")
    paths = [file.pattern(spark) for file in files]
    whole = spark.read.options(**EVERY_FILE).format("binaryFile").load(paths)
    rows = whole.select("path", content.substr(-size, size).alias("footer")).collect()
    return {row.path: bytes(row.footer) for row in rows}


def _layout(schema: pa.Schema, wanted: dict[str, str]) -> _Layout:
    fields = {ours: schema.field(place) for ours, place in places(schema.names, wanted).items()}
    return tuple((ours, pa.field(field.name, value_type(field))) for ours, field in fields.items())


def _in_nanoseconds(kind: pa.DataType) -> bool:
    """pandas writes these by default. Spark can read them only as plain numbers."""
    return pa.types.is_timestamp(kind) and kind.unit == "ns"


def _stored_type(field: pa.Field) -> T.DataType:
    kind = field.type
    if pa.types.is_nested(kind):
        raise InputError(f"the column `{field.name}` must hold one value in each row")
    if _in_nanoseconds(kind):
        return T.LongType()
    if pa.types.is_timestamp(kind):
        return T.TimestampType() if kind.tz else T.TimestampNTZType()
    if pa.types.is_decimal128(kind):
        return T.DecimalType(kind.precision, kind.scale)
    if known := _WIDENED.get(kind) or spark_type(kind):
        return known
    raise InputError(
        f"Spark cannot read the column `{field.name}`, of type {kind}; save it as text"
    )


def _load(
    spark: SparkSession, files: list[Entry], fields: dict[str, pa.Field], in_folders: FolderColumns
) -> DataFrame:
    plain = not in_folders and all(spark_type(field.type) for field in fields.values())
    if is_sail(spark) and not plain:
        return stream_parquet(spark, files, fields, in_folders)
    stored = {}
    derived = {}
    for ours, field in fields.items():
        if pa.types.is_null(field.type):
            derived[ours] = F.lit(None).cast("string")
            continue
        stored[ours] = T.StructField(field.name, _stored_type(field))
        if _in_nanoseconds(field.type):
            derived[ours] = _day(F.col(ours))
    table = _select(spark, files, stored, in_folders)
    return table.withColumns(derived) if derived else table


def _select(
    spark: SparkSession,
    files: list[Entry],
    stored: dict[str, T.StructField],
    in_folders: FolderColumns,
) -> DataFrame:
    """The stored columns under our names, and those in the folders' names."""
    distinct = list({field.name: field for field in stored.values()}.values())
    paths = [file.pattern(spark) for file in files]
    table = _reader(spark).schema(T.StructType(distinct)).parquet(*paths)
    numbered = table.toDF(*(f"c{place}" for place in range(len(distinct))))
    columns = [F.col(f"c{distinct.index(field)}").alias(ours) for ours, field in stored.items()]
    return numbered.select(*columns, *from_path(in_folders))


def _day(nanoseconds: Column) -> Column:
    """A plain division is in floating point, and would round a day's end into the next day."""
    rest = nanoseconds % _NANOSECONDS_A_DAY
    days = F.round((nanoseconds - rest) / _NANOSECONDS_A_DAY) - (rest < 0).cast("int")
    return F.date_from_unix_date(days.cast("int"))
