"""Files and folders, on this machine or wherever Spark's Hadoop settings reach."""

import hashlib
import os
import re
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

from py4j.protocol import Py4JJavaError
from pyspark.sql import SparkSession

from sentinel_spark.errors import InputError
from sentinel_spark.inputs.locations import shown
from sentinel_spark.inputs.naming import holds_rows
from sentinel_spark.study.data import is_uri


@dataclass(frozen=True, order=True)
class Entry:
    location: str
    is_folder: bool
    size: int
    modified: int
    folders: tuple[str, ...] = ()
    """Those between the site's folder and it, outermost first."""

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
    cause = (
        error.strerror
        if isinstance(error, OSError)
        else error.java_exception.getClass().getSimpleName()
    )
    return InputError(f"{shown(location)} cannot be read ({cause})")


def children(spark: SparkSession, folder: str) -> list[Entry]:
    try:
        if is_uri(folder):
            system, path = _hadoop(spark, folder)
            found = [
                Entry(
                    _local(item.getPath().toString()),
                    item.isDirectory(),
                    item.getLen(),
                    item.getModificationTime(),
                )
                for item in system.listStatus(path)
            ]
        else:
            found = [
                Entry(
                    item.path, item.is_dir(), item.stat().st_size, item.stat().st_mtime_ns // 10**6
                )
                for item in os.scandir(folder)
            ]
    except (OSError, Py4JJavaError) as error:
        raise _unreadable(folder, error) from None
    return sorted(found)


def _local(location: str) -> str:
    return location.removeprefix("file:")


def data_files(spark: SparkSession, entries: Iterable[Entry]) -> list[Entry]:
    """The files at or below these entries that hold rows."""
    files = []
    for entry in entries:
        if not holds_rows(entry.name, entry.is_folder):
            continue
        if entry.is_folder:
            folders = (*entry.folders, entry.name)
            files += data_files(
                spark,
                [replace(child, folders=folders) for child in children(spark, entry.location)],
            )
        else:
            files.append(entry)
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
    """Changes when any file is added, removed, rewritten or put in another partition. It says nothing of the site."""
    described = []
    for file in files:
        partitions = [folder for folder in file.folders if "=" in folder]
        described.append(("/".join([*partitions, file.name]), file.size, file.modified))
    return f"files:{hashlib.sha256(repr(sorted(described)).encode()).hexdigest()[:32]}"
