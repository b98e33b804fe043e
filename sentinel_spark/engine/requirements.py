"""Refuse a session that would fail or misread, saying what to change."""

from contextlib import ExitStack

import pyarrow as pa
import pyarrow.parquet as pq
from pyspark.sql import SparkSession

from sentinel_spark.engine.failures import ENGINE_ERRORS
from sentinel_spark.engine.jars import jars_for
from sentinel_spark.engine.kinds import engine_of
from sentinel_spark.engine.paths import file_uri, private_folder
from sentinel_spark.errors import InputError

EXTENSIONS = "spark.sql.extensions"
DELTA_EXTENSION = "io.delta.sql.DeltaSparkSessionExtension"
_CATALOG = "spark.sql.catalog.spark_catalog"
_DELTA_CATALOG = "org.apache.spark.sql.delta.catalog.DeltaCatalog"


def require_usable(spark: SparkSession) -> None:
    engine = engine_of(spark)
    if engine.kind == "sail":
        if engine.release == "3.5":  # See `try_cast`.
            raise InputError("Sail needs pyspark 4.0 or later as its client.")
        _require_our_files(spark)
        return
    if engine.release == "3.5" and spark.conf.get("spark.sql.ansi.enabled") == "true":
        # See `try_cast`.
        raise InputError("On Spark 3.5, set spark.sql.ansi.enabled=false, which is its default.")
    require_delta(spark)


def require_delta(spark: SparkSession) -> None:
    """Refuse an Apache Spark that cannot read and write Delta tables."""
    if engine_of(spark).kind == "sail":
        return
    if spark.conf.get("spark.databricks.clusterUsageTags.sparkVersion", None):
        return  # Delta is built into Databricks, under other class names.
    if not _has_delta_classes(spark):
        coordinate = jars_for(engine_of(spark).release)[0].coordinate
        raise InputError(
            "Delta Lake's jars are not on Spark's classpath. Give spark-submit "
            f'`--jars "$(sentinel-spark jars)"` or `--packages {coordinate}`, '
            "or install Delta Lake on the cluster."
        )
    faults = []
    if DELTA_EXTENSION not in (spark.conf.get(EXTENSIONS, None) or ""):
        faults.append(f"- Set {EXTENSIONS}={DELTA_EXTENSION}")
    # Any other catalog is let through: Unity Catalog's, for one, wraps Delta's.
    if (spark.conf.get(_CATALOG, None) or "builtin") == "builtin":
        faults.append(f"- Set {_CATALOG}={_DELTA_CATALOG}")
    if faults:
        raise InputError(
            "This Spark session lacks Delta Lake. Use sentinel_spark.session.start_spark(), "
            "or do this before the session starts:\n" + "\n".join(faults)
        )


def _has_delta_classes(spark: SparkSession) -> bool:
    """A read without a path always fails, and the reason shows whether Spark knew the format."""
    try:
        _ = spark.read.format("delta").load().schema
    except ENGINE_ERRORS as error:
        return "DATA_SOURCE_NOT_FOUND" not in str(error)
    return True


def _require_our_files(sail: SparkSession) -> None:
    """Sail reads a file that it cannot find as an empty table, so it must share our disk."""
    with ExitStack() as cleanup:
        file = private_folder(cleanup) / "probe.parquet"
        pq.write_table(pa.table({"probe": [1]}), file)
        if sail.read.parquet(file_uri(sail, file)).count() != 1:
            raise InputError(
                "This Sail server cannot see this machine's files. "
                "Use sentinel_spark.session.start_sail(), or Apache Spark."
            )
