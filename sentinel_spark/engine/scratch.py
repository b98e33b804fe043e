"""Results that several later steps read, computed once and kept as Parquet files.

Compared with `persist`, which Sail ignores, a file spares the driver from analysing the whole
plan again for every reader. Compared with `localCheckpoint`, it outlives a lost executor.
"""

import shutil
import uuid
from collections.abc import Iterable
from contextlib import ExitStack, suppress
from itertools import count
from pathlib import Path
from typing import Self

import pyarrow as pa
import pyarrow.dataset
import pyarrow.parquet as pq
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import types as T

from sentinel_spark.engine.arrow import arrow_schema, from_arrow, no_rows, spark_schema
from sentinel_spark.engine.failures import ENGINE_ERRORS
from sentinel_spark.engine.kinds import engine_of
from sentinel_spark.engine.paths import file_uri, literal_pattern, private_folder
from sentinel_spark.errors import InputError

EVERY_FILE = {"ignoreCorruptFiles": "false", "ignoreMissingFiles": "false"}
"""A session may be set to skip what it cannot read, which would lose rows without a word."""
_ROWS_AT_ONCE = 50_000


class Scratch:
    """Holds people's rows until it is closed.

    An engine on this machine uses a private temporary folder. Any other needs `shared`, a folder
    or URI that every node reaches, and without one keeps the rows on its executors.
    """

    def __init__(self, spark: SparkSession, shared: Path | str | None = None) -> None:
        self.spark = spark
        self._cleanup = ExitStack()
        self._numbers = count()
        self._root: Path | str | None = None
        engine = engine_of(spark)
        if engine.on_this_machine:
            self._root = private_folder(self._cleanup)
        elif isinstance(shared, Path):
            self._root = shared / uuid.uuid4().hex
            self._cleanup.callback(shutil.rmtree, self._root, ignore_errors=True)
        elif shared:
            self._root = f"{shared}/{uuid.uuid4().hex}"
            self._cleanup.callback(self._empty, self._root)
        elif engine.kind == "connect" and engine.release == "3.5":
            raise InputError(
                "Through Spark Connect, Spark 3.5 needs a place for its scratch files. "
                "Give --warehouse."
            )

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._cleanup.close()

    def kept(self, frame: DataFrame) -> DataFrame:
        """The same rows, computed now."""
        if self._root is None:
            return frame.localCheckpoint()
        if isinstance(self._root, Path):
            return self._read_folder(self._written(frame), frame.schema)
        uri = f"{self._root}/{next(self._numbers)}"
        frame.write.parquet(uri)
        return self._read(uri, frame.schema)

    def to_batches(self, frame: DataFrame) -> pa.RecordBatchReader:
        """The rows as a stream in this process, which never holds them all."""
        schema = arrow_schema(frame.schema)
        files = pyarrow.dataset.dataset(self._written(frame), schema, format="parquet")
        scanner = files.scanner(batch_size=_ROWS_AT_ONCE, batch_readahead=1, fragment_readahead=1)
        return scanner.to_reader()

    def from_batches(self, schema: pa.Schema, batches: Iterable[pa.RecordBatch]) -> DataFrame:
        """By way of a file if possible, since `createDataFrame` keeps every row in the heap."""
        if not isinstance(self._root, Path):
            return self.kept(from_arrow(self.spark, pa.Table.from_batches(batches, schema)))
        folder = self._new_folder()
        folder.mkdir(parents=True)
        with pq.ParquetWriter(folder / "rows.parquet", schema, use_dictionary=False) as file:
            for batch in batches:
                file.write_batch(batch, row_group_size=_ROWS_AT_ONCE)
        return self._read_folder(folder, spark_schema(schema))

    def _new_folder(self) -> Path:
        assert isinstance(self._root, Path)
        return self._root / str(next(self._numbers))

    def _written(self, frame: DataFrame) -> Path:
        folder = self._new_folder()
        frame.write.parquet(file_uri(self.spark, folder))
        if engine_of(self.spark).kind == "sail":
            folder.mkdir(exist_ok=True)  # For no rows, Sail writes nothing.
        elif not folder.is_dir():
            raise InputError(
                f"Spark wrote to {folder.parent.parent}, but this machine does not see the files. "
                "Put the warehouse on a mount that both share, or give it as a URI."
            )
        return folder

    def _read_folder(self, folder: Path, schema: T.StructType) -> DataFrame:
        if not any(folder.glob("*.parquet")):
            return no_rows(self.spark, schema)
        return self._read(file_uri(self.spark, folder), schema)

    def _read(self, uri: str, schema: T.StructType) -> DataFrame:
        nullable = T.StructType([T.StructField(field.name, field.dataType) for field in schema])
        reader = self.spark.read.options(**EVERY_FILE).schema(nullable)
        return reader.parquet(literal_pattern(self.spark, uri))

    def _empty(self, uri: str) -> None:
        """Spark has no public call that deletes a folder, but it can write nothing over one."""
        with suppress(*ENGINE_ERRORS):  # Not to hide the failure that may have led here.
            self.spark.range(0).write.mode("overwrite").parquet(uri)
