import json
import os
import subprocess
import sys
from pathlib import Path

import pyspark
import pytest

from sentinel_spark import InputError
from sentinel_spark.engine.jars import delta_jars
from sentinel_spark.engine.java import require_java
from sentinel_spark.session import require_delta, start_spark

pytestmark = pytest.mark.apache
SUBMIT = Path(pyspark.__file__).parent / "bin" / "spark-submit"


def test_a_running_session_is_reused(spark):
    assert start_spark() is spark


def test_a_callers_session_without_deltas_catalog_is_refused(spark):
    session = spark.newSession()
    require_delta(session)
    session.conf.set("spark.sql.catalog.spark_catalog", "builtin")
    with pytest.raises(
        InputError, match=r"spark_catalog=org\.apache\.spark\.sql\.delta\.catalog\.DeltaCatalog"
    ):
        require_delta(session)


def run_script(tmp_path, source, launcher=(sys.executable,), **variables):
    """Run in an empty folder, with none of the variables that this process's own Spark has set."""
    (tmp_path / "script.py").write_text(
        f"from sentinel_spark.session import *\nimport json, sys\n{source}"
    )
    (tmp_path / "cwd").mkdir()
    env = {
        k: v for k, v in os.environ.items() if k not in ("PYSPARK_PYTHON", "SENTINEL_SPARK_LOGS")
    } | variables
    command = [*launcher, tmp_path / "script.py"]
    return subprocess.run(
        command, cwd=tmp_path / "cwd", env=env, capture_output=True, text=True, check=False
    )


def submit(tmp_path, source, *options):
    variables = {"PYSPARK_PYTHON": sys.executable, "SPARK_LOCAL_IP": "127.0.0.1"}
    return run_script(tmp_path, source, (SUBMIT, "--master", "local[1]", *options), **variables)


def test_a_local_session_is_quiet_tidy_and_yields_to_the_users_settings(tmp_path):
    (tmp_path / "spark-defaults.conf").write_text(
        "spark.sql.shuffle.partitions 7\nspark.sql.session.timeZone=Asia/Tokyo\n"
        "spark.driver.extraJavaOptions -XX:+UseSerialGC\n"
    )
    source = """
import os, psutil
spark = start_spark("mine", {"spark.sql.shuffle.partitions": "3"})
try:
    spark.sql("select no_such_column")
except Exception as error:
    str(error)
spark.sql("create database scratch")
ask = lambda _: [sys.executable, os.environ["OPENBLAS_NUM_THREADS"]]
worker = spark.sparkContext.parallelize([0], 1).map(ask)
keys = ["app.name", "sql.shuffle.partitions", "sql.session.timeZone", "driver.bindAddress"]
heap = [word for word in psutil.Process().children()[0].cmdline() if word.startswith("-Xmx")]
print(json.dumps([*worker.first(), heap, *(spark.conf.get("spark." + key) for key in keys)]))
"""
    done = run_script(tmp_path, source, SPARK_CONF_DIR=str(tmp_path), SPARK_DRIVER_MEMORY="2g")
    assert done.stderr == ""
    assert json.loads(done.stdout) == [
        sys.executable,
        "1",
        ["-Xmx2g"],
        "mine",
        "3",
        "Asia/Tokyo",
        "127.0.0.1",
    ]
    assert not list((tmp_path / "cwd").iterdir())


def test_under_spark_submit_the_command_line_wins(tmp_path):
    source = """
spark = start_spark(conf={"spark.master": "local[2]", "spark.sql.shuffle.partitions": "3"})
print("RESULT", spark.sparkContext.master, spark.conf.get("spark.sql.shuffle.partitions"))
try:
    spark.sql("describe history absent").collect()
except Exception as error:
    print("FAILED", type(error).__name__)
"""
    jars = ",".join(map(str, delta_jars()))
    done = submit(tmp_path, source, "--jars", jars, "--conf", "spark.sql.shuffle.partitions=5")
    assert "RESULT local[1] 5" in done.stdout, done.stdout + done.stderr
    assert "FAILED AnalysisException" in done.stdout, "Only Delta's extension parses it."


def test_under_spark_submit_missing_jars_are_named(tmp_path):
    done = submit(tmp_path, "start_spark()")
    assert done.returncode != 0
    assert "InputError: Delta Lake's jars are not on Spark's classpath" in done.stdout + done.stderr


@pytest.mark.parametrize(
    ("variables", "message"),
    [
        ({"SPARK_DRIVER_MEMORY": "plenty"}, "Invalid maximum heap size"),
        ({"SPARK_HOME": os.devnull}, "does not hold Spark"),
    ],
)
def test_a_failed_launch_says_why(tmp_path, variables, message):
    last_words = run_script(tmp_path, "start_spark()", **variables).stderr.rpartition(
        "InputError: "
    )
    assert last_words[1]
    assert message in last_words[2]


@pytest.fixture
def java_that_prints(tmp_path, monkeypatch):
    def install(text):
        (tmp_path / "bin").mkdir()
        (tmp_path / "bin" / "java").write_text(f"#!/bin/sh\necho '{text}' >&2\n")
        (tmp_path / "bin" / "java").chmod(0o755)
        monkeypatch.setenv("JAVA_HOME", str(tmp_path))

    return install


@pytest.mark.parametrize(("version", "major"), [("17.0.15", 17), ("21", 21), ("25.0.1", 25)])
def test_supported_javas_pass(java_that_prints, version, major):
    java_that_prints(f'Picked up JAVA_TOOL_OPTIONS: -Xss4m\nopenjdk version "{version}" 2025-04-15')
    assert require_java() == major


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('java version "1.8.0_392"', "Java 8,"),
        ('openjdk version "11.0.2"', "Java 11,"),
        ('openjdk version "26-ea"', "Java 26,"),
        ("Unable to locate a Java Runtime.", "Unable to locate"),
    ],
)
def test_other_javas_are_refused_with_what_to_install(java_that_prints, text, cause):
    java_that_prints(text)
    with pytest.raises(InputError, match=f"{cause}.*Install Java 17"):
        require_java()


def test_a_missing_java_is_refused_with_what_to_install(tmp_path, monkeypatch):
    monkeypatch.setenv("JAVA_HOME", str(tmp_path))
    with pytest.raises(InputError, match=r"has no bin/java.*Install Java 17"):
        require_java()
    monkeypatch.delenv("JAVA_HOME")
    monkeypatch.setenv("PATH", str(tmp_path))
    with pytest.raises(InputError, match=r"none was found.*Install Java 17"):
        require_java()
