"""The rows of a code list that a study's `group` and `where` choose."""

import re
from typing import Any

from sentinel_spark.errors import InputError
from sentinel_spark.inputs.code_lists.columns import Layout, named_place
from sentinel_spark.inputs.code_lists.table import Row, field_text
from sentinel_spark.study.base import hint
from sentinel_spark.study.list_rows import CodeList, Note, counted, some
from sentinel_spark.study.list_source import ListSource

EVERY_GROUP = "all"
_SHOWN_GROUPS = 25


def _value_key(value: Any) -> str:
    """So that the CVX code 03 is found where a spreadsheet has made it 3."""
    text = field_text(value).casefold()
    return (text.lstrip("0") or "0") if text.isdigit() else text


def distinct(rows: list[Row], place: int) -> list[str]:
    return sorted(
        {_value_key(fields[place]): field_text(fields[place]) for _, fields in rows}.values()
    )


def _heading(fields: list[Any]) -> str | None:
    first, *others = filter(None, map(field_text, fields))
    # A word, so that a code whose type was left out is refused and not taken for a heading.
    is_word = re.search(r"[A-Za-z][a-z]{2}|^[A-Z]{3}[A-Z ]*$", first)
    return first if is_word and not others else None


def under_headings(rows: list[Row], layout: Layout, found: CodeList) -> list[Row]:
    """Lists in reports have a heading above each group. Each row gains its own as a last field."""
    if "group" in layout.places or "code_type" not in layout.places or len(layout.header) < 2:
        return rows
    kept = []
    current = ""
    for line, fields in rows:
        if title := _heading(fields):
            current = title
        else:
            kept.append((line, [*fields, current]))
    if len(kept) == len(rows):
        return rows
    layout.places["group"] = len(layout.header)
    layout.header.append("heading")
    layout.must_choose_group = True
    headings = counted(len(rows) - len(kept), "row")
    found.notes.append(Note(f"{headings} of words alone taken as headings of groups"))
    return kept


def chosen_rows(
    rows: list[Row], layout: Layout, source: ListSource, found: CodeList, one_code_set: bool
) -> list[Row]:
    """The rows of the study's `group` that meet its `where`.

    With `one_code_set`, rows of several meanings are refused.
    """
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
    dividing = list(layout.roles)
    if group is not None and layout.must_choose_group:
        dividing.append(group)
    for place, values in conditions.items():
        kept = _matching(rows, place, values, layout.name(place))
        if len(kept) < len(rows):
            passed_over = counted(len(rows) - len(kept), "row")
            found.notes.append(Note(f"{passed_over} passed over by {layout.name(place)}"))
            found.narrowed |= place in dividing or place == layout.places.get("exclude")
        rows = kept
    if not one_code_set:
        return rows
    for place in reversed(dividing):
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
        return (
            f"it has {len(values):,} groups under {name} ({shown}); choose with `group`, "
            "or write `group: all`"
        )
    return (
        f"its rows have different roles under {name} ({shown}); choose with `where: {{{name}: "
        "...}`"
    )
