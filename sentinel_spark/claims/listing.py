"""Files and folders, on this machine or wherever Spark's Hadoop settings reach."""

import hashlib
import os
import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from py4j.protocol import Py4JJavaError
from pyspark.sql import SparkSession

from sentinel_spark.errors import InputError
from sentinel_spark.study.data import is_uri


@dataclass(frozen=True, order=True)
class Entry:
    location: str
    is_folder: bool
    size: int
    modified: int

    @property
    def name(self) -> str:
        return self.location.rsplit("/", 1)[-1]

    @property
    def uri(self) -> str:
        """With a scheme, so that a cluster does not look for a local path on its default file system."""
        return self.location if is_uri(self.location) else f"file:{self.location}"

    @property
    def pattern(self) -> str:
        """For Spark's file readers, which take every path as a glob."""
        return re.sub(r"([\\\[\]{}*?])", r"\\\1", self.uri)


def _hadoop(spark: SparkSession, location: str) -> tuple[Any, Any]:
    session: Any = spark
    path = session._jvm.org.apache.hadoop.fs.Path(location)
    return path.getFileSystem(session._jsparkSession.sessionState().newHadoopConf()), path


def _unreadable(location: str, error: OSError | Py4JJavaError) -> InputError:
    cause = error.strerror if isinstance(error, OSError) else error.java_exception.getClass().getSimpleName()
    return InputError(f"{location} cannot be read ({cause})")


def children(spark: SparkSession, folder: str) -> list[Entry]:
    try:
        if is_uri(folder):
            system, path = _hadoop(spark, folder)
            found = [
                Entry(_local(item.getPath().toString()), item.isDirectory(), item.getLen(), item.getModificationTime())
                for item in system.listStatus(path)
            ]
        else:
            found = [
                Entry(item.path, item.is_dir(), item.stat().st_size, item.stat().st_mtime_ns // 10**6)
                for item in os.scandir(folder)
            ]
    except (OSError, Py4JJavaError) as error:
        raise _unreadable(folder, error) from None
    return sorted(found)


def _local(location: str) -> str:
    return location.removeprefix("file:")


def data_files(spark: SparkSession, entries: Iterable[Entry]) -> list[Entry]:
    """The files at or below these entries, without the hidden ones that Spark skips too."""
    files = []
    for entry in entries:
        if not entry.name.startswith((".", "_")):
            files += data_files(spark, children(spark, entry.location)) if entry.is_folder else [entry]
    return files


def head(spark: SparkSession, file: Entry, size: int) -> bytes:
    try:
        if not is_uri(file.location):
            with open(file.location, "rb") as local:
                return local.read(size)
        system, path = _hadoop(spark, file.location)
        stream = system.open(path)
        try:
            return bytes(stream.readNBytes(size))
        finally:
            stream.close()
    except (OSError, Py4JJavaError) as error:
        raise _unreadable(file.location, error) from None


def digest(files: Iterable[Entry]) -> str:
    """Changes when any file is added, removed or rewritten, and does not say where the files are."""
    described = sorted((file.name, file.size, file.modified) for file in files)
    return f"files:{hashlib.sha256(repr(described).encode()).hexdigest()[:32]}"
