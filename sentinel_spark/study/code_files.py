"""Code lists and score definitions from files."""

import re
from dataclasses import replace
from pathlib import Path

from sentinel_spark.errors import InputError
from sentinel_spark.study import limits
from sentinel_spark.study.code_types import DOMAINS, OMOP, domains_of, known_type
from sentinel_spark.study.list_choice import ListSource, Row, chosen_rows, distinct, under_headings
from sentinel_spark.study.list_codes import RowReader
from sentinel_spark.study.list_columns import HEADER_NAMES, Layout, find_layout, name_key, place_of
from sentinel_spark.study.list_rows import CodeList, CodeRow, Note, cell_text, counted, some
from sentinel_spark.study.list_tables import read_table
from sentinel_spark.study.patterns import is_excluded, unmarked

__all__ = ["DOMAINS", "read_bytes", "read_codes", "summarise"]
_SHOWN_FAULTS = 10


def read_bytes(path: Path, limit: int) -> bytes:
    try:
        if not path.is_file():
            raise InputError(
                "it is a folder, not a file" if path.is_dir() else "there is no such file"
            )
        with path.open("rb") as file:
            data = file.read(limit + 1)
    except OSError as error:
        raise InputError(f"it cannot be read ({error.strerror})") from None
    if len(data) > limit:
        raise InputError(f"it is larger than the limit of {limit // 10**6} MB")
    return data


def summarise(faults: list[str]) -> str:
    more = [f"and {len(faults) - _SHOWN_FAULTS:,} more"] if len(faults) > _SHOWN_FAULTS else []
    return "\n".join(faults[:_SHOWN_FAULTS] + more)


def read_codes(
    folder: Path, source: ListSource, required: tuple[str, ...] = (), optional: tuple[str, ...] = ()
) -> CodeList:
    """The rows that the study chooses from a code file. A score asks for other columns too, which come as text."""
    assert source.file is not None
    path = folder / source.file
    found = CodeList()
    try:
        wanted = source.column or [*HEADER_NAMES, *required, *optional]
        table = read_table(read_bytes(path, limits.CODE_FILE_BYTES), wanted, source.sheet)
        layout = find_layout(list(table.header), source.column or [])
        others = _other_places(layout, required, optional)
        width = len(table.header)
        rows = [(line, (cells + [None] * width)[:width]) for line, cells in table.rows]
        rows = [(line, cells) for line, cells in rows if any(map(cell_text, cells))]
        _settle_code_type(rows, layout, source)
        # A score's rows are divided by its own `condition` column.
        if not required:
            rows = under_headings(rows, layout, found)
        rows = chosen_rows(rows, layout, source, found, one_set=not required)
        if len(rows) > limits.CODES_IN_LIST:
            raise InputError(f"it has more than the limit of {limits.CODES_IN_LIST:,} codes")
        faults = _read_rows(rows, RowReader(layout, source), others, found)
        if not faults:
            _require_clear_meaning(rows, layout, source, found)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    if faults:
        raise InputError(
            summarise(
                [
                    f"{path.name}, {_where(table.unit, lines)}: {why}"
                    for why, lines in faults.items()
                ]
            )
        )
    found.rows = _excluded_in_every_domain(found.rows)
    found.narrowed |= any(row.settings or row.code != unmarked(row.code) for row in found.rows)
    found.narrowed |= OMOP in layout.codes.values()
    found.notes += _unread_columns(
        rows, layout, {place for place in others.values() if place is not None}
    )
    found.notes = [Note(f"{path.name}: {note.text}", note.needs_decision) for note in found.notes]
    return found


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
    called_type = place is not None and name_key(layout.name(place)) == "type"
    if (
        source.code_type
        and place is not None
        and called_type
        and not any(map(known_type, distinct(rows, place)))
    ):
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
    for line, cells in rows:
        texts = {
            name: "" if place is None else cell_text(cells[place]) for name, place in others.items()
        }
        try:
            found.rows += reader.read(line, cells, texts)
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
    if (
        group is not None
        and any(is_excluded(row.code) for row in found.rows)
        and len(distinct(rows, group)) > 1
    ):
        raise InputError(
            "one concept set's exclusions would apply to the others; choose one `group`"
        )
    spellings = source.code_type or [str(implied) for implied in layout.codes.values()]
    # Only the spelling ICD-10-CM gives a domain of itself, and says that the codes are as long as those of claims.
    if (
        source.prefix is None
        and "code_type" not in layout.places
        and not all(map(domains_of, spellings))
    ):
        diagnoses = [row.code for row in found.rows if (row.domain, row.code_type) == ("dx", "10")]
        if short := [code for code in diagnoses if re.fullmatch(r"[0-9A-Z]{3,4}", code)]:
            raise InputError(
                f"its codes may be the WHO's ICD-10 ({some(short, 3)}), which ICD-10-CM claims extend with more "
                "characters. Add `prefix: true` to match every code that starts so, or `prefix: false` for these alone"
            )


def _excluded_in_every_domain(rows: list[CodeRow]) -> list[CodeRow]:
    """An excluded concept's descendants may lie in another domain than its own."""
    included = [row for row in rows if not is_excluded(row.code)]
    domains = sorted({row.domain for row in included if row.code_type == OMOP})
    return included + [
        replace(row, domain=domain) for row in rows if is_excluded(row.code) for domain in domains
    ]


def _unread_columns(rows: list[Row], layout: Layout, others: set[int]) -> list[Note]:
    read = {*layout.codes, *layout.places.values(), *layout.roles, *others}
    unread = [place for place in range(len(layout.header)) if place not in read]
    filled = [place for place in unread if any(cell_text(cells[place]) for _, cells in rows)]
    notes = []
    if rules := [layout.name(place) for place in filled if place in layout.rules]:
        notes.append(Note(f"the rules under {some(rules)} are not applied", True))
    if rest := [layout.name(place) for place in filled if place not in layout.rules]:
        notes.append(Note(f"columns not read as codes: {some(rest, 25)}"))
    return notes
