"""A code list once it has been read: its rows, and what is to be said of them."""

from dataclasses import dataclass, field
from typing import NamedTuple

from sentinel_spark.study.base import shortened

_SHOWN = 8
_SHOWN_FAULTS = 10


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
    """Whether its groups, roles or concept flags, and not its codes alone, decide what matches."""


def summarise(faults: list[str]) -> str:
    return "\n".join(shortened(faults, _SHOWN_FAULTS))


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"


def some(values: list[str], most: int = _SHOWN) -> str:
    """The first few, for a message."""
    more = f" and {len(values) - most:,} more" if len(values) > most else ""
    return ", ".join(value[:60] or "(empty)" for value in values[:most]) + more
