"""The cells of a claims table -> ids, dates, numbers and codes, as Spark expressions.

No expression here can throw, or depends on the session's ANSI mode or time zone. A value that cannot be read
becomes null, and its row gets a `fault`.
"""

from functools import reduce

from pyspark.sql import Column
from pyspark.sql import functions as F
from pyspark.sql import types as T

from sentinel_spark.claims import spellings
from sentinel_spark.claims.picking import DAMAGED
from sentinel_spark.study.text import BLANKS

NEEDS_ORDER = "order"
FAULTS = {
    "date": f"dates are unreadable; {spellings.DATE_FORMS}",
    NEEDS_ORDER: spellings.AMBIGUOUS_ORDER,
    "number": "values are not numbers",
    "digits": "values have lost digits, as when a spreadsheet writes 6.82E+10; export the column as text",
    "numeric": "codes are stored as numbers, which drops their zeros; export the column as text",
    "zeros": "codes match the study's only if leading zeros are put back; export the column as text, in full",
    "code_type": "code types must have two characters, such as 09, 10, ND or C4, or no code could match them",
    "no_date": "dates are missing in rows that the study uses; fill them in or remove the rows",
    DAMAGED: "the file is damaged, or rows do not have the header's fields; look for a stray separator or quote",
}
_USUAL_TEXT = ("AV", "OA", "ED", "IP", "IS", "Y", "N", "F", "M")
_USUAL_TYPES = ("10", "09", "ND", "C4", "HC")
_LAST_SAS_DAY = 2_936_549  # 9999-12-31


def fault_label(kind: str, column: str = "") -> Column:
    """What a row's `fault` holds: a key of FAULTS, and the column at fault under its standard name."""
    return F.lit(f"{kind}:{column}")


def clean_text(column: Column) -> Column:
    """Slow, as trimming a set of characters is. What runs on every claim tests first for a value that is clean."""
    return F.upper(F.btrim(column, F.lit(BLANKS)))


