"""The session of a command, on the engine that the user asked for or that this machine can run."""

import logging
import os

from pyspark.sql import SparkSession

from sentinel_spark.engine import sail
from sentinel_spark.engine.apache import is_submitted, start_spark
from sentinel_spark.engine.java import require_java
from sentinel_spark.engine.kinds import is_sail
from sentinel_spark.engine.versions import client_release
from sentinel_spark.errors import InputError

log = logging.getLogger(__name__)


def start_engine(name: str | None, small_data: bool) -> SparkSession:
    """`name` is spark, sail, or None for Apache Spark wherever that can run."""
    client_release()  # Refuses a pyspark that is not supported.
    if name is None and (running := SparkSession.getActiveSession()):
        return running
    if name == "sail" or (name is None and _only_sail_can_run()):
        log.info("Starting Sail")
        return sail.start_sail()
    log.info("Starting Spark")
    spark = start_spark(small_data=small_data)
    if name == "spark" and is_sail(spark):
        raise InputError("--engine spark was given, but the session at hand is Sail's.")
    return spark


def _only_sail_can_run() -> bool:
    if is_submitted() or os.environ.get("SPARK_REMOTE"):
        return False
    try:
        require_java()
    except InputError as error:
        if not sail.has_sail():
            raise InputError(f"{error} Or, to run without Java, {sail.ADVICE}.") from None
        log.warning("Using Sail, since there is no Java that Apache Spark runs on.")
        return True
    return False
