"""A SAS file read in chunks gives the rows that ReadStat gives for all of it, or is refused."""

import io

import pandas as pd
import pyreadstat
import pytest

from sentinel_spark.errors import InputError
from sentinel_spark.inputs.cohort_formats import read_frame
from sentinel_spark.inputs.sas_chunks import data_set_chunks, transport_chunks
from sentinel_spark.inputs.sas_pages import read_layout, survey
from tests.inputs.sas_files import SasFile, numbered_rows

ROWS = 5000
FRAME = numbered_rows(ROWS)


class CountedFile(io.FileIO):
    bytes_read = 0

    def read(self, size=-1):
        data = super().read(size)
        self.bytes_read += len(data)
        return data


def chunks_of(source, path, most_rows):
    layout = read_layout(source, path.stat().st_size)
    runs = list(survey(source, layout, range(layout.pages), most_rows))
    return data_set_chunks(source, layout, runs)[1]


def in_order(frame):
    return frame.sort_values(frame.columns[0], ignore_index=True)


def assert_read_as(path, expected):
    """Page by page, and by ReadStat alone, which shows that an edited file is still sound."""
    with path.open("rb") as source:
        chunks = [chunk.read(source)[0] for chunk in chunks_of(source, path, most_rows=1)]
    assert len(chunks) > 2
    pd.testing.assert_frame_equal(in_order(pd.concat(chunks)), in_order(expected))
    pd.testing.assert_frame_equal(in_order(pyreadstat.read_sas7bdat(path)[0]), in_order(expected))


@pytest.fixture
def path(tmp_path):
    return tmp_path / "table.sas7bdat"


@pytest.mark.parametrize("is_64bit", [True, False])
@pytest.mark.parametrize("compression", [{}, {"row_compress": True}, {"compress": True}])
def test_every_row_once(path, compression, is_64bit):
    pyreadstat.write_sas7bdat(FRAME, path, is_64bit=is_64bit, **compression)
    assert_read_as(path, FRAME)


def test_columns_described_over_several_pages(path):
    wide = pd.DataFrame(
        {f"column_{number}": [number + 0.5 * row for row in range(30)] for number in range(1500)}
    )
    pyreadstat.write_sas7bdat(wide, path)
    with path.open("rb") as source:
        assert read_layout(source, path.stat().st_size).front_pages > 2
    assert_read_as(path, wide)


def test_plain_rows_that_were_deleted(path):
    file = SasFile(path, FRAME)
    file.delete_first_plain_row(page=0)
    file.delete_first_plain_row(page=-1)
    file.state(ROWS, deleted=2)
    assert_read_as(file.save(), FRAME.drop([0, ROWS - file.plain_rows(-1)]))


def test_compressed_rows_that_were_deleted_or_moved(path):
    file = SasFile(path, FRAME, row_compress=True)
    file.delete_compressed_row(page=2, place=20)
    for place in range(7):
        file.move_compressed_row(page=2, place=place)
    file.state(ROWS, deleted=1)
    assert {file.pointer(page, 0)[2] for page in range(-7, 0)} == {2, 6}
    (deleted,) = set(FRAME.PatID) - set(pyreadstat.read_sas7bdat(file.save())[0].PatID)
    assert_read_as(path, FRAME[FRAME.PatID.ne(deleted)])


@pytest.mark.parametrize("compression", [{}, {"row_compress": True}])
def test_a_column_that_was_renamed(path, compression):
    file = SasFile(path, FRAME, **compression)
    file.rename_first_column("Member")
    assert_read_as(file.save(), FRAME.rename(columns={"PatID": "Member"}))


@pytest.mark.parametrize("compression", [{}, {"row_compress": True}])
def test_ten_times_the_chunks_do_not_read_the_file_more_often(path, compression):
    for rows in (20_000, 200_000):
        pyreadstat.write_sas7bdat(numbered_rows(rows), path, **compression)
        with CountedFile(path) as source:
            sizes = [
                len(chunk.read(source)[0]) for chunk in chunks_of(source, path, most_rows=10_000)
            ]
        assert sum(sizes) == rows
        assert max(sizes) <= 10_000
        assert source.bytes_read < 3 * path.stat().st_size


class LongFile(io.BytesIO):
    """A file whose second page is there many times over, without the gigabytes."""

    def __init__(self, file, repeats):
        super().__init__(file.save(pages=len(file.pages) + repeats).read_bytes())
        self.second_page = len(file.header) + file.page_bytes
        self.added_bytes = repeats * file.page_bytes
        self.size = len(self.getvalue()) + self.added_bytes

    def seek(self, place):
        if place >= self.second_page:
            place = max(place - self.added_bytes, self.second_page)
        return super().seek(place)


def test_more_rows_than_32_bits_can_count(path):
    file = SasFile(path, pd.DataFrame({"Sex": ["F"] * 150_000 + ["M", "U"]}))
    repeats = 2**31 // file.plain_rows(1)
    rows = 150_002 + repeats * file.plain_rows(1)
    file.state(rows)
    source = LongFile(file, repeats)
    layout = read_layout(source, source.size)
    runs = list(survey(source, layout, range(layout.pages), 500_000))
    _, chunks = data_set_chunks(source, layout, runs)
    assert sum(chunk.run.rows for chunk in chunks) == rows > 2**31
    assert chunks[-1].read(source)[0]["Sex"].tolist()[-3:] == ["F", "M", "U"]


@pytest.mark.parametrize("stated", [ROWS - 1, ROWS + 1, 2**31 + 5, 2**32, 2**32 + 7])
def test_a_header_that_disagrees_with_the_pages(path, stated):
    file = SasFile(path, FRAME)
    file.state(stated)
    message = f"has {stated:,} rows by its header, but 5,000 in its pages"
    with file.save().open("rb") as source, pytest.raises(InputError, match=message):
        chunks_of(source, path, most_rows=1000)
    with pytest.raises(InputError, match=message):
        read_frame(str(path), ["PatID"], None)


def test_a_file_that_is_cut_short_or_rewritten(path):
    file = SasFile(path, FRAME)
    with path.open("rb") as source:
        chunks = chunks_of(source, path, most_rows=1000)
    pyreadstat.write_sas7bdat(numbered_rows(ROWS + 1), path)
    with path.open("rb") as source, pytest.raises(InputError, match="changed while it was read"):
        chunks[-1].read(source)
    file.pages.pop()
    with (
        file.save(pages=len(file.pages) + 1).open("rb") as source,
        pytest.raises(InputError, match="is cut short"),
    ):
        chunks_of(source, path, most_rows=1000)


def test_transport_files_that_are_cut_short_or_hold_two_data_sets(tmp_path):
    path = tmp_path / "table.xpt"
    pyreadstat.write_xport(FRAME[:50], path, file_format_version=5)
    data = path.read_bytes()

    def rows(data):
        source = io.BytesIO(data)
        _, chunks = transport_chunks(source, len(data), 7, 10**6)
        return sum(len(chunk.read(source)[0]) for chunk in chunks)

    assert rows(data) == 50
    with pytest.raises(InputError, match="is cut short"):
        rows(data[:-160])
    with pytest.raises(InputError, match="more than one data set"):
        rows(data + data[240:])
    path.write_bytes(data + data[240:])
    with pytest.raises(InputError, match="more than one data set"):
        read_frame(str(path), ["PatID"], None)
