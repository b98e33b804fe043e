"""Start an Apache Spark session that has Delta Lake: here, in spark-submit, or by Spark Connect."""

import atexit
import logging
import os
import re
import shutil
import socket
import sys
import tempfile

from pyspark import SparkConf
from pyspark.sql import SparkSession

from sentinel_spark.engine.launch import connect_to_java, is_local, launch_java, read_properties
from sentinel_spark.engine.requirements import DELTA_EXTENSION, EXTENSIONS, require_usable
from sentinel_spark.engine.versions import client_release
from sentinel_spark.errors import InputError, logs_wanted
from sentinel_spark.resources import shipped

_CONNECT_PORT = 15002


def start_spark(
    app_name: str = "sentinel-spark",
    conf: dict[str, str] | None = None,
    *,
    small_data: bool = False,
) -> SparkSession:
    """Start Apache Spark with Delta Lake, or connect to the server that SPARK_REMOTE names.

    Parameters
    ----------
    app_name
        The application's name, unless spark-submit has given one.
    conf
        Spark settings. From strongest to weakest, settings come from spark-submit's command line,
        `conf`, the installation's spark-defaults.conf, and ours. Under spark-submit the
        installation's file counts as part of the command line.
    small_data
        Tunes a local JVM to finish little work soon, and makes it slower at much work.

    Returns
    -------
    SparkSession
        The new session, or the one that is already running.

    Examples
    --------
    >>> spark = start_spark("my job", {"spark.driver.memory": "8g"})
    """
    client_release()
    conf = conf or {}
    spark = SparkSession.getActiveSession()
    if spark is None:
        _quieten_python()
        if os.environ.get("SPARK_REMOTE") or "spark.remote" in conf:
            spark = _connect(conf)
        else:
            spark = _start_classic(app_name, conf, small_data)
    require_usable(spark)
    return spark


def is_submitted() -> bool:
    return "PYSPARK_GATEWAY_PORT" in os.environ


def _require_listening(address: str) -> None:
    """Spark's client would go on trying for ten minutes, and say nothing."""
    server = re.match(r"sc://([\w.-]+)(?::([0-9]{1,5}))?", address)
    if server is None:
        return
    host = server[1]
    port = int(server[2] or _CONNECT_PORT)
    try:
        socket.create_connection((host, port), timeout=5).close()
    except ConnectionRefusedError:
        raise InputError(f"No Spark Connect server is listening at {host}:{port}.") from None
    except OSError:
        pass  # The client may still reach it, through a proxy.


def _connect(conf: dict[str, str]) -> SparkSession:
    _require_listening(conf.get("spark.remote") or os.environ["SPARK_REMOTE"])
    try:
        return SparkSession.builder.config(map=dict(conf)).getOrCreate()
    except ImportError:
        raise InputError(
            "Spark Connect needs the extra `connect`, as with "
            '`pip install ".[connect]"` in a clone.'
        ) from None


def _start_classic(app_name: str, conf: dict[str, str], small_data: bool) -> SparkSession:
    if is_submitted():
        connect_to_java()
        chosen = conf | dict(SparkConf().getAll())
    else:
        launch_java(conf, small_data)
        chosen = dict(SparkConf().getAll()) | {"spark.app.name": app_name} | conf
    on_this_machine = is_local(chosen.get("spark.master", "local[*]"))
    settings = _defaults(on_this_machine) | chosen
    extensions = [name.strip() for name in settings[EXTENSIONS].split(",") if name.strip()]
    settings[EXTENSIONS] = ",".join(dict.fromkeys([*extensions, DELTA_EXTENSION]))
    if on_this_machine:
        os.environ.setdefault("PYSPARK_PYTHON", sys.executable)
    return SparkSession.builder.config(map=dict(settings)).getOrCreate()


def _quieten_python() -> None:
    """From Spark 4 these print every query error as JSON, even one that is caught."""
    if logs_wanted() or client_release() == "3.5":
        return
    from pyspark.logger import PySparkLogger

    for name in ("DataFrameQueryContextLogger", "SQLQueryContextLogger"):
        PySparkLogger.getLogger(name).setLevel(logging.CRITICAL)


def _defaults(on_this_machine: bool) -> dict[str, str]:
    file = shipped("conf") / "spark-defaults.conf"
    defaults = read_properties(file.read_text(encoding="utf-8"))
    if not logs_wanted():
        defaults["spark.log.level"] = "ERROR"
    if on_this_machine:
        folder = tempfile.mkdtemp(prefix="sentinel-spark-")
        atexit.register(shutil.rmtree, folder, ignore_errors=True)
        defaults |= {
            "spark.driver.host": "127.0.0.1",
            "spark.driver.bindAddress": "127.0.0.1",
            "spark.ui.enabled": "false",
            "spark.sql.warehouse.dir": folder,
            "spark.sql.shuffle.partitions": str(8 * (os.cpu_count() or 1)),
        }
    return defaults
