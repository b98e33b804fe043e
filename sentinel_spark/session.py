"""Start a Spark session that has Delta Lake, on this machine or inside spark-submit."""

import atexit
import logging
import os
import re
import shutil
import sys
import tempfile
from pathlib import Path
from typing import Any

import pyspark
from py4j.protocol import Py4JJavaError
from pyspark import SparkConf, SparkContext
from pyspark.errors import PySparkRuntimeError
from pyspark.find_spark_home import _find_spark_home
from pyspark.java_gateway import launch_gateway
from pyspark.logger import PySparkLogger
from pyspark.sql import SparkSession

from sentinel_spark.engine.jars import JARS, delta_jars
from sentinel_spark.engine.java import require_java
from sentinel_spark.errors import InputError, logs_wanted
from sentinel_spark.resources import shipped

# On small data, Java's optimizing compiler costs more than it saves.
_QUICK_COMPILER = "-XX:TieredStopAtLevel=1 -XX:ReservedCodeCacheSize=256m"

_EXTENSIONS = "spark.sql.extensions"
_CATALOG = "spark.sql.catalog.spark_catalog"
_DELTA_EXTENSION = "io.delta.sql.DeltaSparkSessionExtension"
_DELTA_CATALOG = "org.apache.spark.sql.delta.catalog.DeltaCatalog"
_JARS_ADVICE = (
    'Give spark-submit `--jars "$(sentinel-spark jars)"` or '
    f"`--packages {JARS[0].coordinate}`, or install Delta Lake on the cluster."
)


def start_spark(
    app_name: str = "sentinel-spark",
    conf: dict[str, str] | None = None,
    *,
    small_data: bool = False,
) -> SparkSession:
    """A session with Delta Lake, or the one that is already running.

    From strongest to weakest, settings come from spark-submit's command line, `conf`, the Spark installation's
    spark-defaults.conf, and ours. Under spark-submit the installation's file counts as part of the command line.
    `small_data` tunes a local JVM to finish little work soon, and makes it slower at much work.
    """
    if running := SparkSession.getActiveSession():
        require_delta(running)
        return running
    conf = conf or {}
    submitted = "PYSPARK_GATEWAY_PORT" in os.environ
    if SparkContext._gateway is None:
        SparkContext._ensure_initialized(
            gateway=None if submitted else _launch_java(conf, small_data)
        )
    chosen = dict(SparkConf().getAll())
    chosen = conf | chosen if submitted else chosen | conf
    if not submitted and "spark.app.name" not in conf:
        chosen["spark.app.name"] = app_name
    settings = _defaults(chosen.get("spark.master", "local[*]")) | chosen
    extensions = [name.strip() for name in settings[_EXTENSIONS].split(",") if name.strip()]
    settings[_EXTENSIONS] = ",".join(dict.fromkeys([*extensions, _DELTA_EXTENSION]))
    if not _has_delta_classes(SparkContext._jvm):
        raise InputError(f"Delta Lake's jars are not on Spark's classpath. {_JARS_ADVICE}")
    if not logs_wanted():
        # These print every query error as JSON, even one that is caught.
        for name in ("DataFrameQueryContextLogger", "SQLQueryContextLogger"):
            PySparkLogger.getLogger(name).setLevel(logging.CRITICAL)
    if _is_local(settings.get("spark.master", "local[*]")):
        os.environ.setdefault("PYSPARK_PYTHON", sys.executable)
    spark = SparkSession.builder.config(map=dict(settings)).getOrCreate()
    require_delta(spark)
    return spark


def require_delta(spark: SparkSession) -> None:
    """Refuse a session that cannot read and write Delta tables, saying what to configure."""
    if spark.conf.get("spark.databricks.clusterUsageTags.sparkVersion", None):
        return  # Delta is built into Databricks, under other class names.
    faults = []
    jvm = getattr(spark, "_jvm", None)  # A Spark Connect client cannot see the classpath.
    if jvm is not None and not _has_delta_classes(jvm):
        faults.append(f"Its jars are not on the classpath. {_JARS_ADVICE}")
    if _DELTA_EXTENSION not in (spark.conf.get(_EXTENSIONS, None) or ""):
        faults.append(f"Set {_EXTENSIONS}={_DELTA_EXTENSION}")
    # Any other catalog is let through: Unity Catalog's, for one, wraps Delta's.
    if (spark.conf.get(_CATALOG, None) or "builtin") == "builtin":
        faults.append(f"Set {_CATALOG}={_DELTA_CATALOG}")
    if faults:
        raise InputError(
            "This Spark session lacks Delta Lake. Use sentinel_spark.session.start_spark(), "
            "or do this before the session starts:\n" + "\n".join(f"- {fault}" for fault in faults)
        )


def _has_delta_classes(jvm: Any) -> bool:
    loader = jvm.java.lang.Thread.currentThread().getContextClassLoader()
    try:
        loader.loadClass(_DELTA_EXTENSION)
    except Py4JJavaError:
        return False
    return True


def _defaults(master: str) -> dict[str, str]:
    defaults = _read_properties(
        (shipped("conf") / "spark-defaults.conf").read_text(encoding="utf-8")
    )
    if not logs_wanted():
        defaults["spark.log.level"] = "ERROR"
    if _is_local(master):
        scratch = tempfile.mkdtemp(prefix="sentinel-spark-")
        atexit.register(shutil.rmtree, scratch, ignore_errors=True)
        defaults |= {
            "spark.driver.host": "127.0.0.1",
            "spark.driver.bindAddress": "127.0.0.1",
            "spark.ui.enabled": "false",
            "spark.sql.warehouse.dir": scratch,
            "spark.sql.shuffle.partitions": str(8 * (os.cpu_count() or 1)),
        }
    return defaults


