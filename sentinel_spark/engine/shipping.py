"""Sends this package to a cluster's executors, so that they need only its dependencies."""

import atexit
import shutil
import tempfile
from pathlib import Path

from pyspark.sql import SparkSession

import sentinel_spark
from sentinel_spark.session import is_own_executor

_shipped: set[str] = set()


def ship_package(spark: SparkSession) -> None:
    context, package = spark.sparkContext, Path(sentinel_spark.__file__).parent
    # A package that is not a folder came in a zip through --py-files, which Spark sends on by itself.
    if (
        is_own_executor(str(context.master))
        or context.applicationId in _shipped
        or not package.is_dir()
    ):
        return
    scratch = tempfile.mkdtemp(prefix="sentinel-spark-")
    atexit.register(shutil.rmtree, scratch, ignore_errors=True)
    context.addPyFile(
        shutil.make_archive(
            f"{scratch}/sentinel_spark_package", "zip", package.parent, package.name
        )
    )
    _shipped.add(context.applicationId)
