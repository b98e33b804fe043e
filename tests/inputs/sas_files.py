"""SAS data sets with features that only SAS writes, made by editing the bytes of ReadStat's.

The offsets are those of a 64-bit little-endian file.
"""

import struct

import pandas as pd
import pyreadstat

POINTERS = 40
POINTER_BYTES = 24


class SasFile:
    def __init__(self, path, frame, **options):
        pyreadstat.write_sas7bdat(frame, path, **options)
        data = path.read_bytes()
        header_bytes, self.page_bytes = struct.unpack_from("<II", data, 200)
        self.path = path
        self.header = bytearray(data[:header_bytes])
        starts = range(header_bytes, len(data), self.page_bytes)
        self.pages = [bytearray(data[start : start + self.page_bytes]) for start in starts]
        self.row_size_at = self.pages[0].index(b"\xf7\xf7\xf7\xf7")
        self.row_bytes = struct.unpack_from("<Q", self.pages[0], self.row_size_at + 40)[0]

    def save(self, pages=None):
        struct.pack_into("<Q", self.header, 208, pages or len(self.pages))
        self.path.write_bytes(b"".join([self.header, *self.pages]))
        return self.path

    def state(self, rows, deleted=0):
        struct.pack_into("<QQ", self.pages[0], self.row_size_at + 48, rows, deleted)

    def blocks(self, page):
        return struct.unpack_from("<H", self.pages[page], 34)[0]

    def subheaders(self, page):
        return struct.unpack_from("<H", self.pages[page], 36)[0]

    def pointer(self, page, place):
        """Offset, length, storage and whether it may be a row."""
        return struct.unpack_from("<QQBB", self.pages[page], POINTERS + place * POINTER_BYTES)

    def point(self, page, place, *pointer):
        struct.pack_into("<QQBB", self.pages[page], POINTERS + place * POINTER_BYTES, *pointer)

    def add_page(self, kind, subheader, storage):
        """A last page that holds one subheader."""
        page = bytearray(self.page_bytes - len(subheader)) + subheader
        struct.pack_into("<HHH", page, 32, kind, 1, 1)
        self.pages.append(page)
        self.point(-1, 0, self.page_bytes - len(subheader), len(subheader), storage, 1)

    def plain_rows(self, page):
        return self.blocks(page) - self.subheaders(page)

    def delete_first_plain_row(self, page):
        unused = struct.unpack_from("<Q", self.pages[page], 24)[0]
        rows_at = POINTERS + self.subheaders(page) * POINTER_BYTES
        self.pages[page][32] |= 0x80
        self.pages[page][rows_at + self.plain_rows(page) * self.row_bytes + unused] = 0x80

    def delete_compressed_row(self, page, place):
        at, length, _, may_be_row = self.pointer(page, place)
        self.point(page, place, at, length, 5, may_be_row)

    def move_compressed_row(self, page, place):
        """To a new last page, as when an update makes it longer."""
        at, length, storage, _ = self.pointer(page, place)
        self.add_page(0, self.pages[page][at : at + length], {0: 2, 4: 6}[storage])
        self.point(page, place, len(self.pages), 1, 3, 1)

    def rename_first_column(self, name):
        """As PROC DATASETS does: the new name goes on a page at the end."""
        pointers = [self.pointer(0, place) for place in range(self.subheaders(0))]
        starts = {at: self.pages[0][at : at + 8] for at, *_ in pointers}
        texts = list(starts.values()).count(b"\xfd" + b"\xff" * 7)
        names_at = next(at for at, start in starts.items() if start == b"\xff" * 8)
        struct.pack_into("<HHH", self.pages[0], names_at + 16, texts, 28, len(name))
        text = bytearray(b"\xfd" + b"\xff" * 7 + bytes(28) + name.encode().ljust(16))
        struct.pack_into("<H", text, 8, len(text) - 20)
        self.add_page(0x0400, text, 0)


def numbered_rows(count):
    """Rows of about 200 bytes, of which every seventh does not compress."""
    noise = "".join(chr(33 + place * 7 % 90) for place in range(190))
    notes = [noise if number % 7 == 0 else "x" for number in range(count)]
    return pd.DataFrame({"PatID": [number + 0.123456789 for number in range(count)], "Note": notes})
