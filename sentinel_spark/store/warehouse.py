"""A folder of Delta tables, to which every write is made at most once."""

import hashlib
import json
import os
import random
import re
import time
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from functools import cached_property
from pathlib import Path
from urllib.parse import unquote, urlsplit

import pandas as pd
import pyarrow as pa
from delta import DeltaTable
from filelock import FileLock
from pyspark.sql import Column, DataFrame, SparkSession
from pyspark.sql import functions as F

from sentinel_spark.errors import InputError
from sentinel_spark.store.schemas import table

_CONFLICT = re.compile(r"DELTA_(CONCURRENT_\w+|METADATA_CHANGED|PROTOCOL_CHANGED)")
_TRIES = 12
_INTERPRETED = {
    "spark.sql.codegen.factoryMode": "NO_CODEGEN",
    "spark.sql.codegen.wholeStage": "false",
    "spark.sql.adaptive.enabled": "false",
    "spark.sql.constraintPropagation.enabled": "false",
}


class Warehouse:
    """One study's view of a warehouse. `location` is a local path or a URI."""

    def __init__(self, spark: SparkSession, location: str | os.PathLike[str], study: str) -> None:
        self.spark, self.study, text = spark, study, os.fspath(location)
        self.folder: Path | None = None
        if not text.strip():
            raise InputError("The warehouse needs a path or a URI.")
        if text.startswith("file:") or not re.match(r"[A-Za-z][A-Za-z0-9+.-]+:/", text):
            self.folder = (
                Path(unquote(urlsplit(text).path) if text.startswith("file:") else text)
                .expanduser()
                .resolve()
            )
            if not next(
                path for path in (self.folder, *self.folder.parents) if path.exists()
            ).is_dir():
                raise InputError(
                    f"The warehouse {text} must be a folder, but a file is in the way."
                )
            # With its scheme, so that a cluster whose default file system is HDFS does not look there.
            text = f"file:{self.folder.as_posix()}"
        self.root = text.rstrip("/")

    @cached_property
    def _for_small_tables(self) -> SparkSession:
        """A twin of the session that interprets plans instead of compiling them.

        On a small table nearly all the work is Delta replaying its log, and generating code for that costs more
        than running it.
        """
        twin = self.spark.newSession()
        own = twin.conf.getAll
        changed = {
            key: value for key, value in self.spark.conf.getAll.items() if own.get(key) != value
        }
        for key, value in (changed | _INTERPRETED).items():
            if key not in own or twin.conf.isModifiable(key):
                twin.conf.set(key, value)
        return twin

    def path(self, name: str) -> str:
        return f"{self.root}/{table(name).name}"

    def exists(self, name: str) -> bool:
        if self.folder:
            return any((self.folder / name / "_delta_log").glob("*.json"))
        return DeltaTable.isDeltaTable(self.spark, self.path(name))

    def whole(self, name: str) -> DataFrame:
        """Every study's rows; none if the table has not been written yet. A column newer than the table is null."""
        if self.exists(name):
            spark = self.spark if table(name).partitioned_by else self._for_small_tables
            rows = spark.read.format("delta").load(self.path(name))
        else:
            rows = self.spark.range(1).select().limit(0)
        lacking = table(name).types.keys() - set(rows.columns)
        nulls = {
            column: F.lit(None).cast(kind)
            for column, kind in table(name).types.items()
            if column in lacking
        }
        return rows.withColumns(nulls) if nulls else rows

    def read(self, name: str) -> DataFrame:
        return self.whole(name).where(F.col("study") == self.study)

    def fetch(
        self, name: str, where: Column | None = None, columns: list[str] | None = None
    ) -> pd.DataFrame:
        """The study's rows in the order of the table's key, by default without binary columns."""
        spec = table(name)
        columns = columns or [column for column, kind in spec.types.items() if kind != "binary"]
        if not self.exists(name):
            return spec.arrow(pd.DataFrame()).select(columns).to_pandas()
        rows = self.read(name) if where is None else self.read(name).where(where)
        frame = rows.select(columns).toArrow().to_pandas(integer_object_nulls=True)
        return frame.sort_values([key for key in spec.key if key in columns], ignore_index=True)

    def append_rows(self, name: str, rows: pa.Table, key: object, version: int = 1) -> None:
        frame = self._for_small_tables.createDataFrame(rows).coalesce(1)
        # createDataFrame makes its session the active one, and the caller must not be left with the twin.
        self.spark.createDataFrame(rows.slice(0, 0))
        self.append(name, lambda: frame, key, version)

    def append(
        self, name: str, rows: Callable[[], DataFrame], key: object, version: int = 1
    ) -> None:
        """Append unless this study has already made a write with this `key` and this `version` or a higher one.

        `rows` is called again after a conflict, since the table may have gained columns meanwhile.
        """
        transaction = hashlib.sha256(json.dumps([self.study, key]).encode()).hexdigest()

        def write() -> None:
            writer = (
                rows().write.format("delta").mode("append").partitionBy(*table(name).partitioned_by)
            )
            writer.options(txnAppId=transaction, txnVersion=version, mergeSchema=True).save(
                self.path(name)
            )

        self._commit(name, write)

    def delete(self, name: str, where: Column) -> None:
        ours = (F.col("study") == self.study) & where
        self._commit(name, lambda: DeltaTable.forPath(self.spark, self.path(name)).delete(ours))

    def _commit(self, name: str, write: Callable[[], None]) -> None:
        for attempt in range(1, _TRIES + 1):
            try:
                with self._lock(name):
                    return write()
            except Exception as error:
                if attempt == _TRIES or not _CONFLICT.search(str(error)):
                    raise
                time.sleep(random.uniform(0, attempt / 2))

    def _lock(self, name: str) -> AbstractContextManager[object]:
        """On a local disk Delta commits by a rename that another process can overwrite, so writers take turns.

        The operating system frees the lock of a process that dies.
        """
        if self.folder is None:
            return nullcontext()
        try:
            (self.folder / "_locks").mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(
                f"Cannot write to the warehouse {self.folder}: {error.strerror}."
            ) from None
        return FileLock(self.folder / "_locks" / name)
