"""An SCDM birth date, which an export often cuts down to its year or month to protect the patient.

1941 is a year, and also the SAS day count of 25 April 1965. No one value can tell which, so a
site's column decides.
"""

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from sentinel_spark.engine.functions import try_cast
from sentinel_spark.inputs import dates, notes, spellings
from sentinel_spark.inputs.columns import ColumnReader

_NAME = "birth_date"
_COUNTS_DAYS = "counts_days"
_OLDEST = 120
NO_YEAR = (-1, 0, 1, 1753, 1800, 1900, 9999)
"""Placeholders in a column of years or written dates, and real dates in one of day counts."""
_YEAR_AND_MONTH = r"^([0-9]{4})[-/]?(0[1-9]|1[0-2])$"


def _short_number(text: Column) -> Column:
    return try_cast(F.regexp_extract(text, r"^(-?[0-9]{1,5})(?:\.0*)?$", 1), "int")


def with_column_reading(stored: DataFrame, reader: ColumnReader) -> DataFrame:
    """Adds whether a site's column holds day counts.

    It does not if most numbers could be years, or all could be ages.
    """
    if reader.is_date(_NAME):
        return stored
    number = _short_number(reader.text(_NAME))
    vote = F.when(number.between(*spellings.YEARS), -1).otherwise(1)
    ages = (F.min(number) > 0) & (F.min(number) < F.max(number)) & (F.max(number) <= _OLDEST)
    counts_days = (F.sum(vote) >= 0) & ~ages
    telling = stored.where(~number.isin(*NO_YEAR))
    sites = telling.groupBy("site").agg(counts_days.alias(_COUNTS_DAYS))
    return stored.join(F.broadcast(sites), "site", "left")


def birth_date(reader: ColumnReader) -> Column:
    """From a frame that has been through `with_column_reading`."""
    if reader.is_date(_NAME):
        return reader.date(_NAME)
    text = reader.text(_NAME)
    counts_days = F.coalesce(F.col(_COUNTS_DAYS), F.lit(False))
    number = _short_number(text)
    year = try_cast(F.regexp_extract(text, _YEAR_AND_MONTH, 1), "int")
    month = try_cast(F.regexp_extract(text, _YEAR_AND_MONTH, 2), "int")
    year = F.coalesce(year, F.when(~counts_days & number.between(*spellings.YEARS), number))
    placeholder = ~counts_days & number.isin(*NO_YEAR)
    own_reading = (
        F.when(placeholder, dates.literal(spellings.PLACEHOLDER_DATES[0]))
        .when(number == 0, dates.literal(spellings.SAS_EPOCH.isoformat()))
        .otherwise(dates.middle(year, month, F.lit(None)))
    )
    reader.flag(~counts_days & number.isNotNull() & own_reading.isNull(), "birth", _NAME)
    day = reader.date(_NAME, own_reading=own_reading)
    reader.note(year.isNotNull() & day.isNotNull(), notes.BIRTH_YEAR)
    return day
