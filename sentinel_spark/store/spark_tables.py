"""Delta tables wherever Apache Spark reaches, through its DataFrame reader and writer."""

import random
import re
import time
from collections.abc import Callable

import pyarrow as pa
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F

from sentinel_spark.engine.arrow import arrow_schema, from_arrow, no_rows, to_arrow
from sentinel_spark.engine.delta_paths import ODD_CHARACTERS
from sentinel_spark.engine.failures import ENGINE_ERRORS
from sentinel_spark.engine.kinds import is_sail
from sentinel_spark.engine.scratch import Scratch
from sentinel_spark.errors import InputError
from sentinel_spark.schemas import table
from sentinel_spark.store.tables import Transaction, Where, predicate

_CONFLICT = re.compile(r"DELTA_(CONCURRENT_\w+|METADATA_CHANGED|PROTOCOL_CHANGED)")
_ABSENT = re.compile(
    r"PATH_NOT_FOUND|DELTA_(TABLE_NOT_FOUND|PATH_DOES_NOT_EXIST|MISSING_DELTA_TABLE)"
)
_TRIES = 12


class SparkTables:
    """Implements `Tables`."""

    def __init__(self, spark: SparkSession, root: str) -> None:
        # Sail ignores a write's transaction id, so a retry would store its rows twice.
        if is_sail(spark):
            raise InputError(
                "With Sail the warehouse must be a local folder, on a disk that has hard links and "
                f"without {ODD_CHARACTERS} in its path. Give another, or use --engine spark."
            )
        self._spark = spark
        self._root = root

    def schema(self, name: str) -> pa.Schema | None:
        try:
            return arrow_schema(self._load(name).schema)
        except ENGINE_ERRORS as error:
            if _ABSENT.search(str(error)):
                return None
            raise

    def fetch(self, name: str, where: Where, columns: list[str], distinct: bool) -> pa.Table:
        rows = self._select(name, where, columns)
        return to_arrow(rows.distinct() if distinct else rows)

    def frame(self, name: str, where: Where, columns: list[str], scratch: Scratch) -> DataFrame:
        return self._select(name, where, columns)

    def append_rows(self, name: str, rows: pa.Table, transaction: Transaction) -> None:
        self._append(name, from_arrow(self._spark, rows).coalesce(1), transaction)

    def append_frame(
        self, name: str, rows: DataFrame, transaction: Transaction, scratch: Scratch
    ) -> None:
        self._append(name, rows, transaction)

    def delete(self, name: str, where: Where) -> None:
        """By writing nothing in the rows' place, since DELETE would need the path inside SQL."""

        def write() -> None:
            nothing = no_rows(self._spark, self._load(name).schema)
            writer = nothing.write.format("delta").mode("overwrite")
            writer.option("replaceWhere", predicate(where, _in_hex)).save(f"{self._root}/{name}")

        _despite_conflicts(write)

    def _load(self, name: str) -> DataFrame:
        return self._spark.read.format("delta").load(f"{self._root}/{name}")

    def _select(self, name: str, where: Where, columns: list[str]) -> DataFrame:
        return self._load(name).where(F.expr(predicate(where, _in_hex))).select(columns)

    def _append(self, name: str, rows: DataFrame, transaction: Transaction) -> None:
        writer = rows.write.format("delta").mode("append").partitionBy(*table(name).partitioned_by)
        writer = writer.options(
            txnAppId=transaction.name, txnVersion=transaction.version, mergeSchema=True
        )
        _despite_conflicts(lambda: writer.save(f"{self._root}/{name}"))


def _despite_conflicts(write: Callable[[], None]) -> None:
    for attempt in range(1, _TRIES + 1):
        try:
            return write()
        except ENGINE_ERRORS as error:
            if attempt == _TRIES or not _CONFLICT.search(str(error)):
                raise
            time.sleep(random.uniform(0, attempt / 2))


def _in_hex(text: str) -> str:
    """Spark would expand ${...} even inside quotes."""
    return f"CAST(X'{text.encode().hex()}' AS STRING)"
