"""A code list's bytes -> a header and rows, whatever the format."""

import csv
import io
import re
import zipfile
import zlib
from collections.abc import Collection, Iterator
from functools import partial

from sentinel_spark.errors import InputError
from sentinel_spark.inputs.code_lists.documents import json_table, xml_table
from sentinel_spark.inputs.code_lists.table import Row, Table, field_text
from sentinel_spark.inputs.text import below, decode, find_header, is_workbook, read_workbook
from sentinel_spark.study import limits
from sentinel_spark.study.base import hint

_TRANSPORT = b"HEADER RECORD*******LIB"
_TRANSPORT_MEMBER = b"HEADER RECORD*******MEMB"
_DATA_SET = bytes(12) + bytes.fromhex("c2ea8160")
_ATLAS_MEMBER = "conceptSetExpression.csv"
_VSAC_SHEET = "Expansion List"
# The CDC's flat files have no header. Each is known by its first line: cvx.txt, cpt.txt and VG.txt.
_STATUS = r"(Active|Inactive|Never Active|Non-US|Pending) *"
_TEXT = r"[^|]*\|"
_CVX = r"\d{1,3} *"
_CVX_LINE = rf"{_CVX}\|({_TEXT}){{3}}{_STATUS}\|(True|False)\|[^|]*"
_CPT_LINE = rf"\d{{4}}\w *\|({_TEXT}){{3}}{_CVX}\|({_TEXT}){{2}}[^|]*"
_GROUP_LINE = rf"{_TEXT}{_CVX}\|{_STATUS}\|{_TEXT}{_CVX}"
_CDC_FILES = {
    _CVX_LINE: "cvx name full_name notes status non_vaccine updated",
    _CPT_LINE: "cpt name status vaccine cvx notes updated id",
    _GROUP_LINE: "name cvx status vaccine_group group_cvx",
}


def read_table(data: bytes, wanted: Collection[str], sheet: str | None) -> Table:
    """`wanted` are the names by which a header is told from the titles above it."""
    if is_workbook(data):
        if (member := _atlas_member(data)) is None:
            most_bytes = 4 * limits.CODE_FILE_BYTES
            header, rows = read_workbook(data, wanted, most_bytes, partial(_sheets, sheet))
            return Table(header.names, list(enumerate(rows, header.line + 2)))
        data = member
    if sheet is not None:
        raise InputError("`sheet` is for workbooks, and this is not one")
    if data.startswith((_TRANSPORT, _DATA_SET)):
        return _sas_table(data)
    text = decode(data)
    if re.match(r"\s*(\{|\[\s*[{\]])", text):
        return json_table(text)
    if re.match(r"\s*<(\?xml|!DOCTYPE|[\w:]*Retrieve)", text):
        return xml_table(text)
    return _cdc_table(text) or _delimited_table(text, wanted)


def _sheets(asked: str | None, titles: list[str]) -> list[str]:
    wanted = (asked or _VSAC_SHEET).strip().casefold()
    chosen = [title for title in titles if title.strip().casefold() == wanted]
    if asked and not chosen:
        raise InputError(f"it has no sheet `{asked}`; {hint(asked, titles)}")
    return chosen or titles


def _atlas_member(data: bytes) -> bytes | None:
    """ATLAS exports a zip, which starts as a workbook does."""
    try:
        archive = zipfile.ZipFile(io.BytesIO(data))
        if _ATLAS_MEMBER not in archive.namelist():
            return None
        if archive.getinfo(_ATLAS_MEMBER).file_size > limits.CODE_FILE_BYTES:
            raise InputError(f"it unpacks to more than {limits.CODE_FILE_BYTES // 10**6} MB")
        return archive.read(_ATLAS_MEMBER)
    except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, UnicodeError):
        raise InputError(
            "it is not a readable .xlsx workbook or zip; save it again as .xlsx or CSV"
        ) from None


def _sas_table(data: bytes) -> Table:
    import pyreadstat  # It loads NumPy, which a study without SAS files should not wait for.

    transport = data.startswith(_TRANSPORT)
    if transport and data.count(_TRANSPORT_MEMBER) > 1:
        raise InputError("the transport file holds several data sets; export the list alone")
    # ReadStat reads a transport file that was cut short as far as it goes.
    if transport and len(data) % 80:
        raise InputError("it is not a whole SAS transport file; copy or export it again")
    read = pyreadstat.read_xport if transport else pyreadstat.read_sas7bdat
    try:
        # Codes are ASCII, and Latin-1 reads any description.
        columns, _ = read(
            io.BytesIO(data),
            encoding="latin1",
            output_format="dict",
            disable_datetime_conversion=True,
        )
    except (pyreadstat.ReadstatError, pyreadstat.PyreadstatError, UnicodeError, OverflowError):
        raise InputError("it is not a readable SAS file; copy or export it again") from None
    rows = (list(row) for row in zip(*columns.values(), strict=True))
    return Table(list(columns), list(enumerate(rows, 1)), "row")


def _cdc_table(text: str) -> Table | None:
    lines = re.split(r"\r\n|\r|\n", text)
    headers = [names for first, names in _CDC_FILES.items() if re.fullmatch(first, lines[0])]
    if not headers:
        return None
    header = headers[0].split()
    rows: list[Row] = [(n, line.split("|")) for n, line in enumerate(lines, 1) if line.strip()]
    for number, row in rows:
        if len(row) != len(header):
            raise InputError(
                f"line {number} does not have the {len(header)} fields of the first line"
            )
    return Table(header, rows)


def _delimited_table(text: str, wanted: Collection[str]) -> Table:
    try:
        header = find_header(text, wanted)
    except InputError:
        raise InputError(
            "no header row with a column of codes was found; name that column with `column`"
        ) from None
    body = io.StringIO(below(text, header), newline=None)
    # Strict, because an unclosed quote would otherwise swallow the codes after it.
    reader = csv.reader(
        _tidy(body, header.separator),
        delimiter=header.separator,
        skipinitialspace=True,
        strict=True,
    )
    rows: list[Row] = []
    line = header.line + 1
    try:
        for line, row in enumerate(reader, header.line + 2):
            if any(field_text(value) for value in row[len(header.names) :]):
                raise InputError(
                    f"line {line} has more fields than the header; "
                    "put quotes around text with separators"
                )
            rows.append((line, row))
    except csv.Error:
        raise InputError(f"the quotes on line {line + 1} are not closed properly") from None
    return Table(header.names, rows)


def _tidy(lines: io.StringIO, separator: str) -> Iterator[str]:
    """Without the stray space after a closing quote, which the strict reader would refuse."""
    return (line.rstrip(" \n").replace(f'" {separator}', f'"{separator}') + "\n" for line in lines)
