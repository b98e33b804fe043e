"""Find a site's table, in a folder or a catalog, and open it whatever its format."""

import re
from collections.abc import Collection
from dataclasses import dataclass, field

from pyspark.sql import DataFrame, SparkSession

from sentinel_spark.engine.failures import ENGINE_ERRORS
from sentinel_spark.engine.kinds import is_sail
from sentinel_spark.errors import InputError, condition_of
from sentinel_spark.inputs import naming
from sentinel_spark.inputs.arrow_tables import stream_delta
from sentinel_spark.inputs.catalog_tables import read_catalog
from sentinel_spark.inputs.csv_tables import read_csv
from sentinel_spark.inputs.listing import Entry, Listing, LocalListing, digest
from sentinel_spark.inputs.locations import DATABASE_ADVICE, is_database, shown
from sentinel_spark.inputs.parquet_tables import read_parquet
from sentinel_spark.inputs.picking import pick
from sentinel_spark.inputs.remote_listing import RemoteListing
from sentinel_spark.inputs.samples import sample
from sentinel_spark.inputs.sas_tables import read_sas
from sentinel_spark.study.data import is_catalog, is_uri

_READERS = {naming.PARQUET: read_parquet, naming.TEXT: read_csv, naming.SAS: read_sas}
_FORMATS = "Parquet, Delta, CSV (plain, .gz or .bz2), .sas7bdat or .xpt"


@dataclass(frozen=True)
class Source:
    parts: list[DataFrame]
    """Together they hold every row. Each has those of the wanted columns that it was found to."""
    version: str
    files: list[Entry] = field(default_factory=list)
    """Unless the table is Delta or in a catalog."""


class SiteTables:
    """The tables at one site's location."""

    def __init__(self, spark: SparkSession, location: str) -> None:
        self._spark = spark
        self._location = re.sub(r"^file:(//(localhost)?)?(?=/)", "", location)
        self._listing: Listing = LocalListing()
        if is_uri(self._location):
            self._listing = RemoteListing(spark, self._location)

    def open(
        self, name: str, wanted: dict[str, str], other_tables: Collection[str] = ()
    ) -> Source | None:
        """The table `name`, or None if there is none.

        `wanted` maps our column names to theirs. `other_tables` are the names that the study gives
        the site's other tables, whose files are not this one's even if they start with its name.
        """
        location = self._location
        if is_database(location):
            raise InputError(DATABASE_ADVICE)
        if is_sail(self._spark) and (is_uri(location) or is_catalog(location)):
            raise InputError("Sail reads only local folders; use --engine spark")
        try:
            if is_catalog(location):
                found = read_catalog(self._spark, location, name, wanted)
                return Source([pick(found[0], wanted)], found[1]) if found else None
            entries = self._entries(name, other_tables)
            return self._from_files(entries, wanted) if entries else None
        except ENGINE_ERRORS as error:
            raise InputError(_failure(error, location)) from None

    def _entries(self, name: str, other_tables: Collection[str]) -> list[Entry]:
        entries = {entry.name: entry for entry in self._listing.children(self._location)}
        if files := naming.files_of(name, list(entries), other_tables):
            return [entries[file] for file in files]
        # Spark does not list a Delta table that has no rows, since its log is hidden.
        unlisted = f"{self._location.rstrip('/')}/{name}"
        if is_uri(unlisted) and self._listing.log_names(unlisted):
            return [Entry(unlisted, is_folder=True)]
        return []

    def _from_files(self, entries: list[Entry], wanted: dict[str, str]) -> Source:
        for folder in (entry for entry in entries if entry.is_folder):
            if (version := self._listing.delta_version(folder.location)) is None:
                continue
            if len(entries) > 1:
                raise InputError(
                    f"{folder.name} is a Delta table, which cannot be one part among several"
                )
            return Source([self._from_delta(folder, version, wanted)], f"delta:{version}")
        by_format: dict[str, list[Entry]] = {}
        for file in self._listing.data_files(entries):
            # Spark writes an empty part of a text table as an empty file.
            if file.size or not (file.name.startswith("part-") and ".csv" in file.name):
                by_format.setdefault(self._format(file), []).append(file)
        if not by_format:
            raise InputError("its folder has no data files")
        if len(by_format) > 1:
            examples = ", ".join(files[0].name for files in by_format.values())
            raise InputError(f"its files are in several formats ({examples}); keep one")
        ((extension, files),) = by_format.items()
        return Source(_READERS[extension](self._spark, files, wanted), digest(files), files)

    def _format(self, file: Entry) -> str:
        for extension in _READERS:
            if re.search(f"{extension}$", file.name, re.IGNORECASE):
                return extension
        if sample(self._spark, file, 4) == b"PAR1":
            return naming.PARQUET
        raise InputError(f"{file.name} is not in a format that is read; use {_FORMATS}")

    def _from_delta(self, folder: Entry, version: int, wanted: dict[str, str]) -> DataFrame:
        """Pinned, so that the version stored is the version read even if a refresh lands."""
        if is_sail(self._spark):
            return stream_delta(self._spark, folder, version, wanted)
        reader = self._spark.read.format("delta").option("versionAsOf", version)
        return pick(reader.load(folder.uri(self._spark)), wanted)


def _failure(error: Exception, location: str) -> str:
    condition = condition_of(error)
    if is_catalog(location):
        # A database driver's message may quote its URL, and with it a password.
        settings = f"spark.sql.catalog.{location.partition('.')[0]}"
        cause = f" ({condition})" if condition else ""
        return (
            f"Spark cannot open it{cause}; "
            f"check {settings} and its settings, its jars, and your right to read"
        )
    # Of py4j's error, the first line says only that a call failed.
    lines = str(error).removeprefix("An error occurred while calling").splitlines()
    first_line = next((line[2:] for line in lines if line.startswith(": ")), lines[0])
    return (
        f"Spark cannot open it ({condition or first_line.replace(location, shown(location))[:200]})"
    )
