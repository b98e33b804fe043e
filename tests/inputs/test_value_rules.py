"""One table of dates and one of numbers, for the readers of cohort files and of claims alike."""

from datetime import date
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from pyspark.sql import types as T

from sentinel_spark.engine.arrow import from_arrow, to_arrow
from sentinel_spark.inputs import values
from sentinel_spark.inputs.columns import ColumnReader

MISSING = "missing"
REFUSED = "refused"
DAY = date(2012, 1, 31)


class Differs(NamedTuple):
    """The answers where the readers differ by design."""

    cohort_file: Any
    claims: Any


# Under `date_order: dmy`.
DATES = {
    "2012-01-31": DAY,
    " 2012-01-31\u00a0": DAY,
    "2012/1/31": DAY,
    "2012.01.31": DAY,
    "2012-01-31 23:59:59": DAY,
    "2012-01-31T23:59:59-08:00": DAY,
    "20120131": DAY,
    "20120131.0": DAY,
    "31JAN2012": DAY,
    "31jan2012:00:00:00": DAY,
    "31 January 2012": DAY,
    "Jan 31, 2012": DAY,
    "31/01/2012": DAY,
    "1.2.2012": date(2012, 2, 1),
    "2012-02-29": date(2012, 2, 29),
    # SAS day counts
    "19023": DAY,
    "19023.0": DAY,
    "-1": date(1959, 12, 31),
    "19023.5": REFUSED,
    "40939": REFUSED,  # a spreadsheet's count for the same day
    # Impossible
    "2011-02-29": REFUSED,
    "2012-04-31": REFUSED,
    "2012-13-01": REFUSED,
    "2012-01-00": REFUSED,
    "20120230": REFUSED,
    "30FEB2012": REFUSED,
    "01/31/2012": REFUSED,
    # Unreadable
    "31/01/12": REFUSED,
    "2012-01": REFUSED,
    "2012-01-31 or so": REFUSED,
    "2012-1-1 x": REFUSED,
    "31XYZ2012": REFUSED,
    "today": REFUSED,
    "30D": REFUSED,
    "1e3": REFUSED,
    "0x10": REFUSED,
    "Infinity": REFUSED,
    # Missing
    None: MISSING,
    "": MISSING,
    "  ": MISSING,
    ".": MISSING,
    "NA": MISSING,
    "null": MISSING,
    # Only claims know placeholders, and the further words for a missing value.
    "1900-01-01": Differs(cohort_file=date(1900, 1, 1), claims=MISSING),
    "0": Differs(cohort_file=date(1960, 1, 1), claims=MISSING),
    "9999-12-31": Differs(cohort_file=REFUSED, claims=MISSING),
    "0000-00-00": Differs(cohort_file=REFUSED, claims=MISSING),
    "99999999": Differs(cohort_file=REFUSED, claims=MISSING),
    "NaT": Differs(cohort_file=REFUSED, claims=MISSING),
}

NUMBERS = {
    "30": 30,
    " 30\u00a0": 30,
    "030": 30,
    "+30": 30,
    "-30": -30,
    "30.": 30,
    "7.5": 7.5,
    ".5": 0.5,
    "1e3": 1000,
    "2.5E-1": 0.25,
    # Decimal commas
    "7,5": 7.5,
    "7,25": 7.25,
    ",5": 0.5,
    "1,000": REFUSED,  # one, or a thousand
    "1.000,5": REFUSED,
    # Numbers to some parser
    "30D": REFUSED,
    "1f": REFUSED,
    "0x10": REFUSED,
    "0x1p3": REFUSED,
    "1_000": REFUSED,
    "Infinity": REFUSED,
    "-inf": REFUSED,
    "+NaN": REFUSED,
    "1e999": REFUSED,
    "\u0663\u0660": REFUSED,  # Arabic-Indic digits
    # Unreadable
    "30 days": REFUSED,
    "1.2.3": REFUSED,
    "1e": REFUSED,
    "-": REFUSED,
    # Missing
    None: MISSING,
    "": MISSING,
    "  ": MISSING,
    ".": MISSING,
    "NA": MISSING,
    "#N/A": MISSING,
    "NaN": MISSING,
    "\\N": MISSING,
    # In a cohort file "None" may be a covariate's level.
    "None": Differs(cohort_file=REFUSED, claims=MISSING),
    # A cohort file is often saved from a spreadsheet, and its column is judged as a whole.
    "1,000.5": Differs(cohort_file=1000.5, claims=REFUSED),
    "1 200": Differs(cohort_file=1200, claims=REFUSED),
    "0,125": Differs(cohort_file=0.125, claims=REFUSED),
    "\u221230": Differs(cohort_file=-30, claims=REFUSED),
    "TRUE": Differs(cohort_file=1, claims=REFUSED),
}


def expected(cases, reader):
    return {
        text: getattr(answer, reader) if isinstance(answer, Differs) else answer
        for text, answer in cases.items()
    }


def date_in_a_cohort_file(text):
    try:
        days = values.dates(pd.Series([text], dtype=object), "dmy")
    except values.ColumnFault as fault:
        return MISSING if str(fault).startswith("dates are missing") else REFUSED
    return pd.Timestamp(days[0]).date()


def number_in_a_cohort_file(text):
    column = pd.Series([text], dtype=object)
    try:
        (number,) = values.numbers_or_none(column, decimal_comma=False, required=True)
    except values.ColumnFault:
        return REFUSED
    return MISSING if np.isnan(number) else number


def in_claims(spark, cases, read):
    """Every case's answer, from one job."""
    reader = ColumnReader({"text": T.StringType()}, "dmy", numeric_ids=False)
    value = read(reader, "text")
    texts = from_arrow(spark, pa.table({"text": list(cases)}))
    for name, step in reader.steps.items():
        texts = texts.withColumn(name, step)
    rows = to_arrow(texts.select("text", value.alias("value"), reader.fault().alias("fault")))
    return {row["text"]: answer_of(row) for row in rows.to_pylist()}


def answer_of(row):
    if row["fault"]:
        return REFUSED
    return MISSING if row["value"] is None else row["value"]


def test_dates_in_a_cohort_file():
    found = {text: date_in_a_cohort_file(text) for text in DATES}
    assert found == expected(DATES, "cohort_file")


def test_numbers_in_a_cohort_file():
    found = {text: number_in_a_cohort_file(text) for text in NUMBERS}
    assert found == expected(NUMBERS, "cohort_file")


@pytest.mark.both_engines
def test_dates_in_claims(spark):
    assert in_claims(spark, DATES, ColumnReader.date) == expected(DATES, "claims")


@pytest.mark.both_engines
def test_numbers_in_claims(spark):
    assert in_claims(spark, NUMBERS, ColumnReader.number) == expected(NUMBERS, "claims")
