"""Python functions on the executors, as DataFrame operations that every engine has."""

import io
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import groupby
from typing import TypeVar

import numpy as np
import numpy.typing as npt
import pandas as pd
import pyarrow as pa
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import types as T

from sentinel_spark.engine.kinds import cores, is_sail

Task = TypeVar("Task")
GroupFunction = Callable[[Iterator[pd.DataFrame]], pd.DataFrame]


def map_tasks(
    spark: SparkSession,
    tasks: Sequence[Task],
    function: Callable[[Task], Iterable[pa.RecordBatch]],
    schema: T.StructType | str,
    partitions: int | None = None,
) -> DataFrame:
    """The rows that `function` gives for each task. By default each is a partition of its own."""

    def run(batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
        for batch in batches:
            for place in batch.column(0).to_pylist():
                yield from function(tasks[place])

    places = spark.range(len(tasks), numPartitions=partitions or max(len(tasks), 1))
    return places.mapInArrow(run, schema)


def map_seeds(
    spark: SparkSession,
    function: Callable[[int], npt.ArrayLike],
    batches: Sequence[int],
    partitions: int | None = None,
) -> list[np.ndarray]:
    """Each batch's numbers, in order. A batch seeds itself, so partitions make no difference."""

    def run(batch: int) -> Iterator[pa.RecordBatch]:
        content = io.BytesIO()
        np.save(content, np.asarray(function(batch), dtype=float), allow_pickle=False)
        yield pa.record_batch({"batch": [batch], "numbers": [content.getvalue()]})

    partitions = partitions or min(len(batches), 2 * cores(spark))
    rows = map_tasks(spark, list(batches), run, "batch long, numbers binary", partitions).collect()
    found = {row.batch: np.load(io.BytesIO(row.numbers), allow_pickle=False) for row in rows}
    return [found[batch] for batch in batches]


def map_groups(
    frame: DataFrame, key: str, function: GroupFunction, schema: str, partitions: int
) -> DataFrame:
    """A pandas UDF, called once for each value of `key` with that group's rows in pieces.

    `applyInPandas` would have the JVM and Python each hold a whole group as one Arrow batch, beside
    the function's own copy. Sail has no JVM, and does not promise to keep partitions as they are.
    """
    if is_sail(frame.sparkSession):
        return frame.groupBy(key).applyInPandas(lambda rows: function(iter([rows])), schema)

    def run(batches: Iterable[pd.DataFrame]) -> Iterator[pd.DataFrame]:
        pieces = (piece for batch in batches for piece in batch.groupby(key, sort=False))
        for _, group in groupby(pieces, key=lambda piece: piece[0]):
            yield function(rows for _, rows in group)

    return frame.repartition(partitions, key).sortWithinPartitions(key).mapInPandas(run, schema)
