"""Sends this package to a cluster's executors, so that they need only its dependencies."""

import atexit
import shutil
import tempfile
from functools import cache
from pathlib import Path
from weakref import WeakSet

from pyspark.sql import SparkSession

import sentinel_spark
from sentinel_spark.engine.kinds import engine_of

_PACKAGE = Path(sentinel_spark.__file__).parent
_shipped: WeakSet[object] = WeakSet()


def ship_package(spark: SparkSession) -> None:
    engine = engine_of(spark)
    # A package that is not a folder came in a zip through --py-files, which Spark sends on itself.
    if engine.on_this_machine or not _PACKAGE.is_dir():
        return
    receiver = spark.sparkContext if engine.kind == "classic" else spark
    if receiver in _shipped:
        return
    if engine.kind == "classic":
        spark.sparkContext.addPyFile(_archive())
    else:
        spark.addArtifacts(_archive(), pyfile=True)
    _shipped.add(receiver)


@cache
def _archive() -> str:
    folder = tempfile.mkdtemp(prefix="sentinel-spark-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    name = f"{folder}/sentinel_spark_package"
    return shutil.make_archive(name, "zip", _PACKAGE.parent, _PACKAGE.name)
