"""Small tables whose columns are declared in code and held as plain arrays.

A look handles hundreds of small tables, and a simulation thousands of looks. There a DataFrame's
checks on every column cost several times the statistics, so frames are made only at the edges.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any, Self

import numpy as np
import pandas as pd

from sentinel_spark.stats.frames import Column, columns_of, frame_of, positions
from sentinel_spark.stats.grouping import groups, merged

Columns = Mapping[str, Column]


class Field:
    """Declares a column of a `Table`, and reads it as an attribute.

    `name` is the column's name where it is stored, if that differs from the attribute's. To read
    an `optional` column that a table lacks is a KeyError.
    """

    def __init__(self, kind: type, name: str = "", optional: bool = False) -> None:
        self.dtype = np.dtype({int: np.int64, str: object}.get(kind, kind))
        self.name = name
        self.optional = optional

    def __set_name__(self, owner: type, attribute: str) -> None:
        self.name = self.name or attribute

    def __get__(self, table: "Table", owner: type) -> np.ndarray:
        if table is None:
            raise AttributeError(f"{self.name} is a column of each {owner.__name__}")
        return table.columns[self.name]


@dataclass(frozen=True, eq=False)
class Table:
    """Columns of equal length, by name. Tables share arrays, so none may be changed in place."""

    columns: Columns

    site = Field(str, optional=True)
    """Who sent the row. The center adds it."""

    @classmethod
    @cache
    def declared(cls) -> Mapping[str, Field]:
        """The declared columns, by attribute, in their stored order."""
        return {
            attribute: value
            for base in reversed(cls.__mro__)
            for attribute, value in vars(base).items()
            if isinstance(value, Field)
        }

    @classmethod
    def of(cls, **values: Any) -> Self:
        """From each declared column's values, or from one row's."""
        columns = {}
        for attribute, field in cls.declared().items():
            if attribute in values:
                columns[field.name] = np.array(values.pop(attribute), field.dtype, ndmin=1)
            elif not field.optional:
                raise TypeError(f"{cls.__name__} needs the column {attribute}")
        if values:
            raise TypeError(f"{cls.__name__} has no column {min(values)}")
        if len({len(column) for column in columns.values()}) > 1:
            raise ValueError(f"The columns of {cls.__name__} differ in length")
        return cls(columns)

    @classmethod
    def of_rows(cls, rows: Sequence[Sequence[Any]]) -> Self:
        """From rows that have every column which is not optional, in order."""
        needed = [attribute for attribute, field in cls.declared().items() if not field.optional]
        columns = zip(*rows, strict=True) if rows else [()] * len(needed)
        return cls.of(**dict(zip(needed, columns, strict=True)))

    @classmethod
    def from_frame(cls, frame: pd.DataFrame) -> Self:
        return cls(columns_of(frame))

    @classmethod
    def merging(cls, table: "Table", keys: Iterable[str], sums: Iterable[str] = ("n",)) -> Self:
        """One row for each combination of `keys`, in sorted order, with the totals of `sums`."""
        return cls(merged(table.select(keys), table.select(sums))[0])

    @classmethod
    def stacked(cls, tables: Sequence["Table"]) -> Self:
        """The tables' rows, one table after another."""
        first, *others = [table.columns for table in tables]
        if all(_alike(first, other) for other in others):
            return cls({name: _joined([table[name] for table in tables]) for name in first})
        return cls.from_frame(pd.concat([table.frame() for table in tables], ignore_index=True))

    @classmethod
    def of_sites(cls, tables: Mapping[str, "Table"]) -> Self:
        """Each site's table, stacked, with a `site` column."""
        # An empty table's types must not decide the others'.
        filled = [table for table in tables.values() if len(table)] or list(tables.values())
        lengths = [len(table) for table in tables.values()]
        site = np.array(list(tables), dtype=object).repeat(lengths)
        return cls.stacked(filled).with_columns({"site": site})

    def __len__(self) -> int:
        return len(next(iter(self.columns.values()), ()))

    def __contains__(self, name: str) -> bool:
        return name in self.columns

    def __getitem__(self, name: str) -> Column:
        return self.columns[name]

    def select(self, names: Iterable[str]) -> dict[str, Column]:
        return {name: self.columns[name] for name in names}

    def take(self, rows: np.ndarray | slice) -> Self:
        """Some rows, by mask or position."""
        rows = positions(rows)
        return type(self)({name: values[rows] for name, values in self.columns.items()})

    def by_site(self) -> dict[str, Self]:
        return {site: self.take(self.site == site) for site in sorted(set(self.site))}

    def with_columns(self, columns: Columns) -> Self:
        return type(self)({**self.columns, **columns})

    def without(self, *names: str) -> Self:
        """Less any of these columns that it has."""
        return type(self)(self.select(name for name in self.columns if name not in names))

    def groups(self, keys: Iterable[str]) -> tuple[np.ndarray, np.ndarray]:
        """Each row's group among those that agree in `keys`, and each group's first row."""
        return groups([self.columns[key] for key in keys], len(self))

    def with_plain_text(self) -> Self:
        """With categories as text, which is how a table comes back out of a packet."""
        text = {
            name: np.asarray(values, object)
            for name, values in self.columns.items()
            if isinstance(values, pd.Categorical)
        }
        return self.with_columns(text) if text else self

    def frame(self) -> pd.DataFrame:
        return frame_of(self.columns)


def _alike(one: Columns, other: Columns) -> bool:
    if one.keys() != other.keys():
        return False
    return all(one[name].dtype == other[name].dtype for name in one)


def _joined(pieces: list[Column]) -> Column:
    first = pieces[0]
    if isinstance(first, np.ndarray):
        return np.concatenate(pieces)
    if isinstance(first, pd.Categorical) and all(piece.dtype is first.dtype for piece in pieces):
        codes = np.concatenate([piece.codes for piece in pieces])
        return pd.Categorical.from_codes(codes, dtype=first.dtype)
    return pd.concat([pd.Series(piece) for piece in pieces]).array
