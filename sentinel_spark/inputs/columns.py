"""The values of a claims table -> ids, dates, numbers and codes, as Spark expressions.

No expression here can throw, or depends on the session's ANSI mode or time zone. A value that
cannot be read becomes null, and its row gets a `fault`. One that is passed over or reinterpreted
gives its row a `note`.
"""

import sys
from functools import reduce

from pyspark.sql import Column
from pyspark.sql import functions as F
from pyspark.sql import types as T

from sentinel_spark.engine.functions import try_cast
from sentinel_spark.inputs import dates, notes, spellings
from sentinel_spark.inputs.picking import DAMAGED
from sentinel_spark.study.names import BLANKS

NEEDS_ORDER = "order"
FAULTS = {
    "date": f"dates are unreadable; {spellings.DATE_FORMS}",
    NEEDS_ORDER: spellings.AMBIGUOUS_ORDER,
    "number": "values are not numbers",
    "digits": (
        "values have lost digits, as when a spreadsheet writes 6.82E+10; export the column as text"
    ),
    "numeric": "codes are stored as numbers, which drops their zeros; export the column as text",
    "zeros": (
        "codes match the study's only if leading zeros are put back; "
        "export the column as text, in full"
    ),
    "code_type": (
        "code types must have two characters, such as 09, 10, ND or C4, or be a usual name, "
        "such as ICD-10-CM; "
        "claims with the study's codes have another, so translate it with `values` under `columns`"
    ),
    "several": (
        "values hold several codes; "
        "give each its own row, or its own column and list those under `columns`"
    ),
    "birth": (
        "numbers look like ages or two-digit years; give dates of birth, or years with four digits"
    ),
    "year": "a year alone is not a date; write the dates in full",
    "no_date": "dates are missing in rows that the study uses; fill them in or remove the rows",
    DAMAGED: (
        "the file is damaged, or rows do not have the header's fields; "
        "look for a stray separator or quote"
    ),
}
_USUAL_TEXT = ("AV", "OA", "ED", "IP", "IS", "Y", "N", "F", "M")
_USUAL_TYPES = ("10", "09", "ND", "C4", "HC")
TRANSLATED = "translated"
"""An extra column where `columns` has `values`: true on a row in which any was translated."""
_SEVERAL_CODES = r"[0-9][0-9A-Z.]+\s*[,;|]\s*[A-Z]?[0-9][0-9A-Z.]"


def nth(name: str, place: int) -> str:
    """Our name for each of several columns that stand for one. Places count from 0."""
    return f"{name}__{place}" if place else name


def was_number(name: str) -> str:
    """The extra column that says which values of a column made into text were numbers."""
    return f"{name}__was_number"


def stored_as_number(name: str, types: dict[str, T.DataType]) -> bool:
    return isinstance(types.get(name), T.NumericType) or was_number(name) in types


def fault_label(kind: str, column: str = "") -> Column:
    """What a row's `fault` holds: a key of FAULTS, and the standard name of the column."""
    return F.lit(f"{kind}:{column}")


def clean_text(column: Column) -> Column:
    """Slow, as trimming a set of characters is.

    What runs on every claim tests first for a value that is clean.
    """
    return F.upper(F.btrim(column, F.lit(BLANKS)))


def is_missing(clean: Column) -> Column:
    return clean.isNull() | clean.isin(*spellings.MISSING_IN_CLAIMS)


def lookup(text: Column, table: dict[str, str]) -> Column:
    keys_and_values = [F.lit(part) for pair in table.items() for part in pair]
    return F.try_element_at(F.create_map(*keys_and_values), text)


def joined_notes(*parts: Column) -> Column:
    """What a row's `note` holds: its notes on a line each, some lines perhaps empty."""
    return F.concat_ws("\n", *parts)


def as_text(column: Column, kind: T.DataType) -> Column:
    """With whole numbers as their digits, and timestamps as their dates."""
    if isinstance(kind, T.FractionalType):
        whole = try_cast(column, "decimal(38,0)")
        digits = F.when(whole == column, whole.cast("string"))
        return digits.when(~F.isnan(column), column.cast("string"))
    if isinstance(kind, T.TimestampType):
        return dates.in_utc(column).cast("string")
    if isinstance(kind, T.TimestampNTZType):
        return column.cast("date").cast("string")
    return column.cast("string")


