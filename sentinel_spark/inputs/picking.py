"""Pick the wanted columns of a table under our names, so that a user's never reach a query."""

from collections.abc import Iterable, Sequence

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from sentinel_spark.errors import InputError
from sentinel_spark.study.names import header_key

DAMAGED = "damaged"
"""A reader's extra column: true on a row that could not be split into the table's columns."""


def places(names: Sequence[str], wanted: dict[str, str]) -> dict[str, int]:
    """Our name -> place among `names`, for each of `wanted` (our name -> theirs) that is there."""
    keys = [header_key(name) for name in names]
    if twice := [theirs for theirs in wanted.values() if keys.count(header_key(theirs)) > 1]:
        raise InputError(f"two columns are named `{twice[0]}`")
    return {
        ours: keys.index(header_key(theirs))
        for ours, theirs in wanted.items()
        if header_key(theirs) in keys
    }


def pick(table: DataFrame, wanted: dict[str, str]) -> DataFrame:
    names = table.columns
    numbered = table.toDF(*(f"c{place}" for place in range(len(names))))
    picked = places(names, wanted)
    return numbered.select([F.col(f"c{place}").alias(ours) for ours, place in picked.items()])


def union(frames: Iterable[DataFrame]) -> DataFrame:
    """Pairwise, because Spark analyses the whole plan again at each step of a chain."""
    frames = list(frames)
    if len(frames) == 1:
        return frames[0]
    half = len(frames) // 2
    return union(frames[:half]).unionByName(union(frames[half:]))
