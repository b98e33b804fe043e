"""What `data.columns` can say of a column: its names, a constant, or what its values mean."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Annotated, Any

from pydantic import AfterValidator

from sentinel_spark.study.layouts import CODE_COLUMNS, is_date
from sentinel_spark.study.names import BLANKS, header_key

MOST_NAMES = 100
MOST_VALUES = 1000
_FORMS = (
    "a name in your data, a list of names, {value: ...}, {first_of: [...]} or {column: ..., "
    "values: {...}}"
)


@dataclass(frozen=True)
class Constant:
    """Stands for a column that a table lacks."""

    value: str


@dataclass(frozen=True)
class Drawn:
    """A column that is drawn from several of the table's, or whose values are translated."""

    names: tuple[str, ...] = ()
    """Empty for the standard name. Several make a row each, unless `first_of`."""
    first_of: bool = False
    values: dict[str, str | None] = field(default_factory=dict)
    """Their value, trimmed and in upper case -> ours. The key "" stands for every missing value."""

    @property
    def rows(self) -> int:
        """How many rows each of the table's becomes."""
        return 1 if self.first_of else max(len(self.names), 1)


def _is_name(raw: Any) -> bool:
    return isinstance(raw, str) and bool(raw.strip())


def _names(raw: Any, where: str) -> tuple[str, ...]:
    names = raw if isinstance(raw, list) else [raw]
    if not 0 < len(names) <= MOST_NAMES or not all(map(_is_name, names)):
        raise ValueError(f"`{where}` must be 1 to {MOST_NAMES} names in your data")
    return tuple(names)


def _values(raw: Any, where: str) -> dict[str, str | None]:
    if not isinstance(raw, dict) or not 0 < len(raw) <= MOST_VALUES:
        raise ValueError(
            f"`{where}` must map 1 to {MOST_VALUES:,} of your values to ours, as in {{1: M, 2: F}}"
        )
    values: dict[str, str | None] = {}
    for theirs, ours in raw.items():
        key = "" if theirs is None else str(theirs).strip(BLANKS).upper()
        if key in values:
            raise ValueError(
                f"`{where}` gives `{key}` twice; letter case and spaces around a value are ignored"
            )
        if not isinstance(ours, str | int | None):
            raise ValueError(f"`{where}.{key}` must be one value, or null for a missing one")
        values[key] = None if ours is None else str(ours)
    return values


def _column(raw: Any, where: str) -> str | Constant | Drawn:
    if isinstance(raw, Constant | Drawn) or _is_name(raw):
        return raw
    if isinstance(raw, list):
        return Drawn(_names(raw, where))
    keys = set(raw) if isinstance(raw, dict) else set()
    if keys == {"value"} and isinstance(raw["value"], str | int):
        return Constant(str(raw["value"]))
    if not keys or not (keys <= {"column", "values"} or keys <= {"first_of", "values"}):
        raise ValueError(f"`{where}` must be {_FORMS}")
    source = next(iter(keys - {"values"}), None)
    return Drawn(
        names=_names(raw[source], f"{where}.{source}") if source else (),
        first_of=source == "first_of",
        values=_values(raw["values"], f"{where}.values") if "values" in keys else {},
    )


def _target(raw: Any, where: str) -> Any:
    # No claims table has a column `values`, so this is a cohort file's column.
    if isinstance(raw, Drawn) or (isinstance(raw, dict) and "values" in raw):
        return _column(raw, where)
    if isinstance(raw, dict):
        return {str(name): _column(target, f"{where}.{name}") for name, target in raw.items()}
    if not _is_name(raw):
        raise ValueError(f"`{where}` must be a name in your data")
    return raw


Columns = Annotated[
    dict[str, Any], AfterValidator(lambda raw: {key: _target(to, key) for key, to in raw.items()})
]
"""Our name -> theirs, or a Drawn.

For claims: table -> its name, or table -> {`table` or column -> a name, Constant or Drawn}.
"""


def list_faults(where: str, columns: dict[str, Any]) -> Iterator[str]:
    """What is wrong with the lists of names that one table's mapping gives."""
    drawn = {name: target for name, target in columns.items() if isinstance(target, Drawn)}
    code_columns = [target for name, target in drawn.items() if name.lower() in CODE_COLUMNS]
    codes = max((target.rows for target in code_columns), default=1)
    for name, target in drawn.items():
        dated = is_date(name.lower())
        repeats = len(set(map(header_key, target.names))) < len(target.names)
        if target.first_of and not dated:
            yield f"{where}.{name}: `first_of` is for dates"
        elif target.rows not in (1, codes):
            fault = "a list is for code columns, or gives one name for each of them"
            if dated:
                fault += "; for the first date that is not missing, write {first_of: [...]}"
            yield f"{where}.{name}: {fault}"
        elif name.lower() in CODE_COLUMNS and repeats:
            yield f"{where}.{name}: a column is listed twice"
