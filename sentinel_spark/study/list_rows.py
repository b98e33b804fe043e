"""What the readers of code lists hand to one another."""

import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from sentinel_spark.study.names import BLANKS

_SHOWN = 8


@dataclass(frozen=True)
class Table:
    header: list[str]
    rows: list[tuple[int, list[Any]]]
    """Each with its number in the file."""
    unit: str = "line"


@dataclass(frozen=True)
class CodeRow:
    line: int
    domain: str
    code_type: str
    code: str
    others: dict[str, str] = field(default_factory=dict)
    settings: tuple[str, ...] = ()
    """Empty for any setting."""


class Note(NamedTuple):
    """Something that `check` says of a list."""

    text: str
    needs_decision: bool = False


@dataclass
class CodeList:
    """The chosen rows of a file, with their codes in normal form."""

    rows: list[CodeRow] = field(default_factory=list)
    notes: list[Note] = field(default_factory=list)
    narrowed: bool = False
    """Whether the file's groups, roles or concept flags, and not its codes alone, decided what it matches."""


def cell_text(cell: Any) -> str:
    if isinstance(cell, str):
        return cell.strip(BLANKS)
    if cell is None or (isinstance(cell, float) and math.isnan(cell)):
        return ""
    if isinstance(cell, float) and cell.is_integer():
        return str(int(cell))
    return str(cell).strip(BLANKS)


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"


def some(values: list[str], most: int = _SHOWN) -> str:
    """The first few, for a message."""
    more = f" and {len(values) - most:,} more" if len(values) > most else ""
    return ", ".join(value[:60] or "(empty)" for value in values[:most]) + more
