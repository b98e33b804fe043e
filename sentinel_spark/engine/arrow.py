"""Tables between this process and an engine, whatever the session's Arrow flag and time zone."""

from collections.abc import Iterable, Iterator

import pyarrow as pa
from pyspark.sql import Column, DataFrame, SparkSession
from pyspark.sql import functions as F
from pyspark.sql import types as T

from sentinel_spark.engine.versions import client_release

_SPARK_TYPES: dict[pa.DataType, T.DataType] = {
    pa.bool_(): T.BooleanType(),
    pa.int8(): T.ByteType(),
    pa.int16(): T.ShortType(),
    pa.int32(): T.IntegerType(),
    pa.int64(): T.LongType(),
    pa.float32(): T.FloatType(),
    pa.float64(): T.DoubleType(),
    pa.string(): T.StringType(),
    pa.binary(): T.BinaryType(),
    pa.date32(): T.DateType(),
}
_ARROW_TYPES = {theirs.simpleString(): ours for ours, theirs in _SPARK_TYPES.items()}
_ROWS_PER_PIECE = 50_000


def spark_type(kind: pa.DataType) -> T.DataType | None:
    """For the types that every engine takes as they are."""
    if pa.types.is_map(kind):
        return T.MapType(_SPARK_TYPES[kind.key_type], _SPARK_TYPES[kind.item_type])
    return _SPARK_TYPES.get(kind)


def arrow_type(kind: T.DataType) -> pa.DataType:
    if isinstance(kind, T.MapType):
        return pa.map_(arrow_type(kind.keyType), arrow_type(kind.valueType))
    return _ARROW_TYPES[kind.simpleString()]


def spark_schema(schema: pa.Schema) -> T.StructType:
    fields = []
    for field in schema:
        kind = spark_type(field.type)
        assert kind is not None, field
        fields.append(T.StructField(field.name, kind))
    return T.StructType(fields)


def arrow_schema(schema: T.StructType) -> pa.Schema:
    return pa.schema([(field.name, arrow_type(field.dataType)) for field in schema])


def null_of(field: T.StructField) -> Column:
    """By the type's name. Given the type itself, Spark Connect adds a collation to text, which
    Delta then stores and other readers refuse.
    """
    return F.lit(None).cast(field.dataType.simpleString())


def no_rows(spark: SparkSession, schema: Iterable[T.StructField]) -> DataFrame:
    return spark.range(0).select([null_of(field).alias(field.name) for field in schema])


def from_arrow(spark: SparkSession, table: pa.Table) -> DataFrame:
    schema = spark_schema(table.schema)
    if not table.num_rows:
        return no_rows(spark, schema)
    if client_release() != "3.5":
        return spark.createDataFrame(table)
    # pyspark 3.5 takes no Arrow table, and by way of pandas a missing number can turn into NaN.
    pieces = [(bytearray(serialized(table.slice(row, _ROWS_PER_PIECE))),) for row in _starts(table)]
    return spark.createDataFrame(pieces, "piece binary").mapInArrow(_unpacked, schema)


def to_arrow(frame: DataFrame) -> pa.Table:
    schema = arrow_schema(frame.schema)
    if client_release() != "3.5":
        return frame.toArrow().cast(schema)
    rows = frame.collect()
    columns = [
        pa.array([row[place] for row in rows], field.type) for place, field in enumerate(schema)
    ]
    return pa.table(columns, schema=schema)


def serialized(table: pa.Table) -> bytes:
    """In Arrow's stream format, which unlike a pickle holds only data."""
    sink = pa.BufferOutputStream()
    with pa.ipc.new_stream(sink, table.schema) as stream:
        stream.write_table(table)
    return bytes(sink.getvalue())


def deserialized(content: bytes) -> pa.Table:
    return pa.ipc.open_stream(content).read_all()


def _starts(table: pa.Table) -> range:
    return range(0, table.num_rows, _ROWS_PER_PIECE)


def _unpacked(batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
    for batch in batches:
        for piece in batch.column(0).to_pylist():
            yield from deserialized(piece).to_batches()
