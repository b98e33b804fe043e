"""A claims table kept as Parquet files."""

import pyarrow as pa
import pyarrow.parquet
from pyspark.errors import PySparkTypeError
from pyspark.sql import DataFrame, DataFrameReader, SparkSession
from pyspark.sql import functions as F
from pyspark.sql.pandas.types import from_arrow_type
from pyspark.sql.types import LongType, StructField, StructType

from sentinel_spark.claims.listing import Entry
from sentinel_spark.claims.picking import pick, places
from sentinel_spark.errors import InputError
from sentinel_spark.study.data import is_uri

# A session may be set to skip what it cannot read, which would lose claims without a word.
EVERY_FILE = {"ignoreCorruptFiles": "false", "ignoreMissingFiles": "false"}
_Field = tuple[str, str, pa.DataType]


def _reader(spark: SparkSession) -> DataFrameReader:
    return spark.read.options(**EVERY_FILE, datetimeRebaseMode="CORRECTED", int96RebaseMode="CORRECTED")


def read_parquet(spark: SparkSession, root: Entry, files: list[Entry], wanted: dict[str, str]) -> list[DataFrame]:
    """One frame for each distinct layout among the files."""
    partitioned = root.is_folder and any("=" in file.location[len(root.location) : -len(file.name)] for file in files)
    if partitioned or is_uri(root.location):
        paths = [root.pattern] if partitioned else [file.pattern for file in files]
        return [pick(_reader(spark).option("mergeSchema", "true").parquet(*paths), wanted)]
    # Reading footers here saves a Spark job for each table, and lets files differ in their types.
    layouts: dict[tuple[_Field, ...], list[str]] = {}
    for file in files:
        layouts.setdefault(_layout(file, wanted), []).append(file.pattern)
    return [_load(spark, layout, paths, wanted) for layout, paths in layouts.items()]


def _layout(file: Entry, wanted: dict[str, str]) -> tuple[_Field, ...]:
    try:
        with open(file.location, "rb") as source:
            # Legacy INT96 timestamps, which Spark reads itself, must not look like nanosecond ones.
            schema = pyarrow.parquet.ParquetFile(source, coerce_int96_timestamp_unit="us").schema_arrow
    except (OSError, pa.ArrowException):
        raise InputError(f"{file.name} is not a readable Parquet file; copy or export it again") from None
    return tuple((ours, schema.names[at], schema.types[at]) for ours, at in places(schema.names, wanted).items())


def _in_nanoseconds(kind: pa.DataType) -> bool:
    """pandas writes these by default. Spark can read them only as plain numbers."""
    return pa.types.is_timestamp(kind) and kind.unit == "ns"


def _load(spark: SparkSession, layout: tuple[_Field, ...], paths: list[str], wanted: dict[str, str]) -> DataFrame:
    stored = {theirs: kind for _, theirs, kind in layout if not pa.types.is_null(kind)}
    try:
        fields = [
            StructField(name, LongType() if _in_nanoseconds(kind) else from_arrow_type(kind, prefer_timestamp_ntz=True))
            for name, kind in stored.items()
        ]
    except PySparkTypeError:
        return pick(_reader(spark).parquet(*paths), wanted)
    table = _reader(spark).schema(StructType(fields)).parquet(*paths).toDF(*(f"c{n}" for n in range(len(fields))))
    columns = []
    for ours, theirs, kind in layout:
        column = F.col(f"c{list(stored).index(theirs)}") if theirs in stored else F.lit(None).cast("string")
        if _in_nanoseconds(kind):
            column = F.timestamp_seconds(F.floor(column / 10**9))
        columns.append(column.alias(ours))
    return table.select(columns)
