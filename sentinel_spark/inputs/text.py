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


def encoding_of(data: bytes, *, whole: bool = True) -> str:
    """The encoding of a file, from all of it or its first part. What is not Unicode is taken as Windows-1252."""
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
    best, most = None, 0
    for number, line in enumerate(
        islice(io.StringIO(text[:1_000_000], newline=None), limits.TITLE_ROWS)
    ):
        for separator in sorted(SEPARATORS, key=line.count, reverse=True):
            try:
                names = next(
                    csv.reader([line.rstrip("\n")], delimiter=separator, skipinitialspace=True), []
                )
            except csv.Error:
                continue
            if (found := _matches(names, wanted)) > most:
                best, most = Header(number, separator, names), found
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


def _cell(cell: Any) -> Any:
    """A cell's value. A format such as 00000000000 shows zeros that the stored number lacks."""
    value = cell.value
    if type(value) is int and re.fullmatch(r"00+", cell.number_format or ""):
        return str(value).zfill(len(cell.number_format))
    return value


def _rows(sheet: Any) -> Iterator[list[Any]]:
    sheet.reset_dimensions()  # The stored size of a sheet is often wrong, and would cut rows off.
    return ([_cell(cell) for cell in row] for row in sheet.iter_rows())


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
        if sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(data)).infolist()) > max_bytes:
            raise InputError(
                f"the workbook unpacks to more than {max_bytes // 10**6:,} MB; save it as CSV"
            )
        with warnings.catch_warnings(action="ignore"):
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            chosen = choose_sheets([sheet.title for sheet in book.worksheets])
            found = [
                (_matches(row, wanted), number, sheet, row)
                for sheet in book.worksheets
                if sheet.title in chosen
                for number, row in enumerate(islice(_rows(sheet), limits.TITLE_ROWS))
            ]
            most = max((entry[0] for entry in found), default=0)
            if not most:
                raise _no_header(wanted)
            best = [entry for entry in found if entry[0] == most]
            if len(titles := sorted({entry[2].title for entry in best})) > 1:
                raise InputError(
                    f"the sheets {', '.join(titles)} all have these columns; keep one sheet"
                )
            _, number, sheet, names = best[0]
            header = Header(number, "", ["" if name is None else str(name) for name in names])
            return header, list(islice(_rows(sheet), number + 1, None))
    except InputError:
        raise
    except Exception:  # A damaged workbook fails anywhere in the zip, XML or openpyxl code.
        raise InputError(
            "it is not a readable .xlsx workbook; save it again as .xlsx or CSV"
        ) from None
