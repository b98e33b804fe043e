"""Expressions over one person's sorted array of facts."""

from collections.abc import Callable

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F


def with_values(people: DataFrame, **columns: Column) -> DataFrame:
    """Add columns that are computed once for each person.

    After a plain `withColumns`, Spark may fold a column into a later lambda and compute it again for every element.
    It does not fold through a generator.
    """
    values = F.struct(*(column.alias(name) for name, column in columns.items()))
    return people.select("*", F.inline_outer(F.array(values)))


def facts_of(slot: int) -> Column:
    return F.filter("facts", lambda fact: fact["slot"] == slot)


def each(items: Column | str, name: str) -> Column:
    """One field of every item. Spark 4.2 fails when it tries to prune `items.name` through several generators."""
    return F.transform(items, lambda item: item[name])


def first(items: Column, test: Callable[[Column], Column]) -> Column:
    """The first item that passes, or null."""
    return F.get(F.filter(items, test), 0)


def agreed(values: Column) -> Column:
    """The one value that an array holds, or null if it holds none or several."""
    distinct = F.array_distinct(F.array_compact(values))
    return F.when(F.size(distinct) == 1, F.get(distinct, 0))


def age(birth: Column, day: Column, unit: str) -> Column:
    """Completed years or months, and null before birth. In a month without the birthday, it falls on the next 1st."""
    born, on = F.date_from_unix_date(birth), F.date_from_unix_date(day)
    months = (F.year(on) - F.year(born)) * 12 + F.month(on) - F.month(born) - (F.day(on) < F.day(born)).cast("int")
    return F.when(birth <= day, months if unit == "months" else F.floor(months / 12))
