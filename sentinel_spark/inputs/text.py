"""Tables as people save them: encodings, separators, titles above the header, and spreadsheets.

Code lists, cohort files and claims CSVs all find their header here.
"""

import codecs
import csv
import io
import re
import warnings
import zipfile
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any

from sentinel_spark.errors import InputError
from sentinel_spark.study import limits
from sentinel_spark.study.names import header_key

SEPARATORS = ",;\t|"
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF8: "utf-8",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
}


def read_bytes(path: Path, limit: int) -> bytes:
    """The whole of a local file of at most `limit` bytes."""
    try:
        if path.is_dir():
            raise InputError("it is a folder, not a file")
        if not path.is_file():
            raise InputError("there is no such file")
        with path.open("rb") as file:
            data = file.read(limit + 1)
    except OSError as error:
        raise InputError(f"it cannot be read ({error.strerror})") from None
    if len(data) > limit:
        raise InputError(f"it is larger than the limit of {limit // 10**6} MB")
    return data


def encoding_of(data: bytes, *, whole: bool = True) -> str:
    """The encoding of a file, from all of it or its first part.

    What is not Unicode is taken as Windows-1252.
    """
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    head = data[:400]
    if head.count(0) > len(head) / 4:
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        codecs.getincrementaldecoder("utf-8")().decode(data, final=whole)
    except UnicodeDecodeError:
        return "cp1252"
    return "utf-8"


def decode(data: bytes, encoding: str | None = None) -> str:
    encoding = encoding or encoding_of(data)
    try:
        text = data.decode(encoding)
    except UnicodeError:
        raise InputError(f"it is not {encoding} text; save it as UTF-8") from None
    if "\0" in text:
        raise InputError("it is not a text file; save it as UTF-8 text")
    return text.lstrip("\ufeff").rstrip("\x1a")


@dataclass(frozen=True)
class Header:
    line: int
    """How many lines stand above it."""
    separator: str
    names: list[str]


def _matches(names: Sequence[object], wanted: Collection[str]) -> int:
    return len({header_key(name) for name in names} & {header_key(name) for name in wanted})


def _no_header(wanted: Collection[str]) -> InputError:
    return InputError(
        f"no header row was found; expected columns such as {', '.join(list(wanted)[:6])}"
    )


def find_header(text: str, wanted: Collection[str]) -> Header:
    """The first line, and the separator, that yield the most of the wanted column names."""
    best = None
    most = 0
    lines = io.StringIO(text[:1_000_000], newline=None)
    for number, line in enumerate(islice(lines, limits.TITLE_ROWS)):
        for separator in sorted(SEPARATORS, key=line.count, reverse=True):
            reader = csv.reader([line.rstrip("\n")], delimiter=separator, skipinitialspace=True)
            try:
                names = next(reader, [])
            except csv.Error:
                continue
            if (found := _matches(names, wanted)) > most:
                best = Header(number, separator, names)
                most = found
    if best is None:
        raise _no_header(wanted)
    return best


def below(text: str, header: Header) -> str:
    """The text that follows the header's line."""
    ends = list(islice(re.finditer(r"\r\n|\r|\n", text), header.line + 1))
    return text[ends[-1].end() :] if len(ends) > header.line else ""


def is_workbook(data: bytes) -> bool:
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(
            "it is an old .xls or a password-protected workbook; save it as .xlsx or CSV"
        )
    return data.startswith(b"PK\x03\x04")


def _shown_value(field: Any) -> Any:
    """A format such as 00000000000 shows zeros that the stored number lacks."""
    value = field.value
    if type(value) is int and re.fullmatch(r"00+", field.number_format or ""):
        return str(value).zfill(len(field.number_format))
    return value


def _rows(sheet: Any) -> Iterator[list[Any]]:
    sheet.reset_dimensions()  # The stored size of a sheet is often wrong, and would cut rows off.
    return ([_shown_value(field) for field in row] for row in sheet.iter_rows())


def _find_sheet(sheets: list[Any], wanted: Collection[str]) -> tuple[Any, Header]:
    """The one sheet, and its first row, with the most of the wanted column names."""
    found = []
    for sheet in sheets:
        for number, row in enumerate(islice(_rows(sheet), limits.TITLE_ROWS)):
            names = ["" if name is None else str(name) for name in row]
            found.append((_matches(row, wanted), sheet, Header(number, "", names)))
    most = max((matches for matches, _, _ in found), default=0)
    if not most:
        raise _no_header(wanted)
    best = [(sheet, header) for matches, sheet, header in found if matches == most]
    titles = sorted({sheet.title for sheet, _ in best})
    if len(titles) > 1:
        raise InputError(f"the sheets {', '.join(titles)} all have these columns; keep one sheet")
    return best[0]


def read_workbook(
    data: bytes,
    wanted: Collection[str],
    max_bytes: int,
    choose_sheets: Callable[[list[str]], list[str]] = list,
) -> tuple[Header, list[list[Any]]]:
    """The header and the rows below it, from the one sheet that has the wanted columns.

    `choose_sheets` narrows the titles of the sheets to look in.
    """
    import openpyxl  # It loads NumPy, which a study without workbooks should not wait for.

    try:
        parts = zipfile.ZipFile(io.BytesIO(data)).infolist()
        if sum(part.file_size for part in parts) > max_bytes:
            raise InputError(
                f"the workbook unpacks to more than {max_bytes // 10**6:,} MB; save it as CSV"
            )
        with warnings.catch_warnings(action="ignore"):
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            chosen = choose_sheets([sheet.title for sheet in book.worksheets])
            sheets = [sheet for sheet in book.worksheets if sheet.title in chosen]
            sheet, header = _find_sheet(sheets, wanted)
            return header, list(islice(_rows(sheet), header.line + 1, None))
    except InputError:
        raise
    except Exception:  # A damaged workbook fails anywhere in the zip, XML or openpyxl code.
        raise InputError(
            "it is not a readable .xlsx workbook; save it again as .xlsx or CSV"
        ) from None
