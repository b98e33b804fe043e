"""A cohort file's bytes -> a pandas frame of its values, whatever the format."""

import bz2
import gzip
import hashlib
import io
import lzma
import re
import zlib
from collections.abc import Callable, Collection
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv
import pyarrow.fs
import pyarrow.parquet

from sentinel_spark.errors import InputError
from sentinel_spark.inputs import naming, sas_pages
from sentinel_spark.inputs.cohort_streams import NOT_A_DATABASE, streams
from sentinel_spark.inputs.parquet_types import value_type
from sentinel_spark.inputs.text import (
    SEPARATORS,
    below,
    decode,
    encoding_of,
    find_header,
    is_workbook,
    read_workbook,
)
from sentinel_spark.study.names import BLANKS, header_key

_WORKBOOK_BYTES = 2_000_000_000
_SAS_ROWS = 2**31 - 1
_SQLITE = b"SQLite format 3\0"
_XPORT_MEMBER = b"HEADER RECORD*******MEMB"
_XPORT = b"HEADER RECORD*******LIB"
_UNPACK: dict[bytes, Callable[[bytes], bytes]] = {
    b"\x1f\x8b": gzip.decompress,
    b"BZh": bz2.decompress,
    b"\xfd7zXZ": lzma.decompress,
}


def content_hash(location: str) -> str:
    digest = hashlib.sha256()
    for partitions, pieces in streams(location):
        digest.update("/".join(partitions).encode())
        for piece in pieces:
            digest.update(piece)
    return f"sha256:{digest.hexdigest()}"


def read_frame(
    location: str, wanted: Collection[str], encoding: str | None
) -> tuple[pd.DataFrame, bool]:
    """The file's rows that are not blank, and whether its commas are decimal marks."""
    parts = [(partitions, b"".join(pieces)) for partitions, pieces in streams(location)]
    partitions, data = parts[0]
    try:
        data = _unpacked(data)
        if data.startswith(b"PAR1") or len(parts) > 1:
            parts[0] = (partitions, data)
            del data
            return _parquet(parts, wanted), False
    except InputError:
        raise
    except (OSError, EOFError, ValueError, zlib.error, lzma.LZMAError, pa.ArrowException):
        raise InputError("it is damaged or incomplete; copy or export it again") from None
    if data.startswith(_SQLITE):
        raise InputError(NOT_A_DATABASE)
    if data.startswith((sas_pages.MAGIC, _XPORT)):
        return _sas(data, encoding), False
    if is_workbook(data):
        header, rows = read_workbook(data, wanted, _WORKBOOK_BYTES)
        width = len(header.names)
        filled = [(row + [None] * width)[:width] for row in rows if not all(map(_blank, row))]
        return pd.DataFrame(filled, columns=header.names, dtype=object), False
    return _delimited(decode(data, encoding or _sure_encoding(data)), wanted)


def _unpacked(data: bytes) -> bytes:
    for mark, unpack in _UNPACK.items():
        if data.startswith(mark):
            return unpack(data)
    return data


def _parquet(parts: list[tuple[tuple[str, ...], bytes]], wanted: Collection[str]) -> pd.DataFrame:
    """Empties `parts` as it goes, so that a large file is in memory twice at most."""
    tables = []
    while parts:
        tables.append(_parquet_part(*parts.pop(0), wanted))
    if len({frozenset(table.column_names) for table in tables}) > 1:
        raise InputError("its files do not all have the same columns")
    try:
        # pandas gives no type to a column that is empty throughout one file.
        table = pa.concat_tables(tables, promote_options="default" if len(tables) > 1 else "none")
    except pa.ArrowException:
        raise InputError(
            "a column has one type in some of its files and another in the rest"
        ) from None
    tables.clear()
    frame = table.to_pandas(
        ignore_metadata=True, integer_object_nulls=True, split_blocks=True, self_destruct=True
    )
    pa.default_memory_pool().release_unused()
    return frame


def _parquet_part(partitions: tuple[str, ...], data: bytes, wanted: Collection[str]) -> pa.Table:
    table = pyarrow.parquet.read_table(pa.BufferReader(data))
    keys = {header_key(name) for name in wanted}
    for column in table.schema:
        if header_key(column.name) in keys:
            value_type(column)  # Refuses what would be misread.
    stored = {header_key(name) for name in table.column_names}
    for name, value in filter(None, map(naming.partition_of, partitions)):
        if header_key(name) not in stored:
            repeated = pa.repeat(pa.scalar(value, pa.string()), table.num_rows)
            table = table.append_column(name, repeated)
    return table


