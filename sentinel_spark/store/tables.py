"""What a warehouse asks of its Delta tables, however they are reached."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Protocol

import pyarrow as pa

if TYPE_CHECKING:
    from pyspark.sql import DataFrame

    from sentinel_spark.engine.scratch import Scratch

Value = str | int
Match = Mapping[str, Collection[Value]]
"""The rows in which every named column has one of its listed values."""
Where = Sequence[Match]
"""The rows that fit any of these."""


@dataclass(frozen=True)
class Transaction:
    """A write is ignored if the table has had one of this name, with this version or a higher."""

    name: str
    version: int


class Tables(Protocol):
    """Each call takes a table's name. Only the appends may be given one that does not exist yet."""

    def schema(self, name: str) -> pa.Schema | None:
        """None if the table does not exist."""

    def fetch(self, name: str, where: Where, columns: list[str], distinct: bool) -> pa.Table: ...

    def frame(
        self, name: str, where: Where, columns: list[str], scratch: "Scratch"
    ) -> "DataFrame": ...

    def append_rows(self, name: str, rows: pa.Table, transaction: Transaction) -> None: ...

    def append_frame(
        self, name: str, rows: "DataFrame", transaction: Transaction, scratch: "Scratch"
    ) -> None: ...

    def delete(self, name: str, where: Where) -> None: ...


def predicate(where: Where, text_literal: Callable[[str], str]) -> str:
    """As SQL. The columns are the schemas' own, and users' text comes only as a literal."""

    def literal(value: Value) -> str:
        return text_literal(value) if isinstance(value, str) else str(value)

    def is_in(column: str, values: Collection[Value]) -> str:
        return f"{column} IN ({', '.join(map(literal, values))})" if len(values) else "false"

    matches = [
        " AND ".join(is_in(column, values) for column, values in match.items()) for match in where
    ]
    return " OR ".join(f"({match})" for match in matches) or "false"
