"""Sail: a Spark Connect server inside this process, which needs no Java."""

import atexit
import os
from importlib.util import find_spec

from pyspark.sql import SparkSession

from sentinel_spark.engine.kinds import is_sail
from sentinel_spark.errors import InputError, logs_wanted

ADVICE = 'install the extra `sail`, as with `pip install ".[sail]"` in a clone'


def has_sail() -> bool:
    return find_spec("pysail") is not None


def start_sail() -> SparkSession:
    """Start Sail in this process, listening on loopback only.

    Returns
    -------
    SparkSession
        A session for `run_look`, or the Sail session that is already running. One process cannot
        use both Sail and Apache Spark.

    Examples
    --------
    >>> sentinel_spark.run_look(start_sail(), study, "warehouse")
    """
    if running := SparkSession.getActiveSession():
        if not is_sail(running):
            raise InputError("Sail cannot start in a process that already uses Apache Spark.")
        return running
    if not has_sail():
        raise InputError(f"Sail is not installed; {ADVICE}.")
    if not logs_wanted():
        os.environ["RUST_LOG"] = "off"  # Its messages may quote a row.
    from pysail.spark import SparkConnectServer

    server = SparkConnectServer("127.0.0.1", 0)
    server.start()
    atexit.register(server.stop)
    assert server.listening_address is not None
    host, port = server.listening_address
    spark = SparkSession.builder.remote(f"sc://{host}:{port}").getOrCreate()
    atexit.register(spark.stop)
    spark.conf.set("spark.sql.session.timeZone", "UTC")
    return spark
