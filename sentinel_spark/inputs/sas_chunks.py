"""A SAS data set or transport file as chunks of rows, each of which is read alone. No Spark."""

import io
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, BinaryIO

import pyreadstat

from sentinel_spark.inputs import sas_pages
from sentinel_spark.inputs.sas_pages import DamagedFile, Layout, Run

UNREADABLE = (DamagedFile, pyreadstat.ReadstatError, pyreadstat.PyreadstatError, UnicodeError)
_NEXT_MEMBER = b"HEADER RECORD*******MEMB"
_CARD = 80  # A transport file is a run of 80-byte cards.
_ROWS_FOLLOW = re.compile(rb"HEADER RECORD\*{7}OBS")


@dataclass(frozen=True)
class Pages:
    """A chunk of a .sas7bdat file."""

    layout: Layout
    text_pages: tuple[int, ...]
    run: Run

    def read(self, source: BinaryIO, **options: Any) -> Any:
        data = sas_pages.data_set(source, self.layout, self.text_pages, self.run)
        return pyreadstat.read_sas7bdat(io.BytesIO(data), **options)


@dataclass(frozen=True)
class TransportRows:
    """A chunk of a transport file, whose rows all have one length."""

    header_bytes: int
    start: int
    length: int

    def read(self, source: BinaryIO, **options: Any) -> Any:
        source.seek(0)
        header = source.read(self.header_bytes)
        source.seek(self.start)
        body = source.read(self.length)
        if len(body) < self.length:
            raise DamagedFile("changed while it was read")
        # Look a little further, in case the mark lies across two chunks.
        if _NEXT_MEMBER in body or _NEXT_MEMBER in body[-_CARD:] + source.read(_CARD):
            raise DamagedFile("holds more than one data set")
        return pyreadstat.read_xport(io.BytesIO(header + body), encoding="latin1", **options)


def data_set_chunks(
    source: BinaryIO, layout: Layout, runs: Sequence[Run]
) -> tuple[Any, list[Pages]]:
    """pyreadstat's description of the columns, and the chunks, from a survey of all the pages."""
    sas_pages.require_every_row(layout, runs)
    text_pages = tuple(number for run in runs for number in run.text_pages)
    columns = Pages(layout, text_pages, Run(0, 0)).read(source, metadataonly=True)[1]
    return columns, [Pages(layout, text_pages, run) for run in runs if run.rows]


def transport_chunks(
    source: BinaryIO, size: int, most_rows: int, most_bytes: int
) -> tuple[Any, list[TransportRows]]:
    """The same for a transport file of `size` bytes."""
    if size % _CARD or not (mark := _ROWS_FOLLOW.search(source.read(1 << 22))):
        raise DamagedFile("is cut short, or is not a SAS XPORT file (PROC CPORT's is not read)")
    header_bytes = mark.start() + _CARD
    columns = TransportRows(header_bytes, header_bytes, 0).read(source, metadataonly=True)[1]
    row_bytes = max(sum(columns.variable_storage_width.values()), 1)
    end = size - (size - header_bytes) % row_bytes
    source.seek(end)
    if source.read().strip(b" \0"):  # Only padding may follow the last row.
        raise DamagedFile("is cut short, or holds more than one data set")
    step = row_bytes * max(min(most_rows, most_bytes // row_bytes), 1)
    starts = range(header_bytes, end, step)
    chunks = [TransportRows(header_bytes, start, min(step, end - start)) for start in starts]
    return columns, chunks
