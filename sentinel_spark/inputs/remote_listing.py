"""The files at a URI, as Spark's readers show them. Only Spark may have the store's credentials."""

import re
from collections.abc import Iterable

from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F

from sentinel_spark.engine.failures import ENGINE_ERRORS
from sentinel_spark.engine.paths import literal_pattern
from sentinel_spark.engine.scratch import EVERY_FILE
from sentinel_spark.errors import InputError
from sentinel_spark.inputs.listing import Entry, Listing
from sentinel_spark.inputs.locations import shown

# Spark lists no name that starts with . or _, but it does say whether a glob matches one.
_UNFINISHED = ("_temporary", "_delta_log", "_spark_metadata", ".hoodie", ".spark-staging*")
_DATA = ("csv", "tsv", "txt", "psv", "dat", "gz", "bz2", "parquet", "parq", "pq", "sas7bdat", "xpt")
_HIDDEN = "{" + ",".join([*_UNFINISHED, *(f"[_.][!_]*.{suffix}" for suffix in _DATA)]) + "}"
_LINES = 5000


class RemoteListing(Listing):
    """Lists everything below `root` once, when first asked."""

    def __init__(self, spark: SparkSession, root: str) -> None:
        self._spark = spark
        self._root = root.rstrip("/")
        self._children: dict[str, set[Entry]] | None = None

    def children(self, folder: str) -> list[Entry]:
        if self._children is None:
            self._children = self._tree()
        return sorted(self._children.get(folder.rstrip("/"), ()))

    def log_names(self, folder: str) -> list[str] | None:
        commits = self._matching(folder, "/_delta_log/*.json")
        if commits is None:
            return None
        return [row.path.rsplit("/", 1)[-1] for row in commits.select("path").collect()]

    def data_files(self, entries: Iterable[Entry]) -> list[Entry]:
        entries = list(entries)
        files = self._walk(entries)
        depth = max((len(file.folders) for file in files), default=1)
        for folder in (entry for entry in entries if entry.is_folder):
            for below in range(depth):
                if self._matching(folder.location, f"{'/*' * below}/{_HIDDEN}") is not None:
                    raise InputError(
                        f"{folder.name} holds a data file whose name starts with _ or ., or a "
                        "folder such as _temporary or .hoodie, so it may be half written or more "
                        "than plain files; remove that, or read the table through a catalog"
                    )
        return files

    def _matching(self, folder: str, glob: str) -> DataFrame | None:
        reader = self._spark.read.format("binaryFile").option("recursiveFileLookup", "true")
        try:
            files = reader.load(literal_pattern(self._spark, folder) + glob)
            _ = files.schema  # Spark Connect does not look until it is asked.
        except ENGINE_ERRORS as error:
            if "PATH_NOT_FOUND" in str(error):
                return None
            raise
        return files

    def _tree(self) -> dict[str, set[Entry]]:
        files = self._matching(self._root, "")
        if files is None:
            raise InputError(f"{shown(self._root)} cannot be read (it does not exist)")
        rows = files.select("path", "length", F.unix_millis("modificationTime")).collect()
        # Spark may write the scheme and host in another way, so only the paths are compared.
        depth = len(_path_parts(self._root))
        tree: dict[str, set[Entry]] = {}
        for path, size, modified in rows:
            parent = self._root
            for name in _path_parts(path)[depth:-1]:
                tree.setdefault(parent, set()).add(Entry(f"{parent}/{name}", is_folder=True))
                parent = f"{parent}/{name}"
            tree.setdefault(parent, set()).add(Entry(path, False, size, modified))
        return tree


def _path_parts(uri: str) -> list[str]:
    path = re.sub(r"^[^:]+:(//[^/]*)?", "", uri)
    return [part for part in path.split("/") if part]


def first_lines(spark: SparkSession, file: Entry, size: int) -> bytes:
    """Up to `size` bytes from the start of a file, uncompressed. Spark does not decode them."""
    lines = spark.read.options(**EVERY_FILE, lineSep="\n").text(file.pattern(spark))
    rows = lines.select(F.substring(F.col("value").cast("binary"), 1, size)).limit(_LINES).collect()
    return b"".join(bytes(row[0]) + b"\n" for row in rows)[:size]
