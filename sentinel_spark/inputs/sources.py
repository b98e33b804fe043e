"""Find a site's table, in a folder or a catalog, and open it whatever its format."""

import re
from collections.abc import Collection
from dataclasses import dataclass

from py4j.protocol import Py4JJavaError
from pyspark.errors import PySparkException
from pyspark.sql import DataFrame, SparkSession

from sentinel_spark.errors import InputError
from sentinel_spark.inputs import naming
from sentinel_spark.inputs.catalog_tables import read_catalog
from sentinel_spark.inputs.csv_tables import read_csv
from sentinel_spark.inputs.listing import Entry, children, data_files, digest, head
from sentinel_spark.inputs.locations import DATABASE_ADVICE, is_database, shown
from sentinel_spark.inputs.parquet_tables import read_parquet
from sentinel_spark.inputs.picking import pick
from sentinel_spark.inputs.sas_tables import read_sas
from sentinel_spark.study.data import is_catalog

_READERS = {naming.PARQUET: read_parquet, naming.TEXT: read_csv, naming.SAS: read_sas}
_FORMATS = "Parquet, Delta, CSV (plain, .gz or .bz2), .sas7bdat or .xpt"


@dataclass(frozen=True)
class Source:
    parts: list[DataFrame]
    """Together they hold every row. Each has those of the wanted columns that it was found to have."""
    version: str
    size: int | None = None
    """Bytes of files, where they were listed."""


def open_table(
    spark: SparkSession,
    location: str,
    name: str,
    wanted: dict[str, str],
    other_tables: Collection[str] = (),
) -> Source | None:
    """The table `name` at a site's location, or None if there is none.

    `wanted` maps our column names to theirs. `other_tables` are the names that the study gives the site's other
    tables, whose files are not this one's even if they start with its name.
    """
    if is_database(location):
        raise InputError(DATABASE_ADVICE)
    try:
        if is_catalog(location):
            found = read_catalog(spark, location, name, wanted)
            return Source([pick(found[0], wanted)], found[1]) if found else None
        entries = {entry.name: entry for entry in children(spark, location)}
        chosen = [entries[file] for file in naming.files_of(name, list(entries), other_tables)]
        return _from_files(spark, chosen, wanted) if chosen else None
    except (PySparkException, Py4JJavaError) as error:
        raise InputError(_failure(error, location)) from None


def _failure(error: Exception, location: str) -> str:
    condition = error.getCondition() if isinstance(error, PySparkException) else None
    if is_catalog(location):
        # A database driver's message may quote its URL, and with it a password.
        settings = f"spark.sql.catalog.{location.partition('.')[0]}"
        cause = f" ({condition})" if condition else ""
        return f"Spark cannot open it{cause}; check {settings} and its settings, its jars, and your right to read"
    first_line = str(error).partition("\n")[0].replace(location, shown(location))
    return f"Spark cannot open it ({condition or first_line[:200]})"


def _from_files(spark: SparkSession, entries: list[Entry], wanted: dict[str, str]) -> Source:
    for entry in entries:
        if entry.is_folder and any(
            child.name == "_delta_log" for child in children(spark, entry.location)
        ):
            if len(entries) > 1:
                raise InputError(
                    f"{entry.name} is a Delta table, which cannot be one part among several"
                )
            return _from_delta(spark, entry, wanted)
    by_format: dict[str, list[Entry]] = {}
    for file in data_files(spark, entries):
        # Spark writes an empty part of a text table as an empty file.
        if file.size or not (file.name.startswith("part-") and ".csv" in file.name):
            by_format.setdefault(_format(spark, file), []).append(file)
    if not by_format:
        raise InputError("its folder has no data files")
    if len(by_format) > 1:
        examples = ", ".join(files[0].name for files in by_format.values())
        raise InputError(f"its files are in several formats ({examples}); keep one")
    ((extension, files),) = by_format.items()
    return Source(
        _READERS[extension](spark, files, wanted), digest(files), sum(file.size for file in files)
    )


def _format(spark: SparkSession, file: Entry) -> str:
    for extension in _READERS:
        if re.search(f"{extension}$", file.name, re.IGNORECASE):
            return extension
    if head(spark, file, 4) == b"PAR1":
        return naming.PARQUET
    raise InputError(f"{file.name} is not in a format that is read; use {_FORMATS}")


def _from_delta(spark: SparkSession, folder: Entry, wanted: dict[str, str]) -> Source:
    log = children(spark, f"{folder.location}/_delta_log")
    commits = [
        int(entry.name[:20]) for entry in log if re.fullmatch(r"[0-9]{20}\.json", entry.name)
    ]
    if not commits:
        raise InputError("its Delta log is empty")
    # Pinned, so that the version recorded is the version read even if a refresh lands meanwhile.
    table = spark.read.format("delta").option("versionAsOf", max(commits)).load(folder.uri)
    return Source([pick(table, wanted)], f"delta:{max(commits)}")
