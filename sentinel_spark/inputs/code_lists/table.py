"""A code list as a header and rows, whatever format it came in."""

import math
from dataclasses import dataclass
from typing import Any

from sentinel_spark.study.names import BLANKS

Row = tuple[int, list[Any]]
"""Its number in the file, and its fields."""


@dataclass(frozen=True)
class Table:
    header: list[str]
    rows: list[Row]
    unit: str = "line"
    """What a message calls a row."""


def field_text(value: Any) -> str:
    if isinstance(value, str):
        return value.strip(BLANKS)
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return ""
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    return str(value).strip(BLANKS)