class ColumnReader:
    """Reads columns of these types, and gathers the faults and notes of what it has read."""

    def __init__(
        self, types: dict[str, T.DataType], date_order: str | None, numeric_ids: bool
    ) -> None:
        self.types = types
        self.date_order = date_order
        self.numeric_ids = numeric_ids
        self.steps: dict[str, Column] = {}
        """Columns to add to the table, before selecting anything that was read."""
        self._faults = [F.when(F.col(DAMAGED), fault_label(DAMAGED))] if DAMAGED in types else []
        self._notes = {notes.TRANSLATED: F.col(TRANSLATED)} if TRANSLATED in types else {}

    def fault(self) -> Column:
        """Each row's first fault in the columns read so far."""
        return F.coalesce(*self._faults, F.lit(None).cast("string"))

    def remarks(self) -> list[Column]:
        """Each row's first `fault`, and its `note`. Ask for them after reading the columns."""
        note = joined_notes(*(F.when(rows, text) for text, rows in self._notes.items()))
        return [self.fault().alias("fault"), note.alias("note")]

    def flag(self, rows: Column, kind: str, name: str) -> None:
        self._faults.append(F.when(rows, fault_label(kind, name)))

    def note(self, rows: Column, text: str) -> None:
        self._notes[text] = self._notes[text] | rows if text in self._notes else rows

    def _once(self, column: Column) -> Column:
        """A name for a long expression, so that each use of it does not add a copy to the plan."""
        name = f"step_{len(self.steps)}"
        self.steps[name] = column
        return F.col(name)

    def is_number(self, name: str) -> bool:
        return isinstance(self.types.get(name), T.NumericType)

    def is_date(self, name: str) -> bool:
        return isinstance(self.types.get(name), T.DateType | T.TimestampType | T.TimestampNTZType)

    def _string(self, name: str) -> Column:
        if name not in self.types:
            return F.lit(None).cast("string")
        return as_text(F.col(name), self.types[name])

    def text(self, name: str) -> Column:
        """Trimmed and in upper case; a missing value is null."""
        raw = self._string(name)
        clean = clean_text(raw)
        present = ~clean.isin(*spellings.MISSING_IN_CLAIMS)
        return F.when(raw.isin(*_USUAL_TEXT), raw).when(present, clean)

    def identifier(self, name: str) -> Column:
        text = self._string(name)
        if isinstance(self.types.get(name), T.DoubleType | T.FloatType):
            exact = 2**53 if isinstance(self.types[name], T.DoubleType) else 2**24
            self.flag(~F.isnan(name) & (F.abs(name) >= exact), "digits", name)
        if name not in self.types or self.is_number(name):
            return text
        self._flag_exponents(text, name)
        whole = r"^0*([0-9]+)(\.0*)?$" if self.numeric_ids else r"^([0-9]+)\.0$"
        cleaned = F.regexp_replace(F.btrim(text, F.lit(BLANKS)), whole, "$1")
        # No spelling of a missing value has a digit.
        usual = r"\A[1-9][0-9]*+\z" if self.numeric_ids else r"\A[-A-Za-z_]*+[0-9][-\w]*+\z"
        return F.when(text.rlike(usual), text).when(~is_missing(clean_text(text)), cleaned)

    def _flag_exponents(self, text: Column, name: str) -> None:
        rounded = clean_text(text).rlike(r"^[0-9]([.,][0-9]+)?E\+[0-9]+$")
        self.flag(text.contains("+") & rounded, "digits", name)

    def number(self, name: str, *, lenient: bool = False) -> Column:
        """`lenient` takes what is no number as missing, for a column that no result hangs on."""
        if self.is_number(name):
            return F.nanvl(F.col(name).cast("double"), F.lit(None).cast("double"))
        text = clean_text(self._string(name))
        # 1,000 could be one or a thousand, so a decimal comma has only one or two digits after it.
        with_point = F.regexp_replace(text, r",([0-9]{1,2})$", ".$1")
        plain = F.when(text.contains(","), with_point).otherwise(text)
        # The engines' own parsers take more than this, and differ: Java's reads 30D as 30.
        parsed = F.when(text.rlike(spellings.NUMBER), try_cast(plain, "double"))
        # An exponent can still overflow.
        number = F.when(F.abs(parsed) <= sys.float_info.max, parsed)
        if not lenient:
            self.flag(number.isNull() & ~is_missing(text), "number", name)
        return number

    def date(
        self, name: str, *, open_ended: bool = False, own_reading: Column | None = None
    ) -> Column:
        """The first real date among the column and its fallbacks. A placeholder is missing.

        `open_ended` is for a last day, where a far-off date says "no end yet". `own_reading`, where
        it is not null, is used in place of the column's.
        """
        stored = self._stored_date(name, open_ended, own_reading)
        day = self.real_date(stored, open_ended=open_ended)
        place = 1
        while nth(name, place) in self.types:
            stored = self._stored_date(nth(name, place), open_ended, None)
            spare = self.real_date(stored, open_ended=open_ended)
            self.note(day.isNull() & spare.isNotNull(), notes.FALLBACK_DATE)
            day = F.coalesce(day, spare)
            place += 1
        return day

    def real_date(self, day: Column, *, open_ended: bool = False) -> Column:
        """Null in place of a placeholder, which is noted."""
        placeholder = dates.is_placeholder(day)
        noted = placeholder & (F.year(day) < 2000) if open_ended else placeholder
        self.note(noted, notes.PLACEHOLDER)
        return F.when(~placeholder, day)

    def _stored_date(self, name: str, open_ended: bool, own_reading: Column | None) -> Column:
        if isinstance(self.types.get(name), T.TimestampType):
            return dates.in_utc(F.col(name))
        if self.is_date(name):
            return F.col(name).cast("date")
        last = dates.LAST_SAS_DAY if open_ended else spellings.SAS_DAYS[1]
        placeholder = dates.literal(spellings.PLACEHOLDER_DATES[0])
        fault = fault_label("date", name)
        if self.is_number(name):
            number = self.number(name)
            whole = F.when(number == try_cast(number, "int"), try_cast(number, "int"))
            read = dates.from_number(whole, last)
            day = F.when(whole.isin(*dates.PLACEHOLDER_NUMBERS), placeholder).otherwise(read)
            given = number.isNotNull()
        else:
            raw = self._string(name)
            text = clean_text(raw)
            numbers = [
                f"{number}{end}" for number in dates.PLACEHOLDER_NUMBERS for end in ("", ".0")
            ]
            read = dates.from_text(text, self.date_order, last)
            is_placeholder = text.isin(*spellings.PLACEHOLDER_TEXTS, *numbers)
            unusual = F.when(is_placeholder, placeholder).otherwise(read)
            day = F.coalesce(F.when(raw.like("____-__-__"), try_cast(raw, "date")), unusual)
            given = ~is_missing(text)
            if not self.date_order:
                needs_order = text.rlike(spellings.YEAR_LAST)
                fault = F.when(needs_order, fault_label(NEEDS_ORDER, name)).otherwise(fault)
        day = self._once(day if own_reading is None else F.coalesce(own_reading, day))
        self._faults.append(F.when(day.isNull() & given, fault))
        return day

    def code_type(self, name: str) -> Column:
        """The standard two characters for a known spelling, or else the text as it stands."""
        raw = self._string(name)
        text = self.text(name)
        usual = raw.isin(*_USUAL_TYPES)
        bare = F.regexp_replace(text, r"\.0$|[-_ /]", "")
        known = lookup(bare, spellings.CODE_TYPES | {"10": "10"})
        code_type = self._once(F.when(usual, raw).otherwise(F.coalesce(known, text)))
        self.note(~usual & (code_type != text), notes.RESPELLED_TYPE)
        return code_type

    def setting(self, name: str) -> Column:
        text = self.text(name)
        self.note(text.isin(*spellings.SETTINGS), notes.RESPELLED_SETTING)
        return F.coalesce(lookup(text, spellings.SETTINGS), text)

    def code(self, name: str, code_type: Column, *, drug: bool) -> Column:
        """Without dots or spaces and in upper case. An NDC has its 11 digits."""
        text = self._string(name)
        short_ndc = (code_type == "ND") & (F.length(text) < 11)
        from_number = F.when(short_ndc, F.lpad(text, 11, "0")).otherwise(text)
        marker = was_number(name)
        numeric = F.col(marker) if marker in self.types else F.lit(self.is_number(name))
        if not drug:
            self.flag(numeric & text.isNotNull(), "numeric", name)
        if self.is_number(name):
            return from_number
        self._flag_exponents(text, name)
        separated = text.contains(",") | text.contains(";") | text.contains("|")
        self.flag(separated & clean_text(text).rlike(_SEVERAL_CODES), "several", name)
        code = reduce(lambda code, mark: F.replace(code, F.lit(mark)), ". ", clean_text(text))
        segments = (
            F.lpad(F.get(F.split(code, "-"), n), width, "0") for n, width in enumerate((5, 4, 2))
        )
        hyphens = text.contains("-") & code.rlike(r"^[0-9]{4,5}-[0-9]{3,4}-[0-9]{1,2}$")
        # A column of NDCs that has passed through floating point ends in .0, which is not a digit
        # of the code.
        floated = text.endswith(".0") & (code_type == "ND")
        return (
            F.when(numeric, from_number)
            .when(floated, F.substring_index(text, ".", 1))
            .when(text.rlike(r"\A[A-Z]?[0-9][0-9A-Z.]*+\z"), F.replace(text, F.lit(".")))
            .when(hyphens, F.concat(*segments))
            .when(~is_missing(clean_text(text)), code)
        )
