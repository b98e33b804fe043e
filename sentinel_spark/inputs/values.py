"""One column of a cohort file -> dates, numbers or text. Each distinct value is parsed once."""

import re
import unicodedata
from contextlib import suppress
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd

from sentinel_spark.inputs import spellings
from sentinel_spark.study import limits
from sentinel_spark.study.covariates import number_text
from sentinel_spark.study.names import BLANKS

_TRUTH = {"TRUE": 1.0, "FALSE": 0.0}
_YES_NO = _TRUTH | {"YES": 1.0, "NO": 0.0, "Y": 1.0, "N": 0.0, "T": 1.0, "F": 0.0}
_NUMBER = re.compile(spellings.NUMBER)
_GROUPED = re.compile(r"[-+]?[1-9][0-9]{0,2}(,[0-9]{3})+(\.[0-9]*)?")
_SPACED = re.compile("[-+]?[1-9][0-9]{0,2}([ '\u00a0\u202f][0-9]{3})+([.,][0-9]*)?")
_POINT_AND_THREE = re.compile(r"[1-9]\d*\.\d{3}")


class ColumnFault(Exception):
    """What is wrong with a column. It gives row numbers and never values."""

    def __init__(self, what: str, rows: Any = None) -> None:
        if rows is not None:
            numbers = np.flatnonzero(rows) + 1
            first = ", ".join(map(str, numbers[:5])) + (", ..." if len(numbers) > 5 else "")
            what += f" ({len(numbers):,} of {len(rows):,} rows; data row {first})"
        super().__init__(what)


@dataclass
class Distinct:
    """A column's distinct values as text, None where missing, and each row's place among them."""

    places: np.ndarray
    texts: list[str | None]

    @classmethod
    def of(cls, column: pd.Series, missing: tuple[str, ...] = spellings.MISSING) -> "Distinct":
        places, values = pd.factorize(column)
        texts = [_text(value) for value in values.tolist()]
        # factorize gives a missing value the place -1, which is the None at the end.
        return cls(places, [*(None if text.upper() in missing else text for text in texts), None])

    def spread(self, values: list[Any], dtype: Any) -> np.ndarray:
        """One value for each row, from one for each distinct text."""
        return np.array(values, dtype=dtype)[self.places]

    def refuse(self, bad: list[bool], what: str) -> None:
        if any(bad) and (rows := self.spread(bad, bool)).any():
            raise ColumnFault(what, rows)


def _text(value: Any) -> str:
    if isinstance(value, bytes):
        value = value.decode(errors="replace")
    if isinstance(value, str):
        text = value.strip(BLANKS)
        return text[1:-1].strip(BLANKS) if len(text) > 1 and text[0] == text[-1] == '"' else text
    if isinstance(value, bool | np.bool_):
        return str(value).upper()
    if isinstance(value, Decimal) and value == value.to_integral_value():
        return str(int(value))
    if isinstance(value, float | np.floating):
        return number_text(float(value))
    return value.date().isoformat() if isinstance(value, datetime) else str(value)


def translated(column: pd.Series, table: dict[str, str | None]) -> tuple[pd.Series, np.ndarray]:
    """The column as text under `table`, and the rows that it has a value for.

    The key "" is any missing value.
    """
    values = Distinct.of(column, missing=())
    keys = [(text or "").upper() for text in values.texts]
    keys = ["" if key in spellings.MISSING and key not in table else key for key in keys]
    texts = [table.get(key, text) for key, text in zip(keys, values.texts, strict=True)]
    column = pd.Series(values.spread(texts, object))
    return column, values.spread([key in table for key in keys], bool)


def _is_number(column: pd.Series) -> bool:
    return column.dtype.kind in "biuf"


def _floats(column: pd.Series) -> np.ndarray:
    if column.dtype == np.float64:
        return column.to_numpy()
    return column.to_numpy(np.float64, na_value=np.nan)


def _without_spacing(text: str | None) -> str | None:
    """1 200 and 1'200 as 1200, and a typeset minus as a hyphen."""
    if text and _SPACED.fullmatch(text):
        return re.sub(r"[^-+0-9.,]", "", text)
    return text and text.replace("\u2212", "-")


