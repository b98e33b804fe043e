"""The tables, as `schemas/` defines them. No Spark."""

from dataclasses import dataclass
from functools import cache
from typing import TYPE_CHECKING

import yaml

from sentinel_spark.errors import InputError
from sentinel_spark.resources import shipped

if TYPE_CHECKING:
    import pandas as pd
    import pyarrow as pa

FORMAT_VERSION = 2
"""Of warehouses and packets alike. Raise it only together with a reader or a migration for every earlier version."""

EVERYONE, UPTAKE, PREFERENCE = "(all)", "(entry month)", "(preference score)"
"""The values of `descriptives.variable` that are not covariates."""


@dataclass(frozen=True)
class Table:
    name: str
    description: str
    key: list[str]
    partitioned_by: list[str]
    types: dict[str, str]
    meanings: dict[str, str]

    def arrow(self, frame: "pd.DataFrame") -> "pa.Table":
        """`frame` with exactly this table's columns and types. A column that it lacks is null, and so is NaN."""
        import pyarrow as pa

        if unknown := set(frame) - set(self.types):
            raise KeyError(f"{self.name} has no column {sorted(unknown)}")
        types = {
            "string": pa.string(),
            "int": pa.int32(),
            "long": pa.int64(),
            "double": pa.float64(),
        }
        types |= {"boolean": pa.bool_(), "date": pa.date32(), "binary": pa.binary()}
        return pa.table(
            {
                name: pa.array(frame[name], from_pandas=True).cast(types[kind])
                if name in frame and len(frame)
                else pa.nulls(len(frame), types[kind])
                for name, kind in self.types.items()
            }
        )


@cache
def tables() -> dict[str, Table]:
    found = {}
    for file in sorted(shipped("schemas").iterdir(), key=lambda file: file.name):
        if file.name.endswith(".yaml"):
            name, spec = (
                file.name.removesuffix(".yaml"),
                yaml.safe_load(file.read_text(encoding="utf-8")),
            )
            types, meanings = (
                {key: value[what] for key, value in spec["columns"].items()}
                for what in ("type", "meaning")
            )
            found[name] = Table(
                name,
                spec["description"],
                spec["key"],
                spec.get("partitioned_by", []),
                types,
                meanings,
            )
    return found


def table(name: str) -> Table:
    if name not in tables():
        raise InputError(f"There is no table {name!r}. The tables are {', '.join(tables())}.")
    return tables()[name]


def require_readable(version: int, what: str) -> None:
    if version > FORMAT_VERSION:
        raise InputError(
            f"{what} has format version {version}, and this release reads up to {FORMAT_VERSION}. "
            "Upgrade sentinel-spark."
        )
