"""Column functions that some supported release lacks."""

from collections.abc import Iterable

from pyspark.sql import Column
from pyspark.sql import functions as F

from sentinel_spark.engine.versions import client_release


def try_cast(column: Column, kind: str) -> Column:
    """Null where the value cannot be cast.

    pyspark 3.5 has no `try_cast` on a column. Outside ANSI mode its plain cast gives null too,
    except that it cuts "1.5" to the integer 1 and holds a large float at the largest integer.
    Callers cast only digits to integers, or compare the result with what they began with.
    """
    return column.cast(kind) if client_release() == "3.5" else column.try_cast(kind)


def place_among(values: Iterable[str], column: Column) -> Column:
    """From 1. pyspark 3.5's `array_position` looks only for a constant."""
    return F.call_function("array_position", F.array(*map(F.lit, values)), column)
