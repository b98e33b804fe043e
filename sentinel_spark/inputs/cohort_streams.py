"""The bytes of a cohort file, or of a folder of Parquet files, here or at a URI. No Spark."""

import re
from collections.abc import Iterator
from contextlib import contextmanager

import pyarrow as pa
import pyarrow.fs

from sentinel_spark.errors import InputError
from sentinel_spark.inputs import naming
from sentinel_spark.inputs.locations import file_system, is_database

NOT_A_DATABASE = (
    "a cohort is read from a file, not a database; export the table, or pass a frame as `cohort`"
)


def _files(system: pyarrow.fs.FileSystem, path: str) -> dict[str, tuple[str, ...]]:
    """The file, or each Parquet file below the folder -> the `column=value` folders above it."""
    kind = system.get_file_info(path).type
    if kind == pyarrow.fs.FileType.NotFound:
        raise InputError("there is no such file")
    if kind != pyarrow.fs.FileType.Directory:
        return {path: ()}
    files = _parquet_files(system, path, ())
    if not files:
        raise InputError("it is a folder without Parquet files; name the file")
    return files


def _parquet_files(
    system: pyarrow.fs.FileSystem, folder: str, partitions: tuple[str, ...]
) -> dict[str, tuple[str, ...]]:
    files = {}
    entries = system.get_file_info(pyarrow.fs.FileSelector(folder))
    for entry in sorted(entries, key=lambda entry: entry.path):
        name = entry.base_name
        if not naming.holds_rows(name, not entry.is_file):
            continue
        if entry.is_file and re.search(f"{naming.PARQUET}$", name, re.IGNORECASE):
            files[entry.path] = partitions
        elif not entry.is_file and naming.partition_of(name):
            files |= _parquet_files(system, entry.path, (*partitions, name))
        else:
            raise InputError(
                f"it is a folder, and not one of Parquet files alone ({name}); name the file"
            )
    return files


def streams(location: str) -> Iterator[tuple[tuple[str, ...], Iterator[bytes]]]:
    """Each file's partition folders, and its content in pieces."""
    if is_database(location):
        raise InputError(NOT_A_DATABASE)
    system, path = file_system(location)
    with _reading():
        files = _files(system, path)
    for file, partitions in files.items():
        yield partitions, _pieces(system, file)


def _pieces(system: pyarrow.fs.FileSystem, file: str) -> Iterator[bytes]:
    with _reading(), system.open_input_stream(file, compression=None) as stream:
        while piece := stream.read(2**23):
            yield piece


@contextmanager
def _reading() -> Iterator[None]:
    try:
        yield
    except (OSError, pa.ArrowException) as error:
        raise InputError(f"it cannot be read ({error})") from None