def _parse_numbers(
    values: Distinct, words: dict[str, float], decimal_comma: bool, whole: bool
) -> list[float | None]:
    """A number for each distinct text: NaN where it is missing, and None where it is no number."""
    texts = [_without_spacing(text) for text in values.texts]
    numeric = [
        text for text in texts if text and (_NUMBER.fullmatch(text) or _GROUPED.fullmatch(text))
    ]
    commas = [text for text in numeric if "," in text]
    points = [text for text in numeric if "." in text]
    grouped = bool(commas) and all(_GROUPED.fullmatch(text) for text in commas)
    thousands = grouped and (bool(points) or (whole and not decimal_comma))
    plain = "save the numbers with a decimal point and no thousands separator"
    if commas and not thousands and (points or (grouped and (whole or not decimal_comma))):
        has_comma = ["," in (text or "") for text in texts]
        values.refuse(has_comma, f"a comma may mark decimals or thousands; {plain}")
    some_have_points = 0 < len(points) < len(numeric)
    if whole and some_have_points and all(map(_POINT_AND_THREE.fullmatch, points)):
        has_point = ["." in (text or "") for text in texts]
        values.refuse(has_point, f"a point may mark decimals or thousands; {plain}")
    parsed = {}
    for text in numeric:
        with suppress(ValueError):
            parsed[text] = float(text.replace(",", "" if thousands else "."))
    return [np.nan if text is None else parsed.get(text, words.get(text.upper())) for text in texts]


def _numbers(column: pd.Series, words: dict[str, float], decimal_comma: bool) -> np.ndarray:
    """NaN where a value is missing, and -1 where it is no number."""
    if _is_number(column):
        return _floats(column)
    values = Distinct.of(column)
    parsed = _parse_numbers(values, words, decimal_comma, whole=True)
    return values.spread([-1 if number is None else number for number in parsed], np.float64)


def flags(
    column: pd.Series, labels: tuple[str | None, str | None], keys: str, decimal_comma: bool
) -> np.ndarray:
    """1 or 0, none missing. They may be Yes/No or TRUE/FALSE, or the `labels` of 1 and of 0.

    `keys` names the labels in the study file. Without a label for 0, a column's one other value is
    0.
    """
    values = Distinct.of(column, missing=("",))
    spelled = [text and _flag_key(text) for text in values.texts]
    meaning = {_flag_key(label): flag for label, flag in zip(labels, (1, 0), strict=True) if label}
    # A label that says what its value means anyway, as `Yes` for 1 does, leaves the usual spellings
    # in force.
    named = meaning.keys() & spelled
    contrary = any(key != str(meaning[key]) for key in named)
    beyond_usual = named and not {"0", "1", None}.issuperset(spelled)
    if contrary or beyond_usual:
        if len(meaning) < sum(map(bool, labels)):
            raise ColumnFault(f"{keys} are the same, so they cannot tell the values apart")
        others = {
            key
            for key in spelled
            if key and key not in meaning and key.upper() not in spellings.MISSING
        }
        if labels[1] is None and len(others) == 1:
            meaning[others.pop()] = 0
        values.refuse(
            [key not in meaning for key in spelled],
            f"values must be the study's {keys}, with none missing",
        )
        return values.spread([meaning.get(key or "", 0) for key in spelled], np.int64)
    numbers = _numbers(column, _YES_NO, decimal_comma)
    if (missing := np.isnan(numbers)).any():
        raise ColumnFault("values are missing", missing)
    if (bad := (numbers != 0) & (numbers != 1)).any():
        raise ColumnFault(
            f"values must be 1 or 0, Yes or No, or TRUE or FALSE; name any others as {keys}", bad
        )
    return numbers.astype(np.int64)


def _flag_key(text: str) -> str:
    """Equal for the spellings of one value: 2 and 2.0, or 1, Yes and TRUE."""
    if text.upper() in _YES_NO:
        return number_text(_YES_NO[text.upper()])
    return re.sub(r"^([0-9]+)[.,]0*$", r"\1", level_key(text))


def days(column: pd.Series, largest: int, decimal_comma: bool) -> np.ndarray:
    """Days from 0 to `largest`, perhaps with fractions, and NaN where missing."""
    numbers = _numbers(column, {}, decimal_comma)
    if (bad := (numbers < 0) | (numbers > largest)).any():
        raise ColumnFault(f"values must be days from 0 to {largest:,}", bad)
    # So that a difference of dates which came out as 30.0000001 is not taken for part of day 31.
    return np.round(numbers, 6)