class Cells:
    """Reads the columns of tables that have these types, and gathers the faults of what it has read."""

    def __init__(self, types: dict[str, T.DataType], date_order: str | None, numeric_ids: bool) -> None:
        self.types = types
        self.date_order = date_order
        self.numeric_ids = numeric_ids
        self._faults = [F.when(F.col(DAMAGED), fault_label(DAMAGED))] if DAMAGED in types else []

    def fault(self) -> Column:
        """The first fault of each row. Ask for it after reading the columns."""
        return F.coalesce(*self._faults, F.lit(None).cast("string")).alias("fault")

    def flag(self, rows: Column, kind: str, name: str) -> None:
        self._faults.append(F.when(rows, fault_label(kind, name)))

    def is_number(self, name: str) -> bool:
        return isinstance(self.types.get(name), T.NumericType)

    def _string(self, name: str) -> Column:
        """A column as text, with whole numbers as their digits."""
        if name not in self.types:
            return F.lit(None).cast("string")
        column = F.col(name)
        if isinstance(self.types[name], T.FractionalType):
            whole = column.try_cast("decimal(38,0)")
            return F.when(whole == column, whole.cast("string")).when(~F.isnan(column), column.cast("string"))
        return column.cast("string")

    def text(self, name: str) -> Column:
        """Trimmed and in upper case; empty text is null."""
        raw = self._string(name)
        return F.when(raw.isin(*_USUAL_TEXT), raw).otherwise(F.nullif(clean_text(raw), F.lit("")))

    def identifier(self, name: str) -> Column:
        text = self._string(name)
        if isinstance(self.types.get(name), T.DoubleType | T.FloatType):
            exact = 2**53 if isinstance(self.types[name], T.DoubleType) else 2**24
            self.flag(~F.isnan(name) & (F.abs(name) >= exact), "digits", name)
        if name not in self.types or self.is_number(name):
            return text
        self._flag_exponents(text, name)
        whole = r"^0*([0-9]+)(\.0*)?$" if self.numeric_ids else r"^([0-9]+)\.0$"
        cleaned = F.nullif(F.regexp_replace(F.btrim(text, F.lit(BLANKS)), whole, "$1"), F.lit(""))
        usual = r"\A[1-9][0-9]*+\z" if self.numeric_ids else r"\A[-\w]++\z"
        return F.when(text.rlike(usual), text).otherwise(cleaned)

    def _flag_exponents(self, text: Column, name: str) -> None:
        self.flag(text.contains("+") & clean_text(text).rlike(r"^[0-9]([.,][0-9]+)?E\+[0-9]+$"), "digits", name)

    def number(self, name: str) -> Column:
        if self.is_number(name):
            return F.nanvl(F.col(name).cast("double"), F.lit(None).cast("double"))
        text = clean_text(self._string(name))
        # 1,000 could be one or a thousand, so a comma is a decimal mark only before one or two digits.
        comma = F.when(text.contains(","), F.regexp_replace(text, r",([0-9]{1,2})$", ".$1")).otherwise(text)
        number = F.nanvl(comma.try_cast("double"), F.lit(None).cast("double"))
        self.flag(number.isNull() & ~text.isin(*spellings.MISSING), "number", name)
        return number

    def date(self, name: str, *, open_ended: bool = False) -> Column:
        """`open_ended` admits the far-off day counts that stand for "no end yet"."""
        kind, column = self.types.get(name), F.col(name)
        if isinstance(kind, T.DateType | T.TimestampNTZType):
            return column.cast("date")
        if isinstance(kind, T.TimestampType):
            return F.date_from_unix_date(F.floor(F.unix_seconds(column) / 86_400).cast("int"))
        last = _LAST_SAS_DAY if open_ended else spellings.SAS_DAYS[1]
        if self.is_number(name):
            number = self.number(name)
            day = _from_number(F.when(number == number.try_cast("int"), number.try_cast("int")), last)
            self.flag(day.isNull() & number.isNotNull(), "date", name)
            return day
        raw = self._string(name)
        text = clean_text(raw)
        day = F.when(raw.like("____-__-__"), raw.try_cast("date")).otherwise(_from_text(text, self.date_order, last))
        unread = day.isNull() & ~text.isin(*spellings.MISSING)
        if self.date_order:
            self.flag(unread, "date", name)
        else:
            which = F.when(text.rlike(spellings.YEAR_LAST), fault_label(NEEDS_ORDER, name))
            self._faults.append(F.when(unread, which.otherwise(fault_label("date", name))))
        return day

    def code_type(self, name: str) -> Column:
        raw = self._string(name)
        self.flag((F.octet_length(raw) > 2) & (F.length(clean_text(raw)) > 2), "code_type", name)
        return F.when(raw.isin(*_USUAL_TYPES), raw).otherwise(F.regexp_replace(clean_text(raw), "^9$", "09"))

    def code(self, name: str, code_type: Column, *, drug: bool) -> Column:
        """Without dots or spaces and in upper case. An NDC has its 11 digits."""
        if self.is_number(name) and not drug:
            self.flag(F.col(name).isNotNull() & ~F.isnan(name), "numeric", name)
        text = self._string(name)
        if self.is_number(name):
            return F.when((code_type == "ND") & (F.length(text) < 11), F.lpad(text, 11, "0")).otherwise(text)
        self._flag_exponents(text, name)
        code = reduce(lambda code, mark: F.replace(code, F.lit(mark)), ". ", clean_text(text))
        segments = (F.lpad(F.get(F.split(code, "-"), n), width, "0") for n, width in enumerate((5, 4, 2)))
        hyphens = text.contains("-") & code.rlike(r"^[0-9]{4,5}-[0-9]{3,4}-[0-9]{1,2}$")
        # A column of NDCs that has passed through floating point ends in .0, which is not a digit of the code.
        floated = text.endswith(".0") & (code_type == "ND")
        return (
            F.when(floated, F.substring_index(text, ".", 1))
            .when(text.rlike(r"\A[0-9A-Z.]*+\z"), F.replace(text, F.lit(".")))
            .when(hyphens, F.concat(*segments))
            .otherwise(code)
        )


def _from_number(number: Column, last: int) -> Column:
    compact = F.regexp_replace(number.cast("string"), spellings.COMPACT, "$1-$2-$3").try_cast("date")
    sas = F.date_add(F.lit("1960-01-01").cast("date"), number)
    return F.when(number.between(spellings.SAS_DAYS[0], last), sas).when(number.between(10**7, 10**8 - 1), compact)


def _from_text(text: Column, order: str | None, last: int) -> Column:
    def named(pattern: str, day: int, month: int) -> Column:
        number = F.find_in_set(F.regexp_extract(text, pattern, month), F.lit(",".join(spellings.MONTHS)))
        year = F.regexp_extract(text, pattern, 3)
        return F.concat_ws("-", year, number.cast("string"), F.regexp_extract(text, pattern, day))

    iso = (
        F.when(text.rlike(spellings.YEAR_FIRST), F.regexp_replace(text, spellings.YEAR_FIRST, "$1-$2-$3"))
        .when(text.rlike(spellings.COMPACT), F.regexp_replace(text, spellings.COMPACT, "$1-$2-$3"))
        .when(text.rlike(spellings.DAY_MONTH_NAME), named(spellings.DAY_MONTH_NAME, 1, 2))
        .when(text.rlike(spellings.MONTH_NAME_DAY), named(spellings.MONTH_NAME_DAY, 2, 1))
    )
    if order:
        layout = "$3-$2-$1" if order == "dmy" else "$3-$1-$2"
        iso = iso.when(text.rlike(spellings.YEAR_LAST), F.regexp_replace(text, spellings.YEAR_LAST, layout))
    count = F.regexp_extract(text, spellings.DAY_COUNT, 1).try_cast("int")
    sas = F.when(count.between(spellings.SAS_DAYS[0], last), F.date_add(F.lit("1960-01-01").cast("date"), count))
    return F.coalesce(iso.try_cast("date"), sas)
