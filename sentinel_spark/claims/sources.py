"""Find a site's table, in a folder or a catalog, and open it whatever its format."""

import hashlib
import re
from dataclasses import dataclass

from delta.tables import DeltaTable
from py4j.protocol import Py4JJavaError
from pyspark.errors import PySparkException
from pyspark.sql import DataFrame, SparkSession

from sentinel_spark.claims.csv_tables import read_csv
from sentinel_spark.claims.listing import Entry, children, data_files, digest, head
from sentinel_spark.claims.parquet_tables import read_parquet
from sentinel_spark.claims.picking import pick
from sentinel_spark.claims.sas_tables import read_sas
from sentinel_spark.errors import InputError
from sentinel_spark.study.data import is_catalog

_READERS = {
    r"(\.(snappy|gz|zstd|lz4))?\.(parquet|parq|pq)": read_parquet,
    r"\.(csv|tsv|txt|psv|dat)(?-i:\.gz|\.bz2)?": read_csv,
    r"\.(sas7bdat|xpt)": read_sas,
}
_EXTENSION = "|".join([*_READERS, r"\.delta", r"(\.\w+)?\.(zip|xz|zst|7z|xlsx?)"])
_PART_NUMBER = r"[-_. ]?(part[-_]?)?[0-9][-_0-9]*"
_SIDE_FILES = (".sas7bndx", ".crc", ".md", ".md5", ".sha256", ".log")
_FORMATS = "Parquet, Delta, CSV (plain, .gz or .bz2), .sas7bdat or .xpt"


@dataclass(frozen=True)
class Source:
    parts: list[DataFrame]
    """Together they hold every row. Each has those of the wanted columns that it was found to have."""
    version: str
    size: int | None = None
    """Bytes of files, where they were listed."""


def open_table(spark: SparkSession, location: str, name: str, wanted: dict[str, str]) -> Source | None:
    """The table `name` at a site's location, or None if there is none. `wanted` maps our column names to theirs."""
    try:
        if is_catalog(location):
            return _from_catalog(spark, location, name, wanted)
        entries = _named(children(spark, location), name)
        return _from_files(spark, entries, wanted) if entries else None
    except (PySparkException, Py4JJavaError) as error:
        cause = error.getCondition() if isinstance(error, PySparkException) else None
        raise InputError(f"Spark cannot open it ({cause or str(error).splitlines()[0][:200]})") from None


def _named(entries: list[Entry], name: str) -> list[Entry]:
    """`name` with any extension, or else its numbered parts. A user's name is only ever compared, never joined on."""
    whole, parts = [], []
    for entry in entries:
        if entry.name.lower().startswith(name.lower()):
            rest = entry.name[len(name) :]
            if re.fullmatch(f"({_EXTENSION})?", rest, re.IGNORECASE):
                whole.append(entry)
            elif re.fullmatch(f"{_PART_NUMBER}({_EXTENSION})?", rest, re.IGNORECASE):
                parts.append(entry)
    stems = {re.sub(f"({_EXTENSION})$", "", entry.name.lower()) for entry in parts}
    if len(whole) + bool(parts) > 1 or len(stems) < len(parts):
        names = ", ".join(entry.name for entry in (whole + parts)[:6])
        raise InputError(f"it may be there more than once ({names}); keep one copy, or name one under `columns`")
    return whole or parts


def _from_files(spark: SparkSession, entries: list[Entry], wanted: dict[str, str]) -> Source:
    for entry in entries:
        if entry.is_folder and any(child.name == "_delta_log" for child in children(spark, entry.location)):
            if len(entries) > 1:
                raise InputError(f"{entry.name} is a Delta table, which cannot be one part among several")
            return _from_delta(spark, entry, wanted)
    files = [file for file in data_files(spark, entries) if not file.name.lower().endswith(_SIDE_FILES)]
    by_format: dict[str, list[Entry]] = {}
    for file in files:
        # Spark writes an empty part of a text table as an empty file.
        if file.size or not (file.name.startswith("part-") and ".csv" in file.name):
            by_format.setdefault(_format(spark, file), []).append(file)
    if len(by_format) != 1:
        raise InputError("its files are in several formats; keep one" if by_format else "its folder has no data files")
    ((extension, files),) = by_format.items()
    return Source(
        _READERS[extension](spark, entries[0], files, wanted), digest(files), sum(file.size for file in files)
    )


def _format(spark: SparkSession, file: Entry) -> str:
    for extension in _READERS:
        if re.search(f"{extension}$", file.name, re.IGNORECASE):
            return extension
    if head(spark, file, 4) == b"PAR1":
        return next(iter(_READERS))
    raise InputError(f"{file.name} is not in a format that is read; use {_FORMATS}")


def _from_delta(spark: SparkSession, folder: Entry, wanted: dict[str, str]) -> Source:
    log = children(spark, f"{folder.location}/_delta_log")
    commits = [int(entry.name[:20]) for entry in log if re.fullmatch(r"[0-9]{20}\.json", entry.name)]
    if not commits:
        raise InputError("its Delta log is empty")
    # Pinned, so that the version recorded is the version read even if a refresh lands meanwhile.
    table = spark.read.format("delta").option("versionAsOf", max(commits)).load(folder.uri)
    return Source([pick(table, wanted)], f"delta:{max(commits)}")


def _quoted(*names: str) -> str:
    return ".".join("`" + name.replace("`", "``") + "`" for name in names)


def _from_catalog(spark: SparkSession, location: str, name: str, wanted: dict[str, str]) -> Source | None:
    schema = location.split(".")
    if not spark.catalog.databaseExists(_quoted(*schema)):
        raise InputError(f"there is no catalog schema {location}; for a folder of that name, write ./{location}")
    spellings = (_quoted(*schema, spelling) for spelling in dict.fromkeys([name, name.lower(), name.upper()]))
    if not (table := next(filter(spark.catalog.tableExists, spellings), None)):
        return None
    try:
        version = DeltaTable.forName(spark, table).history(1).collect()[0]["version"]
    except PySparkException:
        frame = spark.read.table(table)
        return Source([pick(frame, wanted)], _catalog_version(frame))
    return Source([pick(spark.read.option("versionAsOf", version).table(table), wanted)], f"delta:{version}")


def _catalog_version(table: DataFrame) -> str:
    """Writers of catalog tables give every file a new name, so the names tell one load from the next."""
    names = sorted(file.rsplit("/", 1)[-1] for file in table.inputFiles())
    return f"names:{hashlib.sha256(repr(names).encode()).hexdigest()[:32]}" if names else "unversioned"