def _launch_java(conf: dict[str, str], small_data: bool) -> Any:
    """Launch the driver's JVM with the settings that cannot change afterwards: memory, options and classpath."""
    require_java()
    home = _spark_home()
    installed = Path(os.environ.get("SPARK_CONF_DIR") or home / "conf") / "spark-defaults.conf"
    chosen = (
        _read_properties(installed.read_text(encoding="latin-1")) if installed.is_file() else {}
    ) | conf
    in_arguments = re.search(
        r"(?:--master[ =]+|spark\.master=)['\"]?(\S+)", os.environ.get("PYSPARK_SUBMIT_ARGS", "")
    )
    master = (
        in_arguments[1]
        if in_arguments
        else chosen.get("spark.master") or os.environ.get("MASTER", "local")
    )
    launch = dict(conf)
    if "spark.driver.memory" not in chosen and not os.environ.get("SPARK_DRIVER_MEMORY"):
        launch["spark.driver.memory"] = _driver_memory()
    options = (
        [] if _names_a_collector(chosen) else ["-XX:+UseParallelGC"]
    )  # A batch job wants throughput.
    options += [_QUICK_COMPILER] if small_data else []
    if options and "spark.driver.defaultJavaOptions" not in chosen:
        launch["spark.driver.defaultJavaOptions"] = " ".join(options)
    if not _delta_is_supplied(home, chosen):
        jars = delta_jars()
        if is_own_executor(master):  # Nothing need be copied.
            key, separator, ours = (
                "spark.driver.extraClassPath",
                os.pathsep,
                [str(jar) for jar in jars],
            )
        else:
            key, separator, ours = "spark.jars", ",", [jar.as_uri() for jar in jars]
        launch[key] = separator.join(filter(None, [chosen.get(key), *ours]))
    bind = _is_local(master) and "SPARK_LOCAL_IP" not in os.environ
    if bind:
        os.environ["SPARK_LOCAL_IP"] = "127.0.0.1"
    try:
        return _open_gateway(SparkConf(loadDefaults=False).setAll(list(launch.items())))
    finally:
        if bind:
            del os.environ["SPARK_LOCAL_IP"]


def _open_gateway(conf: SparkConf) -> Any:
    if logs_wanted():
        return launch_gateway(conf, {"stdout": sys.__stderr__})
    # The JVM prints warnings that no logging setting reaches. They are kept only to explain a failed launch.
    with tempfile.TemporaryFile() as output:
        try:
            return launch_gateway(conf, {"stdout": output, "stderr": output})
        except PySparkRuntimeError as error:
            output.seek(0)
            said = output.read().decode(errors="replace").strip()
            raise InputError(
                f"Spark did not start. Check its settings against what Java said:\n{said}"
            ) from error


def _spark_home() -> Path:
    home = Path(_find_spark_home())
    release = pyspark.__version__.split(".")[:2]
    if not any(home.glob(f"jars/spark-core_*-{'.'.join(release)}.*.jar")):
        raise InputError(
            f"SPARK_HOME is {home}, which does not hold Spark {'.'.join(release)}. "
            "Unset it to use the Spark that came with pyspark."
        )
    return home


def _names_a_collector(chosen: dict[str, str]) -> bool:
    """Java refuses to start when two garbage collectors are named."""
    variables = (
        "SPARK_SUBMIT_OPTS",
        "PYSPARK_SUBMIT_ARGS",
        "JAVA_TOOL_OPTIONS",
        "JDK_JAVA_OPTIONS",
        "_JAVA_OPTIONS",
    )
    options = [
        chosen.get("spark.driver.extraJavaOptions", ""),
        *(os.environ.get(name, "") for name in variables),
    ]
    return any(re.search(r"Use\w+GC", text) for text in options)


def _delta_is_supplied(spark_home: Path, chosen: dict[str, str]) -> bool:
    """Whether the installation or the user's settings already put Delta on the classpath."""
    lists = [
        chosen.get(key, "")
        for key in ("spark.jars", "spark.jars.packages", "spark.driver.extraClassPath")
    ]
    lists += [os.environ.get(name, "") for name in ("PYSPARK_SUBMIT_ARGS", "SPARK_DIST_CLASSPATH")]
    entries = [entry for text in lists for entry in text.split(os.pathsep)]
    folders = [
        spark_home / "jars",
        *(Path(entry).parent for entry in entries if entry.endswith("*")),
    ]
    return any("delta-spark_" in entry for entry in entries) or any(
        any(folder.glob("*delta-spark_*.jar")) for folder in folders
    )


def _driver_memory() -> str:
    """A third of the machine's or container's memory, from 1 to 16 GiB. Python workers need some of the rest."""
    if not hasattr(os, "sysconf"):
        return "4g"
    total = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    for limit in (
        Path("/sys/fs/cgroup/memory.max"),
        Path("/sys/fs/cgroup/memory/memory.limit_in_bytes"),
    ):
        if limit.is_file() and (text := limit.read_text().strip()).isdigit():
            total = min(total, int(text))
    return f"{min(max(total // 3 // 2**20, 1024), 16384)}m"


def _read_properties(text: str) -> dict[str, str]:
    return dict(
        re.findall(r"^[ \t]*(spark\.[^\s=:]+)[ \t=:]+(.*?)[ \t\r]*$", text, flags=re.MULTILINE)
    )


def is_own_executor(master: str) -> bool:
    """Whether the driver runs the tasks too, as under `local[2]` but not `local-cluster[...]`."""
    return master.partition("[")[0] == "local"


def _is_local(master: str) -> bool:
    return master.startswith("local")
