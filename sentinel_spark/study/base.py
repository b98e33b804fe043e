"""What every section of the study file has in common."""

import re
from collections.abc import Iterable, Sequence
from datetime import date
from difflib import get_close_matches
from pathlib import Path
from typing import Annotated, Any

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, ValidationInfo

from sentinel_spark.study import limits


class Section(BaseModel):
    model_config = ConfigDict(
        extra="forbid", frozen=True, allow_inf_nan=False, coerce_numbers_to_str=True
    )


def _readable(text: str) -> str:
    if not text.strip():
        raise ValueError("must not be empty")
    if re.search(r"[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff]", text):
        raise ValueError("must not hold control characters")
    return text


def _iso(raw: Any) -> Any:
    """Pydantic alone would read a bare number as seconds since 1970."""
    if isinstance(raw, date) or (isinstance(raw, str) and re.match(r"\d{4}-\d\d-\d\d", raw)):
        return raw
    raise ValueError("write the date as YYYY-MM-DD")


def listed(raw: Any) -> Any:
    """A list of one needs no brackets."""
    return [raw] if isinstance(raw, str | int | float) else raw


def upper_case(raw: Any) -> Any:
    """A code such as IP may be typed in either case."""
    return raw.strip().upper() if isinstance(raw, str) else raw


Name = Annotated[str, Field(max_length=limits.NAME_LENGTH), AfterValidator(_readable)]
Text = Annotated[str, Field(max_length=limits.TEXT_LENGTH), AfterValidator(_readable)]
Day = Annotated[date, Field(ge=date(1800, 1, 1), le=date(2200, 1, 1)), BeforeValidator(_iso)]
Days = Annotated[int, Field(ge=0, le=limits.DAYS)]
Offset = Annotated[int, Field(ge=-limits.DAYS, le=limits.DAYS)]


def _ordered(window: tuple[int | None, int]) -> tuple[int | None, int]:
    if window[0] is not None and window[0] > window[1]:
        raise ValueError("the first day must not come after the last")
    if window[1] > 0:
        raise ValueError(
            "must end on or before day 0: what happens after entry cannot define a person at entry"
        )
    return window


History = Annotated[tuple[Offset | None, Offset], AfterValidator(_ordered)]
"""Days from entry, both ends included. A first day of null reaches back as far as the data go."""


def folder_of(info: ValidationInfo) -> Path:
    """The folder that the study's paths are relative to."""
    return (info.context or {}).get("folder", Path.cwd())


def hint(word: object, choices: Iterable[str]) -> str:
    """What to type instead of `word`: the nearest choice, or all of them when none is near."""
    known = {choice.casefold(): choice for choice in choices}
    if near := get_close_matches(str(word).casefold()[: limits.NAME_LENGTH], known, n=1):
        return f"did you mean `{known[near[0]]}`?"
    shown = ", ".join(list(known.values())[:25]) + (", ..." if len(known) > 25 else "")
    return f"choose from {shown}" if known else "none is defined"


def shortened(lines: Sequence[str], most: int) -> list[str]:
    """The first lines of a message, and how many more there are."""
    if len(lines) <= most:
        return list(lines)
    return [*lines[:most], f"and {len(lines) - most:,} more"]
