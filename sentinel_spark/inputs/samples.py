"""The start of a file, from which its format and dialect are told."""

import bz2
import gzip
import zlib
from io import BufferedIOBase

from pyspark.sql import SparkSession

from sentinel_spark.errors import InputError
from sentinel_spark.inputs.listing import Entry
from sentinel_spark.inputs.remote_listing import first_lines
from sentinel_spark.study.data import is_uri


def open_uncompressed(path: str) -> BufferedIOBase:
    if path.endswith(".gz"):
        return gzip.open(path)
    return bz2.open(path) if path.endswith(".bz2") else open(path, "rb")


def sample(spark: SparkSession, file: Entry, size: int) -> bytes:
    """Up to `size` bytes, uncompressed."""
    if is_uri(file.location):
        return first_lines(spark, file, size)
    content = b""
    try:
        with open_uncompressed(file.location) as source:
            while len(content) < size and (piece := source.read1(size - len(content))):
                content += piece
    except EOFError:
        pass  # A file that breaks off is refused when it is read through.
    except (OSError, zlib.error) as error:
        if cause := getattr(error, "strerror", None):
            raise InputError(f"it cannot be read ({cause})") from None
        raise InputError("it is not compressed as its name says") from None
    return content
