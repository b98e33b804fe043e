"""A site's files and folders, and those on this machine's disk."""

import hashlib
import os
import re
from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass, replace

from pyspark.sql import SparkSession

from sentinel_spark.engine.paths import file_uri, literal_pattern
from sentinel_spark.errors import InputError
from sentinel_spark.inputs.naming import holds_rows
from sentinel_spark.study.data import is_uri


@dataclass(frozen=True, order=True)
class Entry:
    location: str
    is_folder: bool
    size: int = 0
    modified: int = 0
    folders: tuple[str, ...] = ()
    """Those between the site's folder and it, outermost first."""

    @property
    def name(self) -> str:
        return self.location.rsplit("/", 1)[-1]

    def uri(self, spark: SparkSession) -> str:
        return self.location if is_uri(self.location) else file_uri(spark, self.location)

    def pattern(self, spark: SparkSession) -> str:
        return literal_pattern(spark, self.uri(spark))


class Listing(ABC):
    @abstractmethod
    def children(self, folder: str) -> list[Entry]:
        """In order of name."""

    @abstractmethod
    def log_names(self, folder: str) -> list[str] | None:
        """The files in a folder's Delta log, or None if it has no log."""

    @abstractmethod
    def data_files(self, entries: Iterable[Entry]) -> list[Entry]:
        """The files at or below these entries that hold rows."""

    def delta_version(self, folder: str) -> int | None:
        """The latest, or None if the folder is not a Delta table."""
        names = self.log_names(folder)
        if names is None:
            return None
        commits = [int(name[:20]) for name in names if re.fullmatch(r"[0-9]{20}\.json", name)]
        if not commits:
            raise InputError("its Delta log is empty")
        return max(commits)

    def _walk(self, entries: Iterable[Entry]) -> list[Entry]:
        files = []
        for entry in entries:
            if not holds_rows(entry.name, entry.is_folder):
                continue
            if entry.is_folder:
                folders = (*entry.folders, entry.name)
                inside = self.children(entry.location)
                files += self._walk(replace(child, folders=folders) for child in inside)
            else:
                files.append(entry)
        return files


class LocalListing(Listing):
    def children(self, folder: str) -> list[Entry]:
        try:
            return sorted(_on_disk(item.path) for item in os.scandir(folder))
        except OSError as error:
            raise InputError(f"{folder} cannot be read ({error.strerror})") from None

    def log_names(self, folder: str) -> list[str] | None:
        log = f"{folder}/_delta_log"
        return [entry.name for entry in self.children(log)] if os.path.exists(log) else None

    def data_files(self, entries: Iterable[Entry]) -> list[Entry]:
        return self._walk(entries)


def _on_disk(path: str) -> Entry:
    status = os.stat(path)
    return Entry(path, os.path.isdir(path), status.st_size, status.st_mtime_ns // 10**6)


def has_changed(file: Entry) -> bool:
    """Whether a local file is no longer as it was listed."""
    if is_uri(file.location):
        return False
    return not os.path.exists(file.location) or _on_disk(file.location) != replace(file, folders=())


def digest(files: Iterable[Entry]) -> str:
    """Changes when any file is added, removed, rewritten or put in another partition.

    It says nothing of the site.
    """
    described = []
    for file in files:
        partitions = [folder for folder in file.folders if "=" in folder]
        described.append(("/".join([*partitions, file.name]), file.size, file.modified))
    return f"files:{hashlib.sha256(repr(sorted(described)).encode()).hexdigest()[:32]}"
