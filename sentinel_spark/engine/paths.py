"""Local files, as each engine wants them named."""

import os
import re
import tempfile
from contextlib import ExitStack
from pathlib import Path

from pyspark.sql import SparkSession

from sentinel_spark.engine.kinds import is_sail


def file_uri(spark: SparkSession, path: str | Path) -> str:
    """With a scheme, so that a cluster does not look on its default file system.

    Hadoop takes a URI's path as it stands. Sail decodes it, and takes `file:/a` as a relative path.
    """
    return Path(path).as_uri() if is_sail(spark) else f"file:{Path(path).as_posix()}"


def literal_pattern(spark: SparkSession, uri: str) -> str:
    """For the file readers, which take every path as a glob. Sail's URIs are already encoded."""
    return uri if is_sail(spark) else re.sub(r"([\\\[\]{}*?])", r"\\\1", uri)


def private_folder(cleanup: ExitStack) -> Path:
    """A folder that only this user can read, on the disk where Spark keeps its shuffle files."""
    parent = os.environ.get("SPARK_LOCAL_DIRS", "").partition(",")[0] or None
    if parent:
        os.makedirs(parent, exist_ok=True)
    folder = tempfile.TemporaryDirectory(
        prefix="sentinel-spark-", dir=parent, ignore_cleanup_errors=True
    )
    return Path(cleanup.enter_context(folder)).absolute()
