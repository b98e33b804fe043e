"""What is behind a session."""

import os
from dataclasses import dataclass
from typing import Literal
from weakref import WeakKeyDictionary

from pyspark.sql import SparkSession

from sentinel_spark.engine.versions import client_release, release_of, supported_release


@dataclass(frozen=True)
class Engine:
    kind: Literal["classic", "connect", "sail"]
    release: str
    on_this_machine: bool
    """Whether every task runs here, and so can read this machine's temporary files."""


_known: WeakKeyDictionary[SparkSession, Engine] = WeakKeyDictionary()


def engine_of(spark: SparkSession) -> Engine:
    """Refuses a version that is not supported."""
    if spark not in _known:
        _known[spark] = _identify(spark)
    return _known[spark]


def _identify(spark: SparkSession) -> Engine:
    client = client_release()
    # A Connect session has no SparkContext, and says so with an error whose class varies.
    try:
        master = str(spark.sparkContext.master)
    except (AttributeError, NotImplementedError):
        pass
    else:
        release = supported_release(spark.version, "This Spark")
        return Engine("classic", release, is_own_executor(master))
    # Sail gives the client's version as `spark.version`, and its own only in SQL.
    in_sql: str = spark.sql("SELECT version()").collect()[0][0]
    if release_of(in_sql) != release_of(spark.version):
        return Engine("sail", client, on_this_machine=True)
    release = supported_release(spark.version, "The Spark Connect server")
    return Engine("connect", release, on_this_machine=False)


def is_sail(spark: SparkSession) -> bool:
    return engine_of(spark).kind == "sail"


def is_own_executor(master: str) -> bool:
    """Whether the driver runs the tasks too, as under `local[2]` but not `local-cluster[...]`."""
    return master.partition("[")[0] == "local"


def shuffle_partitions(spark: SparkSession) -> int:
    """Databricks allows `auto`, for which Spark's default stands in."""
    setting = str(spark.conf.get("spark.sql.shuffle.partitions"))
    return int(setting) if setting.isdigit() else 200


def cores(spark: SparkSession) -> int:
    """About how many tasks run at once. A Connect server does not say, so its settings stand in."""
    kind = engine_of(spark).kind
    if kind == "classic":
        return spark.sparkContext.defaultParallelism
    if kind == "sail":
        return os.cpu_count() or 1
    return int(spark.conf.get("spark.default.parallelism", None) or shuffle_partitions(spark))
