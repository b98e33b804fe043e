"""The order in which a reader expects levels and sites."""

import math
import re
from collections.abc import Iterable, Sequence

from sentinel_spark.study.covariates import MISSING_LEVEL

_OPEN_END = re.compile(r"\s*(?:(?P<below><=?|≤|under|below)|>=?|≥|over|above)\s*(?=\d)")


def in_natural_order(labels: Iterable[str], first: Sequence[str] = ()) -> list[str]:
    """Those in `first`, the rest with numbers by value (site 2 before site 10), and the missing."""
    found = set(labels)
    rest = sorted(
        found - set(first), key=lambda label: (label == MISSING_LEVEL, _key(label), label)
    )
    return [label for label in first if label in found] + rest


def _key(label: str) -> list[tuple[int, float, str]]:
    text = label.casefold()
    if re.fullmatch(r"-\d+(\.\d+)?", text):
        return [(0, float(text), "")]
    open_end = _OPEN_END.match(text)
    pieces = re.findall(r"(\d+(?:\.\d+)?)|(\D+)", text[open_end.end() :] if open_end else text)
    key = [(0, float(number), "") if number else (1, 0.0, word) for number, word in pieces]
    if open_end:
        key[0] = (0, math.nextafter(key[0][1], -math.inf if open_end["below"] else math.inf), "")
    return key
