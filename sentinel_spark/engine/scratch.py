"""A large table from this process to a Spark on the same machine."""

import shutil
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq
from pyspark import SparkFiles
from pyspark.sql import DataFrame, SparkSession


def through_scratch_file(
    spark: SparkSession, table: pa.Table
) -> tuple[DataFrame, Callable[[], object]]:
    """The frame, and what removes its file. `createDataFrame` would keep every row in the JVM's heap.

    The file lies beside Spark's own shuffle files, in a folder that only this user can read.
    """
    folder = tempfile.mkdtemp(dir=SparkFiles.getRootDirectory())
    file = Path(folder) / "rows.parquet"
    pq.write_table(
        table,
        file,
        row_group_size=50_000,
        use_dictionary=False,
        compression="none",
        write_statistics=False,
    )
    return spark.read.parquet(f"file:{file}"), partial(shutil.rmtree, folder, ignore_errors=True)
