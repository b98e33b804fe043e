"""Launch the driver's JVM with what cannot change afterwards: memory, options and classpath."""

import os
import re
import shlex
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import pyspark
from pyspark.errors import PySparkRuntimeError

from sentinel_spark import __version__
from sentinel_spark.engine.jars import delta_jars
from sentinel_spark.engine.java import require_java
from sentinel_spark.engine.kinds import is_own_executor
from sentinel_spark.engine.versions import client_release
from sentinel_spark.errors import InputError, logs_wanted

# On small data, Java's optimizing compiler costs more than it saves.
_QUICK_COMPILER = "-XX:TieredStopAtLevel=1 -XX:ReservedCodeCacheSize=256m"
_ARGUMENTS = "PYSPARK_SUBMIT_ARGS"
_JAVA_OPTIONS = (
    "SPARK_SUBMIT_OPTS",
    _ARGUMENTS,
    "JAVA_TOOL_OPTIONS",
    "JDK_JAVA_OPTIONS",
    "_JAVA_OPTIONS",
)
_MEMORY_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def connect_to_java() -> None:
    """This is the one public call that reaches the JVM, or launches it, without starting a context.

    Afterwards `SparkConf()` shows the settings that the JVM was given, so that ours can yield.
    """
    pyspark.SparkContext.setSystemProperty("sentinel.version", __version__)


def launch_java(conf: dict[str, str], small_data: bool) -> None:
    require_java()
    home = _spark_home()
    chosen = _installed_settings(home) | conf
    master = _master(chosen)
    settings = conf | _memory_and_options(chosen, small_data)
    if not _delta_is_supplied(home, chosen):
        settings |= _classpath(chosen, master)
    ours = [word for key, value in settings.items() for word in ("--conf", f"{key}={value}")]
    variables = {_ARGUMENTS: f"{shlex.join(ours)} {os.environ.get(_ARGUMENTS, 'pyspark-shell')}"}
    if is_local(master):
        variables["SPARK_LOCAL_IP"] = os.environ.get("SPARK_LOCAL_IP", "127.0.0.1")
    # The JVM prints warnings that no logging setting reaches. They serve only to explain a failure.
    with tempfile.TemporaryFile() as output:
        try:
            with _environment(variables), _printing_to(2 if logs_wanted() else output.fileno()):
                connect_to_java()
        except PySparkRuntimeError as error:
            output.seek(0)
            said = output.read().decode(errors="replace").strip()
            raise InputError(
                f"Spark did not start. Check its settings against what Java said:\n{said}"
            ) from error


def read_properties(text: str) -> dict[str, str]:
    line = r"^[ \t]*(spark\.[^\s=:]+)[ \t=:]+(.*?)[ \t\r]*$"
    return dict(re.findall(line, text, flags=re.MULTILINE))


def is_local(master: str) -> bool:
    return master.startswith("local")


@contextmanager
def _environment(variables: dict[str, str]) -> Iterator[None]:
    before = {name: os.environ.get(name) for name in variables}
    os.environ.update(variables)
    try:
        yield
    finally:
        for name, value in before.items():
            if value is None:
                del os.environ[name]
            else:
                os.environ[name] = value


@contextmanager
def _printing_to(descriptor: int) -> Iterator[None]:
    """A process started meanwhile keeps this as its standard output and error for good."""
    sys.stdout.flush()
    sys.stderr.flush()
    saved = {stream: os.dup(stream) for stream in (1, 2)}
    try:
        for stream in saved:
            os.dup2(descriptor, stream)
        yield
    finally:
        for stream, original in saved.items():
            os.dup2(original, stream)
            os.close(original)


def _spark_home() -> Path:
    release = client_release()
    if not os.environ.get("SPARK_HOME"):
        return Path(pyspark.__file__).parent
    home = Path(os.environ["SPARK_HOME"])
    if not any(home.glob(f"jars/spark-core_*-{release}.*.jar")):
        raise InputError(
            f"SPARK_HOME is {home}, which does not hold Spark {release}. "
            "Unset it to use the Spark that came with pyspark."
        )
    return home


def _installed_settings(home: Path) -> dict[str, str]:
    file = Path(os.environ.get("SPARK_CONF_DIR") or home / "conf") / "spark-defaults.conf"
    return read_properties(file.read_text(encoding="latin-1")) if file.is_file() else {}


def _master(chosen: dict[str, str]) -> str:
    arguments = os.environ.get(_ARGUMENTS, "")
    if given := re.search(r"(?:--master[ =]+|spark\.master=)['\"]?(\S+)", arguments):
        return given[1]
    return chosen.get("spark.master") or os.environ.get("MASTER", "local")


def _memory_and_options(chosen: dict[str, str], small_data: bool) -> dict[str, str]:
    settings = {}
    if "spark.driver.memory" not in chosen and not os.environ.get("SPARK_DRIVER_MEMORY"):
        settings["spark.driver.memory"] = _driver_memory()
    options = []
    if not _names_a_collector(chosen):
        options.append("-XX:+UseParallelGC")  # A batch job wants throughput.
    if small_data:
        options.append(_QUICK_COMPILER)
    if options and "spark.driver.defaultJavaOptions" not in chosen:
        settings["spark.driver.defaultJavaOptions"] = " ".join(options)
    return settings


def _names_a_collector(chosen: dict[str, str]) -> bool:
    """Java refuses to start when two garbage collectors are named."""
    options = [os.environ.get(name, "") for name in _JAVA_OPTIONS]
    options.append(chosen.get("spark.driver.extraJavaOptions", ""))
    return any(re.search(r"Use\w+GC", text) for text in options)


def _driver_memory() -> str:
    """A third of the machine's or container's memory, from 1 to 16 GiB. Python needs some too."""
    if not hasattr(os, "sysconf"):
        return "4g"
    total = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    for limit in map(Path, _MEMORY_LIMITS):
        if limit.is_file() and (text := limit.read_text().strip()).isdigit():
            total = min(total, int(text))
    return f"{min(max(total // 3 // 2**20, 1024), 16384)}m"


def _classpath(chosen: dict[str, str], master: str) -> dict[str, str]:
    if is_own_executor(master):  # Nothing need be copied.
        key = "spark.driver.extraClassPath"
        return {key: os.pathsep.join(filter(None, [chosen.get(key), *map(str, delta_jars())]))}
    uris = [jar.as_uri() for jar in delta_jars()]
    return {"spark.jars": ",".join(filter(None, [chosen.get("spark.jars"), *uris]))}


def _delta_is_supplied(spark_home: Path, chosen: dict[str, str]) -> bool:
    """Whether the installation or the user's settings already put Delta on the classpath."""
    keys = ("spark.jars", "spark.jars.packages", "spark.driver.extraClassPath")
    lists = [chosen.get(key, "") for key in keys]
    lists += [os.environ.get(name, "") for name in (_ARGUMENTS, "SPARK_DIST_CLASSPATH")]
    entries = [entry for text in lists for entry in text.split(os.pathsep)]
    if any("delta-spark_" in entry for entry in entries):
        return True
    folders = [spark_home / "jars"]
    folders += [Path(entry).parent for entry in entries if entry.endswith("*")]
    return any(any(folder.glob("*delta-spark_*.jar")) for folder in folders)
