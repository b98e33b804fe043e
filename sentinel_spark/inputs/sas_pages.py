"""Cut a .sas7bdat file into small ones that ReadStat can read alone. No Spark.

ReadStat reaches a row only by reading every page before it, and counts rows in 32 bits. But a file
is a header and pages of one size, and no row spans two pages. So any run of pages, put behind the
pages that describe the columns, is a data set too, once its counts are corrected. This module
counts rows; ReadStat still decodes every value.

SAS does not publish the format. The offsets here are those that ReadStat uses
(src/sas/readstat_sas7bdat_read.c).
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import BinaryIO, Literal

import numpy as np

from sentinel_spark.errors import InputError

MAGIC = bytes(12) + b"\xc2\xea\x81\x60"

# Bits of a page's type.
# A mixed page has subheaders and then plain rows; a compressed row is a subheader.
_KIND = 0x0F00
_DATA_PAGE = 0x0100
_MIXED_PAGE = 0x0200
_HAS_DELETED_ROWS = 0x0080
_INDEX_PAGE = 0x9000

# How a subheader is stored.
# A row that outgrew its page is moved, and leaves a reference to its new place.
_PLAIN = 0
_PLAIN_MOVED = 2
_REFERENCE = 3
_COMPRESSED = 4
_DELETED = 5
_COMPRESSED_MOVED = 6

# A subheader that describes the data set starts with a signature.
_ROW_SIZE = 0xF7F7F7F7
_COLUMN_SIZE = 0xF6F6F6F6
_COLUMN_TEXT = 0xFFFFFFFD
_SIGNATURES = (_ROW_SIZE, _COLUMN_SIZE, 0xFFFFFC00, 0xFFFFFBFE, *range(0xFFFFFFF8, 1 << 32))

# Places in the row size subheader, in words.
_ROW_BYTES_AT = 5
_ROWS_AT = 6
_DELETED_AT = 7
_MIXED_ROWS_AT = 15


class DamagedFile(InputError):
    def __init__(self, cause: str = "is not a readable SAS file") -> None:
        super().__init__(f"{cause}; copy or export it again")


@dataclass
class Layout:
    """What a file's header and first pages say of it."""

    order: Literal["little", "big"]
    word: int
    """Bytes in a count or an offset: 4 or 8."""
    pages_at: int
    header_bytes: int = 0
    page_bytes: int = 0
    pages: int = 0
    front_pages: int = 0
    """The columns are described in this many pages, of which the last may hold rows too."""
    row_bytes: int = 0
    stored_rows: int = 0
    """With the deleted ones, which stay in the file."""
    deleted_rows: int = 0
    mixed_page_rows: int = 0

    def number(self, data: bytes | bytearray, at: int, size: int = 0) -> int:
        return int.from_bytes(data[at : at + (size or self.word)], self.order)

    def put(self, data: bytearray, at: int, number: int, size: int = 0) -> None:
        size = size or self.word
        data[at : at + size] = number.to_bytes(size, self.order)


@dataclass
class Run:
    """Pages from `first` up to `end`, and what is in them."""

    first: int
    end: int
    rows: int = 0
    deleted_rows: int = 0
    text_pages: list[int] = field(default_factory=list)
    """Those past the front with names and formats, which SAS appends when a column is altered."""


