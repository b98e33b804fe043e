"""Which engine a command uses, and what it can do without one."""

import socket
import subprocess
import sys

import pyspark
import pytest

from sentinel_spark import InputError
from sentinel_spark.engine import apache, choice, sail
from sentinel_spark.engine.jars import delta_jars
from sentinel_spark.session import start_spark
from tests.invented import make_cohort, study_spec
from tests.pipeline.helpers import write_study
from tests.system.processes import environment

_SAYS_WHAT_IT_LOADED = """
import atexit, sys
atexit.register(lambda: print("pyspark" in sys.modules))
from sentinel_spark.cli import main
main()
"""


def test_without_java_a_look_runs_on_sail_and_its_results_need_no_engine(tmp_path):
    write_study(tmp_path, study_spec({"a": {"method": "iptw"}}), make_cohort(300))

    def command(name, *more):
        words = [name, "study.yaml", "--warehouse", "warehouse", *more]
        return subprocess.run(
            [sys.executable, "-c", _SAYS_WHAT_IT_LOADED, *words],
            cwd=tmp_path,
            env=environment(JAVA_HOME=tmp_path),
            capture_output=True,
            text=True,
        )

    refused = command("run", "--engine", "spark")
    assert refused.returncode == 2 and "Spark needs Java" in refused.stderr
    ran = command("run")
    assert ran.returncode == 0 and "Using Sail, since there is no Java" in ran.stderr
    for read in (command("results", "--table", "cohort"), command("report", "--out", "a.html")):
        assert read.returncode == 0 and read.stdout.endswith("False\n"), read.stderr


def test_with_neither_engine_both_ways_out_are_named(tmp_path, monkeypatch):
    monkeypatch.setenv("JAVA_HOME", str(tmp_path))
    monkeypatch.setattr(sail, "has_sail", lambda: False)
    with pytest.raises(InputError, match=r"Install Java 17.*extra `sail`"):
        choice._only_sail_can_run()


@pytest.mark.parametrize("version", ["3.4.4", "4.3.0", "4.10.0"])
def test_an_unsupported_spark_is_named(monkeypatch, version):
    monkeypatch.setattr(pyspark, "__version__", version)
    with pytest.raises(InputError, match=f"version {version}, .* Spark 3.5, 4.0, 4.1 and 4.2"):
        start_spark()


def test_a_spark_too_old_for_our_delta_must_bring_its_own(monkeypatch):
    monkeypatch.setattr(pyspark, "__version__", "3.5.1")
    with pytest.raises(InputError, match=r"Delta Lake 3\.3\.3 does not run on Spark 3\.5\.1"):
        delta_jars()


def test_a_connect_server_that_is_not_there_is_named_without_its_token():
    with socket.socket() as unheard:
        unheard.bind(("127.0.0.1", 0))
        port = unheard.getsockname()[1]
        with pytest.raises(InputError, match=rf"listening at 127\.0\.0\.1:{port}\.$"):
            apache._connect({"spark.remote": f"sc://127.0.0.1:{port}/;token=secret"})
