"""A code file -> the rows that a study chooses from it, with their codes in normal form."""

import re
from dataclasses import replace
from pathlib import Path

from sentinel_spark.errors import InputError
from sentinel_spark.inputs.code_lists.choosing import chosen_rows, distinct, under_headings
from sentinel_spark.inputs.code_lists.columns import (
    HEADER_NAMES,
    Layout,
    find_layout,
    name_key,
    place_of,
)
from sentinel_spark.inputs.code_lists.formats import read_table
from sentinel_spark.inputs.code_lists.rows import RowReader
from sentinel_spark.inputs.code_lists.table import Row, Table, field_text
from sentinel_spark.inputs.text import read_bytes
from sentinel_spark.study import limits
from sentinel_spark.study.code_types import OMOP, domains_of, known_type
from sentinel_spark.study.list_rows import CodeList, CodeRow, Note, counted, some, summarise
from sentinel_spark.study.list_source import ListSource
from sentinel_spark.study.patterns import is_excluded, unmarked


def read_codes(
    folder: Path, source: ListSource, required: tuple[str, ...] = (), optional: tuple[str, ...] = ()
) -> CodeList:
    """The rows that the study chooses from a code file.

    A score also asks for the `required` and `optional` columns, which come as text.
    """
    assert source.file is not None
    path = folder / source.file
    found = CodeList()
    try:
        wanted = source.column or [*HEADER_NAMES, *required, *optional]
        table = read_table(read_bytes(path, limits.CODE_FILE_BYTES), wanted, source.sheet)
        layout = find_layout(list(table.header), source.column or [])
        others = _other_places(layout, required, optional)
        rows = _filled_rows(table)
        _settle_code_type(rows, layout, source)
        # A score's rows are divided by its own `condition` column.
        if not required:
            rows = under_headings(rows, layout, found)
        rows = chosen_rows(rows, layout, source, found, one_code_set=not required)
        if len(rows) > limits.CODES_IN_LIST:
            raise InputError(f"it has more than the limit of {limits.CODES_IN_LIST:,} codes")
        faults = _read_rows(rows, RowReader(layout, source), others, found)
        if not faults:
            _require_clear_meaning(rows, layout, source, found)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    if faults:
        messages = [
            f"{path.name}, {_where(table.unit, lines)}: {why}" for why, lines in faults.items()
        ]
        raise InputError(summarise(messages))
    found.rows = _excluded_in_every_domain(found.rows)
    found.narrowed |= any(row.settings or row.code != unmarked(row.code) for row in found.rows)
    found.narrowed |= OMOP in layout.codes.values()
    other_places = {place for place in others.values() if place is not None}
    found.notes += _unread_columns(rows, layout, other_places)
    found.notes = [Note(f"{path.name}: {note.text}", note.needs_decision) for note in found.notes]
    return found


def _filled_rows(table: Table) -> list[Row]:
    """The rows that are not blank, each as wide as the header."""
    width = len(table.header)
    rows = [(line, (fields + [None] * width)[:width]) for line, fields in table.rows]
    return [(line, fields) for line, fields in rows if any(map(field_text, fields))]


def _where(unit: str, lines: list[int]) -> str:
    return f"{unit} {lines[0]}" + (f" and {len(lines) - 1:,} more" if len(lines) > 1 else "")


def _other_places(
    layout: Layout, required: tuple[str, ...], optional: tuple[str, ...]
) -> dict[str, int | None]:
    places = {name: place_of(layout.header, name) for name in required + optional}
    if missing := [name for name in required if places[name] is None]:
        raise InputError(f"it has no column {', '.join(missing)}")
    return places


def _settle_code_type(rows: list[Row], layout: Layout, source: ListSource) -> None:
    # A column called Type may be about something else, such as brand or generic.
    place = layout.places.get("code_type")
    if source.code_type and place is not None:
        called_type = name_key(layout.name(place)) == "type"
        if called_type and not any(map(known_type, distinct(rows, place))):
            del layout.places["code_type"]
    if "code_type" in layout.places or None not in layout.codes.values():
        return
    if len(source.code_type or []) != 1:
        raise InputError(
            "it has no column code_type; give the one type of its codes beside `file`, as in "
            "`code_type: ICD-10, domain: dx`"
        )


def _read_rows(
    rows: list[Row], reader: RowReader, others: dict[str, int | None], found: CodeList
) -> dict[str, list[int]]:
    """Adds the rows to `found`. Returns each fault with its lines."""
    faults: dict[str, list[int]] = {}
    for line, fields in rows:
        texts = {
            name: "" if place is None else field_text(fields[place])
            for name, place in others.items()
        }
        try:
            found.rows += reader.read(line, fields, texts)
        except ValueError as error:
            faults.setdefault(str(error), []).append(line)
    for note, codes in reader.tally.items():
        found.notes.append(Note(f"{counted(codes, 'code')} {note.text}", note.needs_decision))
    return faults


def _require_clear_meaning(
    rows: list[Row], layout: Layout, source: ListSource, found: CodeList
) -> None:
    if all(is_excluded(row.code) for row in found.rows):
        raise InputError(
            "none of its codes is left to match" if rows else "it has no codes below its header"
        )
    group = layout.places.get("group")
    excludes = any(is_excluded(row.code) for row in found.rows)
    if group is not None and excludes and len(distinct(rows, group)) > 1:
        raise InputError(
            "one concept set's exclusions would apply to the others; choose one `group`"
        )
    spellings = source.code_type or [str(implied) for implied in layout.codes.values()]
    # Only the spelling ICD-10-CM gives a domain of itself, and says that the codes are as long as
    # those of claims.
    says_domain = all(map(domains_of, spellings))
    if source.prefix is None and "code_type" not in layout.places and not says_domain:
        diagnoses = [row.code for row in found.rows if (row.domain, row.code_type) == ("dx", "10")]
        if short := [code for code in diagnoses if re.fullmatch(r"[0-9A-Z]{3,4}", code)]:
            raise InputError(
                f"its codes may be the WHO's ICD-10 ({some(short, 3)}), "
                "which ICD-10-CM claims extend with more characters. Add `prefix: "
                "true` to match every code that starts so, or `prefix: false` for these alone"
            )


def _excluded_in_every_domain(rows: list[CodeRow]) -> list[CodeRow]:
    """An excluded concept's descendants may lie in another domain than its own."""
    included = [row for row in rows if not is_excluded(row.code)]
    domains = sorted({row.domain for row in included if row.code_type == OMOP})
    excluded = [row for row in rows if is_excluded(row.code)]
    return included + [replace(row, domain=domain) for row in excluded for domain in domains]


def _unread_columns(rows: list[Row], layout: Layout, others: set[int]) -> list[Note]:
    read = {*layout.codes, *layout.places.values(), *layout.roles, *others}
    unread = [place for place in range(len(layout.header)) if place not in read]
    filled = [place for place in unread if any(field_text(fields[place]) for _, fields in rows)]
    notes = []
    if rules := [layout.name(place) for place in filled if place in layout.rules]:
        notes.append(Note(f"the rules under {some(rules)} are not applied", needs_decision=True))
    if rest := [layout.name(place) for place in filled if place not in layout.rules]:
        notes.append(Note(f"columns not read as codes: {some(rest, 25)}"))
    return notes