def _sure_encoding(data: bytes) -> str:
    """Windows-1252 decodes nearly anything, so is assumed only of what looks Western European."""
    encoding = encoding_of(data)
    if encoding == "cp1252" and re.search(rb"[\xc2\xc3][\x80-\x9f\xa1-\xbf]|[\xa1-\xff]{4}", data):
        raise InputError(
            "it is neither UTF-8 throughout nor Western European text; "
            "set `encoding` or save it as UTF-8"
        )
    return encoding


def _blank(value: Any) -> bool:
    return value is None or (isinstance(value, str) and not value.strip(BLANKS))


def _sas(data: bytes, encoding: str | None) -> pd.DataFrame:
    import pyreadstat

    transport = data.startswith(_XPORT)
    # ReadStat would return the rows that are left without a word.
    if transport and len(data) % 80:
        raise InputError("the transport file is cut short; copy or export it again")
    # ReadStat would take the second data set for rows.
    if transport and data.count(_XPORT_MEMBER) > 1:
        raise InputError("the transport file holds more than one data set; export the cohort alone")
    if not transport:
        _require_every_row(data)
    read = pyreadstat.read_xport if transport else pyreadstat.read_sas7bdat
    try:
        return read(io.BytesIO(data), encoding=encoding)[0]
    except (pyreadstat.ReadstatError, pyreadstat.PyreadstatError, UnicodeError, OverflowError):
        raise InputError(
            "it is not a readable SAS file; if its text is in a code page, set `encoding`"
        ) from None


def _require_every_row(data: bytes) -> None:
    """ReadStat keeps the header's count of rows in 32 bits, and stops there without a word."""
    source = io.BytesIO(data)
    try:
        layout = sas_pages.read_layout(source, len(data))
        runs = list(sas_pages.survey(source, layout, range(layout.pages), _SAS_ROWS))
        sas_pages.require_every_row(layout, runs)
    except sas_pages.DamagedFile as error:
        raise InputError(f"it {error}") from None
    if layout.stored_rows > _SAS_ROWS:
        raise InputError(
            f"it has {layout.stored_rows:,} rows, and a cohort file can have at most {_SAS_ROWS:,}"
        )


def _delimited(text: str, wanted: Collection[str]) -> tuple[pd.DataFrame, bool]:
    header = find_header(text, wanted)
    places = [str(place) for place in range(len(header.names))]
    ragged: list[int] = []

    def skip(row: Any) -> str:
        if row.text.strip(BLANKS + SEPARATORS):
            ragged.append(header.line + 1 + row.number)
        return "skip"

    body = below(text, header)
    try:
        # The last row of blanks keeps an empty table readable, and shows up an unclosed quote by
        # vanishing into it.
        table = pyarrow.csv.read_csv(
            pa.BufferReader(f"{body}\n{header.separator.join(' ' * len(places))}\n".encode()),
            pyarrow.csv.ReadOptions(column_names=places, use_threads=False, block_size=1 << 24),
            pyarrow.csv.ParseOptions(
                delimiter=header.separator,
                newlines_in_values=True,
                ignore_empty_lines=False,
                invalid_row_handler=skip,
            ),
            pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(places, pa.string())),
        )
    except pa.ArrowException:
        raise InputError(
            "it cannot be split into rows; look for a quote that is not closed"
        ) from None
    if ragged:
        raise InputError(
            f"{len(ragged):,} lines, first line {ragged[0]}, "
            f"do not have the header's {len(places)} fields; remove notes and totals, "
            "and put quotes around values that hold the separator"
        )
    filled = pa.array([False] * table.num_rows)
    for column in table.columns:
        filled = pc.or_(filled, pc.not_equal(pc.utf8_trim(column, BLANKS), ""))
    if not table.num_rows or filled[-1].as_py():
        raise InputError("a quote is not closed, so its last rows cannot be read")
    frame = table.filter(filled).to_pandas()
    return frame.set_axis(header.names, axis="columns"), header.separator == ";"
