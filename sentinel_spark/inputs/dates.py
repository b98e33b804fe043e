"""Dates in claims, as Spark expressions that cannot throw and ignore the session's time zone."""

from pyspark.sql import Column
from pyspark.sql import functions as F

from sentinel_spark.engine.functions import try_cast
from sentinel_spark.inputs import spellings

LAST_SAS_DAY = 2_936_549  # 9999-12-31
PLACEHOLDER_NUMBERS = (0, LAST_SAS_DAY, 99_999_999)


def literal(day: str) -> Column:
    return F.lit(day).cast("date")


def is_placeholder(day: Column) -> Column:
    usual = day.isin(*map(literal, spellings.PLACEHOLDER_DATES))
    return usual | ~day.between(*map(literal, spellings.REAL_DATES))


def in_utc(timestamp: Column) -> Column:
    return F.date_from_unix_date(F.floor(F.unix_seconds(timestamp) / 86_400).cast("int"))


def middle(year: Column, month: Column, day: Column) -> Column:
    """The date with these parts. Without a month it is 1 July, and without a day the 15th."""
    day = F.when(month.isNull(), 1).otherwise(F.coalesce(day, F.lit(15)))
    parts = (year, F.coalesce(month, F.lit(7)), day)
    iso = F.concat_ws("-", *(part.cast("string") for part in parts))
    return F.when(year.isNotNull(), try_cast(iso, "date"))


def from_number(number: Column, last: int) -> Column:
    iso = F.regexp_replace(number.cast("string"), spellings.COMPACT, "$1-$2-$3")
    is_day_count = number.between(spellings.SAS_DAYS[0], last)
    has_eight_digits = number.between(10**7, 10**8 - 1)
    return F.when(is_day_count, _sas_day(number)).when(has_eight_digits, try_cast(iso, "date"))


def _sas_day(count: Column) -> Column:
    return F.date_add(literal("1960-01-01"), count)


def from_text(text: Column, order: str | None, last: int) -> Column:
    def named(pattern: str, day: int, month: int) -> Column:
        name = F.regexp_extract(text, pattern, month)
        number = F.find_in_set(name, F.lit(",".join(spellings.MONTHS)))
        year = F.regexp_extract(text, pattern, 3)
        return F.concat_ws("-", year, number.cast("string"), F.regexp_extract(text, pattern, day))

    def numbered(pattern: str, layout: str = "$1-$2-$3") -> Column:
        return F.regexp_replace(text, pattern, layout)

    iso = (
        F.when(text.rlike(spellings.YEAR_FIRST), numbered(spellings.YEAR_FIRST))
        .when(text.rlike(spellings.COMPACT), numbered(spellings.COMPACT))
        .when(text.rlike(spellings.DAY_MONTH_NAME), named(spellings.DAY_MONTH_NAME, 1, 2))
        .when(text.rlike(spellings.MONTH_NAME_DAY), named(spellings.MONTH_NAME_DAY, 2, 1))
    )
    if order:
        layout = "$3-$2-$1" if order == "dmy" else "$3-$1-$2"
        iso = iso.when(text.rlike(spellings.YEAR_LAST), numbered(spellings.YEAR_LAST, layout))
    count = try_cast(F.regexp_extract(text, spellings.DAY_COUNT, 1), "int")
    sas = F.when(count.between(spellings.SAS_DAYS[0], last), _sas_day(count))
    return F.coalesce(try_cast(iso, "date"), sas)