class _Page:
    def __init__(self, source: BinaryIO, layout: Layout, number: int) -> None:
        source.seek(layout.header_bytes + number * layout.page_bytes)
        self.data = bytearray(source.read(layout.page_bytes))
        self.layout = layout
        self.type_at = 4 * layout.word
        self.type = layout.number(self.data, self.type_at, 2)
        self.pointers = self._pointers()
        self.descriptions = self._descriptions()
        """The place of each pointer to a description -> its signature."""

    def _pointers(self) -> np.ndarray:
        """Where each subheader is. Writing to the result changes the page."""
        word = self.layout.word
        count = self.layout.number(self.data, self.type_at + 4, 2)
        if self.type & _KIND == _DATA_PAGE or self.type & _INDEX_PAGE:
            count = 0
        start = self.type_at + 8
        if len(self.data) < self.layout.page_bytes or start + count * 3 * word > len(self.data):
            raise DamagedFile
        size = f"{'<' if self.layout.order == 'little' else '>'}u{word}"
        pointer = [
            ("at", size),
            ("bytes", size),
            ("storage", "u1"),
            ("may_be_row", "u1"),
            ("spare", f"V{word - 2}"),
        ]
        return np.frombuffer(self.data, pointer, count, start)

    def _stored_as(self, *ways: int) -> np.ndarray:
        wanted = np.zeros(256, dtype=bool)
        wanted[list(ways)] = True
        return (self.pointers["bytes"] > 0) & wanted[self.pointers["storage"]]

    def _descriptions(self) -> dict[int, int]:
        if not len(self.pointers):
            return {}
        # Every signature has a high second byte. That rules out most rows without a loop over them.
        starts = self.pointers["at"].astype(np.int64)
        second_bytes = np.frombuffer(self.data, np.uint8).take(starts + 1, mode="clip")
        likely = (second_bytes >= 0xF6) | (self.pointers["may_be_row"] == 0)
        found = {}
        for place in np.flatnonzero(self._stored_as(_PLAIN) & likely).tolist():
            signature = self._signature(int(self.pointers["at"][place]))
            # A row that compression would not shrink is stored plain, and is told by its lack of a
            # signature.
            if signature in _SIGNATURES or not self.pointers["may_be_row"][place]:
                found[place] = signature
        return found

    def _signature(self, at: int) -> int:
        first = self.layout.number(self.data, at, 4)
        if self.layout.word == 4:
            return first
        second = self.layout.number(self.data, at + 4, 4)
        if self.layout.order == "big":
            if first == 0xFFFFFFFF:
                return second
            return first if first in (_ROW_SIZE, _COLUMN_SIZE) else 0
        # The other half of the word must match too, or the low bytes of a number could pass for a
        # signature.
        padding = 0 if first in (_ROW_SIZE, _COLUMN_SIZE) else 0xFFFFFFFF
        return first if second == padding else 0

    def row_size_at(self) -> int | None:
        places = [place for place, signature in self.descriptions.items() if signature == _ROW_SIZE]
        return int(self.pointers["at"][places[0]]) if places else None

    def count(self) -> tuple[int, int]:
        """Its live rows and its deleted rows."""
        layout = self.layout
        in_subheaders = self._stored_as(_PLAIN, _PLAIN_MOVED, _COMPRESSED, _COMPRESSED_MOVED)
        live = int(in_subheaders.sum()) - len(self.descriptions)
        deleted = int(self._stored_as(_DELETED).sum())
        plain = 0
        if self.type & _KIND == _DATA_PAGE:
            plain = layout.number(self.data, self.type_at + 2, 2)
        elif self.type & _KIND == _MIXED_PAGE and not self.type & _INDEX_PAGE:
            plain = min(layout.mixed_page_rows, layout.stored_rows)
        marked = self._marked_deleted(plain) if self.type & _HAS_DELETED_ROWS else 0
        return live + plain - marked, deleted + marked

    def _marked_deleted(self, rows: int) -> int:
        """A bit for each plain row follows the rows and the page's unused bytes."""
        pointers_end = self.type_at + 8 + self.pointers.nbytes
        rows_at = pointers_end + -pointers_end % 8
        unused = self.layout.number(self.data, 3 * self.layout.word)
        bits_at = rows_at + rows * self.layout.row_bytes + unused
        marks = self.data[bits_at : bits_at + (rows + 7) // 8]
        return int(np.unpackbits(np.frombuffer(marks, np.uint8))[:rows].sum())

    def only_descriptions(self, kept: Sequence[int]) -> bytearray:
        dropped = np.ones(len(self.pointers), dtype=bool)
        dropped[list(kept)] = False
        self.pointers["bytes"][dropped] = 0
        self.layout.put(self.data, self.type_at, 0, 2)
        self.layout.put(self.data, self.type_at + 4, len(self.pointers), 2)
        return self.data

    def only_rows(self) -> bytearray:
        """A reference may point outside the run, so a moved row is read where it now lies."""
        self.pointers["bytes"][list(self.descriptions)] = 0
        self.pointers["bytes"][self._stored_as(_REFERENCE)] = 0
        self.pointers["storage"][self._stored_as(_PLAIN_MOVED)] = _PLAIN
        self.pointers["storage"][self._stored_as(_COMPRESSED_MOVED)] = _COMPRESSED
        return self.data


def read_layout(source: BinaryIO, size: int) -> Layout:
    """From the header and the front pages of a file of `size` bytes."""
    source.seek(0)
    header = source.read(256)
    if len(header) < 256 or header[:12] != MAGIC[:12]:
        raise DamagedFile
    padding = 4 if header[35] == 0x33 else 0
    layout = Layout(
        "little" if header[37] else "big",
        word=8 if header[32] == 0x33 else 4,
        pages_at=204 + padding,
    )
    layout.header_bytes = layout.number(header, 196 + padding, 4)
    layout.page_bytes = layout.number(header, 200 + padding, 4)
    layout.pages = layout.number(header, layout.pages_at)
    if not all(1024 <= length <= 1 << 24 for length in (layout.header_bytes, layout.page_bytes)):
        raise DamagedFile
    if size < layout.header_bytes + layout.pages * layout.page_bytes:
        raise DamagedFile("is cut short")
    for number in range(layout.pages):
        page = _Page(source, layout, number)
        layout.front_pages = number + 1
        if (at := page.row_size_at()) is not None:
            layout.row_bytes = layout.number(page.data, at + _ROW_BYTES_AT * layout.word)
            layout.stored_rows = layout.number(page.data, at + _ROWS_AT * layout.word)
            layout.deleted_rows = layout.number(page.data, at + _DELETED_AT * layout.word)
            layout.mixed_page_rows = layout.number(page.data, at + _MIXED_ROWS_AT * layout.word)
        if any(page.count()):
            break
    if not layout.row_bytes:
        raise DamagedFile
    return layout


def survey(source: BinaryIO, layout: Layout, pages: range, most_rows: int) -> Iterator[Run]:
    """These pages as runs of at most `most_rows` rows, or of one page if that holds more."""
    run = Run(pages.start, pages.start)
    for number in pages:
        page = _Page(source, layout, number)
        rows, deleted_rows = page.count()
        if run.rows and run.rows + rows > most_rows:
            yield run
            run = Run(number, number)
        run.end = number + 1
        run.rows += rows
        run.deleted_rows += deleted_rows
        if number >= layout.front_pages and _COLUMN_TEXT in page.descriptions.values():
            run.text_pages.append(number)
    yield run


def require_every_row(layout: Layout, runs: Sequence[Run]) -> None:
    """The header and the pages are independent counts, so a row that either misses is noticed."""
    stated = layout.stored_rows - layout.deleted_rows
    found = sum(run.rows for run in runs)
    if found != stated:
        raise DamagedFile(f"has {stated:,} rows by its header, but {found:,} in its pages")


def data_set(source: BinaryIO, layout: Layout, text_pages: Sequence[int], run: Run) -> bytes:
    """A whole .sas7bdat file that holds just this run's rows."""
    source.seek(0)
    header = bytearray(source.read(layout.header_bytes))
    pages = []
    for number in range(layout.front_pages):
        page = _Page(source, layout, number)
        if (at := page.row_size_at()) is not None:
            layout.put(page.data, at + _ROWS_AT * layout.word, run.rows + run.deleted_rows)
            layout.put(page.data, at + _DELETED_AT * layout.word, run.deleted_rows)
        pages.append(page.only_descriptions(list(page.descriptions)))
    for number in text_pages:
        page = _Page(source, layout, number)
        texts = [
            place for place, signature in page.descriptions.items() if signature == _COLUMN_TEXT
        ]
        pages.append(page.only_descriptions(texts))
    rows = 0
    for number in range(run.first, run.end):
        page = _Page(source, layout, number)
        rows += page.count()[0]
        pages.append(page.only_rows())
    if rows != run.rows:
        raise DamagedFile("changed while it was read")
    layout.put(header, layout.pages_at, len(pages))
    return b"".join([header, *pages])
