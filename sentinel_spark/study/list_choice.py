"""What a study says of a code file, and the rows that this chooses."""

import re
from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator, Field

from sentinel_spark.errors import InputError
from sentinel_spark.study.base import Section, Text, hint, listed
from sentinel_spark.study.code_types import normal_domain, normal_type
from sentinel_spark.study.list_columns import Layout, named_place
from sentinel_spark.study.list_rows import CodeList, Note, cell_text, counted, some

Row = tuple[int, list[Any]]
EVERY_GROUP = "all"
_SHOWN_GROUPS = 25


def _as_typed(code_type: str) -> str:
    """Checked, but kept, because a spelling such as ICD-10-PCS also gives the domain."""
    normal_type(code_type)
    return code_type


Texts = Annotated[list[Text], Field(min_length=1), BeforeValidator(listed)]
Domains = Annotated[
    list[Annotated[str, AfterValidator(normal_domain)]],
    Field(min_length=1),
    BeforeValidator(listed),
]
CodeTypes = Annotated[
    list[Annotated[str, AfterValidator(_as_typed)]], Field(min_length=1), BeforeValidator(listed)
]


class ListSource(Section):
    """A code file, and how to read it."""

    file: Text | None = None
    sheet: Text | None = None
    column: Texts | None = None
    domain: Domains | None = None
    code_type: CodeTypes | None = None
    group: Texts | None = None
    where: dict[Text, Texts] | None = None
    prefix: bool | None = None


def _value_key(cell: Any) -> str:
    """So that the CVX code 03 is found where a spreadsheet has made it 3."""
    text = cell_text(cell).casefold()
    return text.lstrip("0") or "0" if text.isdigit() else text


def distinct(rows: list[Row], place: int) -> list[str]:
    return sorted({_value_key(cells[place]): cell_text(cells[place]) for _, cells in rows}.values())


def under_headings(rows: list[Row], layout: Layout, found: CodeList) -> list[Row]:
    """Lists in reports have a heading above each group's codes. Each row gains its heading as a last cell."""

    def heading(cells: list[Any]) -> str | None:
        first, *others = filter(None, map(cell_text, cells))
        # A word, so that a code whose type was left out is refused and not taken for a heading.
        return (
            first
            if not others and re.search(r"[A-Za-z][a-z]{2}|^[A-Z]{3}[A-Z ]*$", first)
            else None
        )

    if "group" in layout.places or "code_type" not in layout.places or len(layout.header) < 2:
        return rows
    kept = []
    current = ""
    for line, cells in rows:
        if title := heading(cells):
            current = title
        else:
            kept.append((line, [*cells, current]))
    if len(kept) == len(rows):
        return rows
    layout.places["group"] = len(layout.header)
    layout.header.append("heading")
    layout.must_choose_group = True
    found.notes.append(
        Note(f"{counted(len(rows) - len(kept), 'row')} of words alone taken as headings of groups")
    )
    return kept


def chosen_rows(
    rows: list[Row], layout: Layout, source: ListSource, found: CodeList, one_set: bool
) -> list[Row]:
    """The rows of the study's `group` that meet its `where`. With `one_set`, rows of several meanings are refused."""
    group = layout.places.get("group")
    conditions = {
        named_place(layout.header, name): values for name, values in (source.where or {}).items()
    }
    if source.group and group is None:
        raise InputError("it has no column of groups; choose rows by another column with `where`")
    if source.group and group is not None:
        if group in conditions:
            raise InputError(
                f"`group` and `where` both choose by the column {layout.name(group)}; keep one"
            )
        groups = distinct(rows, group)
        everything = source.group == [EVERY_GROUP] and EVERY_GROUP not in map(_value_key, groups)
        conditions = {group: groups if everything else source.group} | conditions
    # A choice of group or role is one that the file itself calls for.
    dividing = [*layout.roles, *([group] if group is not None and layout.must_choose_group else [])]
    for place, values in conditions.items():
        kept = _matching(rows, place, values, layout.name(place))
        if len(kept) < len(rows):
            found.notes.append(
                Note(f"{counted(len(rows) - len(kept), 'row')} passed over by {layout.name(place)}")
            )
            found.narrowed |= place in dividing or place == layout.places.get("exclude")
        rows = kept
    for place in reversed(dividing) if one_set else ():
        if place not in conditions and len(values := distinct(rows, place)) > 1:
            raise InputError(_choose(layout.name(place), values, is_group=place == group))
    return rows


def _matching(rows: list[Row], place: int, values: list[str], name: str) -> list[Row]:
    present = distinct(rows, place)
    known = set(map(_value_key, present))
    for value in values:
        if _value_key(value) not in known:
            raise InputError(
                f"no chosen row has `{value}` under {name}; {hint(value, filter(None, present))}"
            )
    wanted = set(map(_value_key, values))
    return [row for row in rows if _value_key(row[1][place]) in wanted]


def _choose(name: str, values: list[str], is_group: bool) -> str:
    shown = some(values, _SHOWN_GROUPS)
    if is_group:
        return f"it has {len(values):,} groups under {name} ({shown}); choose with `group`, or write `group: all`"
    return f"its rows have different roles under {name} ({shown}); choose with `where: {{{name}: ...}}`"
