"""Code lists and score definitions from CSV files and workbooks."""

import csv
import io
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from sentinel_spark.errors import InputError
from sentinel_spark.study import limits
from sentinel_spark.study.patterns import AS_TEXT, normal_code, normal_type
from sentinel_spark.study.text import BLANKS, below, decode, find_header, header_key, is_workbook, read_workbook

DOMAINS = ("rx", "dx", "px")
_SYNONYMS = {"codecat": "domain", "codetype": "code_type", "type": "code_type"}
_CODE_COLUMNS = ("domain", "code_type", "code")
_SHOWN_FAULTS = 10


@dataclass(frozen=True)
class CodeRow:
    line: int
    domain: str
    code_type: str
    code: str
    others: dict[str, str]


def read_bytes(path: Path, limit: int) -> bytes:
    try:
        if not path.is_file():
            raise InputError("it is a folder, not a file" if path.is_dir() else "there is no such file")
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


def read_codes(path: Path, required: tuple[str, ...] = (), optional: tuple[str, ...] = ()) -> list[CodeRow]:
    """Every row of a code file with its code in normal form, and the other columns asked for as text."""
    rows: list[CodeRow] = []
    faults: list[str] = []
    try:
        for line, cells in _records(path, required, optional):
            if len(rows) + len(faults) >= limits.CODES_IN_LIST:
                raise InputError(f"it has more than the limit of {limits.CODES_IN_LIST:,} codes")
            try:
                others = {name: _text(cells.get(name)) for name in required + optional}
                rows.append(CodeRow(line, *_code(cells), others))
            except ValueError as error:
                faults.append(f"{path.name}, line {line}: {error}")
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    if faults or not rows:
        raise InputError(summarise(faults) or f"{path}: it has no codes below its header")
    return rows


def _text(cell: Any) -> str:
    if isinstance(cell, float) and cell.is_integer():
        return str(int(cell))
    return "" if cell is None else str(cell).strip(BLANKS)


def _code(cells: dict[str, Any]) -> tuple[str, str, str]:
    if empty := [name for name in _CODE_COLUMNS if not _text(cells.get(name))]:
        raise ValueError(f"`{empty[0]}` is empty")
    domain, code_type, code = _text(cells["domain"]).lower(), normal_type(_text(cells["code_type"])), cells["code"]
    if domain not in DOMAINS:
        raise ValueError(f"the domain `{domain[:20]}` is not one of {', '.join(DOMAINS)}")
    if not isinstance(code, str | int | float):
        raise ValueError(f"the spreadsheet turned this code into a date. {AS_TEXT}")
    digits = len(_text(code).replace(".", ""))
    if not isinstance(code, str) and code_type == "09" and digits < (5 if domain == "dx" else 4):
        raise ValueError(f"`{code}` is stored as a number, in which 250, 250.0 and 250.00 are the same. {AS_TEXT}")
    return domain, code_type, normal_code(_text(code), domain, code_type, from_file=True)


def _records(path: Path, required: tuple[str, ...], optional: tuple[str, ...]) -> Iterator[tuple[int, dict[str, Any]]]:
    data = read_bytes(path, limits.CODE_FILE_BYTES)
    wanted = [*_CODE_COLUMNS, *required, *optional, "ndc", *_SYNONYMS]
    rows: Any
    if is_workbook(data):
        header, rows = read_workbook(data, wanted, 4 * limits.CODE_FILE_BYTES)
    else:
        text = decode(data)
        header = find_header(text, wanted)
        body = io.StringIO(below(text, header), newline=None)
        # Strict, because an unclosed quote would otherwise swallow the codes after it.
        rows = csv.reader(_tidy(body, header.separator), delimiter=header.separator, skipinitialspace=True, strict=True)
    names, implied = _columns(header.names, required, optional)
    line = header.line + 1
    try:
        for line, row in enumerate(rows, header.line + 2):
            if header.separator and any(_text(cell) for cell in row[len(names) :]):
                raise InputError(f"line {line} has more fields than the header; put quotes around text with separators")
            if any(_text(cell) for cell in row):
                yield line, implied | dict(zip(names, row, strict=False))
    except csv.Error:
        raise InputError(f"the quotes on line {line + 1} are not closed properly") from None


def _tidy(lines: io.StringIO, separator: str) -> Iterator[str]:
    """Without the stray space after a closing quote, which the strict reader would refuse."""
    return (line.rstrip(" \n").replace(f'" {separator}', f'"{separator}') + "\n" for line in lines)


def _columns(
    typed: list[str], required: tuple[str, ...], optional: tuple[str, ...]
) -> tuple[list[str], dict[str, str]]:
    """The header in our names, and the values of columns that it implies."""
    keys = [header_key(name) for name in typed]
    names = [_SYNONYMS[key] if key in _SYNONYMS and _SYNONYMS[key] not in keys else key for key in keys]
    implied = {}
    if "code" not in names and "ndc" in names:
        names = ["code" if name == "ndc" else name for name in names]
        implied = {"domain": "rx", "code_type": "ND"}
    needed = _CODE_COLUMNS + required
    if missing := [name for name in needed if name not in names and name not in implied]:
        raise InputError(f"it has no column {', '.join(missing)}; its header needs {', '.join(needed)}")
    if twice := [name for name in needed + optional if names.count(name) > 1]:
        raise InputError(f"it has two columns named {twice[0]}")
    return names, implied
