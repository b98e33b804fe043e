"""A path or URI as PyArrow opens it and as a message may show it. No Spark."""

import io
import os
import re
from typing import BinaryIO
from urllib.parse import quote

import pyarrow.fs

from sentinel_spark.errors import InputError
from sentinel_spark.study.data import is_uri

# A study resolves `jdbc:postgresql://...` as a relative path, so the scheme may follow a folder.
_DATABASE_URL = re.compile(
    r"(^|/)(jdbc|odbc):"
    r"|^(sqlite|duckdb|postgres(ql)?|mysql|mariadb|mssql|sqlserver|oracle|redshift|snowflake)[+:]",
    re.IGNORECASE,
)
DATABASE_SUFFIXES = (".db", ".sqlite", ".sqlite3", ".duckdb")
DATABASE_ADVICE = (
    "a database is read through a Spark catalog: "
    "put its JDBC URL in Spark's settings, and give `catalog.schema` "
    "as the site (see Databases in docs/file-formats.md)"
)


def is_database(location: str) -> bool:
    """Whether it is a database's URL or file, which a Hive folder called `name.db` is not."""
    is_file = location.lower().endswith(DATABASE_SUFFIXES) and os.path.isfile(location)
    return is_file or bool(_DATABASE_URL.search(location))


def shown(location: str) -> str:
    """Without any part that may hold a password or a token."""
    if _DATABASE_URL.search(location):
        return "the database URL"
    if not is_uri(location):
        return location
    without_password = re.sub(r"://[^/@:]*:.*@", "://", location)
    return without_password.partition("?")[0]


def file_system(location: str) -> tuple[pyarrow.fs.FileSystem, str]:
    """PyArrow's file system for a path or URI, and the path within it."""
    if not is_uri(location):
        return pyarrow.fs.LocalFileSystem(), location
    if re.match(r"s3[an]:", location, re.IGNORECASE):
        location = _from_hadoop(location)
    try:
        return pyarrow.fs.FileSystem.from_uri(location)
    except (OSError, pyarrow.ArrowException):  # Its message quotes the whole URI.
        scheme = location.partition(":")[0]
        raise InputError(
            f"PyArrow cannot open this {scheme} URI; check it, and the store's settings"
        ) from None


def _from_hadoop(location: str) -> str:
    """Hadoop takes a URI's path as it stands, where PyArrow decodes it.

    It also has other names for S3.
    """
    root, path = re.split(r"(?<![:/])(?=/)|$", location, maxsplit=1)
    return re.sub(r"(?i)^s3[an]:", "s3:", root) + quote(path)


def open_listed(location: str) -> BinaryIO:
    """A file that Spark has listed, to be read in any order."""
    if not is_uri(location):
        return open(location, "rb")
    system, path = file_system(_from_hadoop(location))
    # Each read is a request to the store, so fetch many pages at a time.
    return io.BufferedReader(system.open_input_file(path), buffer_size=1 << 22)