def numbers_or_none(column: pd.Series, decimal_comma: bool, required: bool) -> np.ndarray | None:
    """A covariate's numbers, or None if it is text.

    A mixture is refused, since either reading could be wrong.
    """
    if _is_number(column):
        numbers = _floats(column)
    else:
        values = Distinct.of(column)
        parsed = _parse_numbers(values, _TRUTH, decimal_comma, whole=False)
        words = [number is None for number in parsed]
        no_numbers = all(number is None or np.isnan(number) for number in parsed)
        if any(words) and no_numbers and not required:
            return None
        advice = "it has `cuts`" if required else "others are"
        if not required and len(parsed) <= limits.LEVELS:
            advice += ". For categories, set `categorical: true` on the covariate"
        values.refuse(
            words, f"some values are not numbers, but {advice}; leave a missing value empty"
        )
        numbers = values.spread(parsed, np.float64)
    if (infinite := np.isinf(numbers)).any():
        raise ColumnFault("values are infinite", infinite)
    return numbers


def level_key(text: str) -> str:
    """Equal for spellings that differ only in letter case, spaces, or the encoding of an accent."""
    return " ".join(unicodedata.normalize("NFC", text).casefold().split())


def categories(values: Distinct, known: list[str]) -> tuple[np.ndarray, np.ndarray]:
    """Text in which spellings with the same `level_key` are one, and which rows were respelled.

    The spelling kept is the one in `known`, or else the commonest.
    """
    rows = np.bincount(values.places % len(values.texts), minlength=len(values.texts))
    totals: dict[str, int] = {}
    for text, count in zip(values.texts, rows, strict=True):
        if text is not None:
            totals[text] = totals.get(text, 0) + int(count)
    commonest_last = sorted(totals, key=lambda text: (-totals[text], text), reverse=True)
    spelling = {level_key(text): text for text in (*commonest_last, *known)}
    kept = [text and spelling[level_key(text)] for text in values.texts]
    respelled = [new != old for new, old in zip(kept, values.texts, strict=True)]
    return values.spread(kept, object), values.spread(respelled, bool)


def dates(column: pd.Series, order: str | None) -> np.ndarray:
    """Calendar dates, none missing. A timestamp gives the date on its own clock."""
    if column.dtype.kind == "M":
        local = column.dt.tz_localize(None) if column.dt.tz else column
        days = local.to_numpy().astype("datetime64[D]")
    else:
        values = Distinct.of(column)
        texts = [text and text.upper() for text in values.texts]
        order = order or _date_order(values)
        parsed = [_date(text, order) if text else None for text in texts]
        unreadable = [bool(text) and day is None for text, day in zip(texts, parsed, strict=True)]
        values.refuse(unreadable, f"dates are unreadable; {spellings.DATE_FORMS}")
        days = values.spread(parsed, "datetime64[D]")
    if (missing := np.isnat(days)).any():
        raise ColumnFault("dates are missing", missing)
    absurd = (days < np.datetime64("1800-01-01")) | (days > np.datetime64("2200-01-01"))
    if absurd.any():
        raise ColumnFault("dates lie outside the years 1800 to 2200", absurd)
    return days.astype("datetime64[ns]")


def _date_order(values: Distinct) -> str:
    matches = (re.match(spellings.YEAR_LAST, (text or "").upper()) for text in values.texts)
    pairs = [(int(match[1]), int(match[2])) for match in matches if match]
    day_first = any(b <= 12 < a for a, b in pairs)
    month_first = any(a <= 12 < b for a, b in pairs)
    if day_first and month_first:
        raise ColumnFault(spellings.MIXED_ORDER)
    if not (day_first or month_first) and any(a != b for a, b in pairs):
        raise ColumnFault(spellings.AMBIGUOUS_ORDER)
    return "dmy" if day_first else "mdy"


def _date(text: str, order: str) -> date | None:
    with suppress(ValueError):
        if match := re.match(spellings.YEAR_FIRST, text) or re.match(spellings.COMPACT, text):
            return date(*map(int, match.groups()))
        if match := re.match(spellings.DAY_MONTH_NAME, text):
            return date(int(match[3]), spellings.MONTHS.index(match[2]) + 1, int(match[1]))
        if match := re.match(spellings.MONTH_NAME_DAY, text):
            return date(int(match[3]), spellings.MONTHS.index(match[1]) + 1, int(match[2]))
        if match := re.match(spellings.YEAR_LAST, text):
            first, second, year = map(int, match.groups())
            return date(year, second, first) if order == "dmy" else date(year, first, second)
        if match := re.match(spellings.DAY_COUNT, text):
            low, high = spellings.SAS_DAYS
            if low <= int(match[1]) <= high:
                return spellings.SAS_EPOCH + timedelta(int(match[1]))
    return None
