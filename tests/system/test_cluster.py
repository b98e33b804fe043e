"""spark-submit to a master and two workers, one of which is lost: `make test-cluster`."""

import re
import subprocess
import sys
import sysconfig
from contextlib import ExitStack

import pytest
import yaml

from sentinel_spark import load_study, run_look
from sentinel_spark.engine.jars import delta_jars
from sentinel_spark.store.claims_files import write_claims
from sentinel_spark.synthetic.claims import generate_claims
from tests.pipeline.helpers import assert_same_rows
from tests.system.processes import (
    BIN,
    ROOT,
    SPARK_HOME,
    environment,
    free_port,
    kill,
    running,
    wait_for,
)

pytestmark = pytest.mark.slow
COMPARED = [
    "look_results",
    "site_estimates",
    "attrition",
    "null_draws",
    "exact_sets",
    "balance",
    "cohort",
]


def python_without_this_package(folder):
    """An interpreter that sees our dependencies but not the checkout, as on a cluster's nodes."""
    subprocess.run([sys.executable, "-m", "venv", "--without-pip", folder], check=True)
    (next(folder.glob("lib/python*/site-packages")) / "dependencies.pth").write_text(
        sysconfig.get_path("purelib")
    )
    python = folder / "bin" / "python"
    assert subprocess.run(
        [python, "-I", "-c", "import sentinel_spark.errors"], capture_output=True
    ).returncode
    return python


def test_a_cluster_that_loses_a_worker_gives_the_rows_of_local_mode(spark, tmp_path):
    claims = tmp_path / "claims"
    write_claims(
        generate_claims(spark, "drug", members=3000, sites=["north", "south"], effect=2.0, seed=1),
        claims,
    )
    spec = yaml.safe_load((ROOT / "conf" / "studies" / "drug.yaml").read_text())
    spec["data"]["sites"] = {site: str(claims / site) for site in ("north", "south")}
    spec["looks"] = {"dates": ["2018-06-30", "2018-12-31"], "max_sample_size": 5000}
    (file := tmp_path / "driver-only.yaml").write_text(yaml.safe_dump(spec))
    study = load_study(file)

    port, daemon = free_port(), [SPARK_HOME / "bin" / "spark-class"]
    master, python = f"spark://127.0.0.1:{port}", python_without_this_package(tmp_path / "nodes")
    nodes = environment(
        PYTHONPATH="", PYSPARK_PYTHON=python, SPARK_MASTER_OPTS="-Dspark.master.rest.enabled=false"
    )
    logs = {name: tmp_path / f"{name}.log" for name in ("master", "worker0", "worker1", "driver")}
    with ExitStack() as stack:
        listen = ["--host", "127.0.0.1", "--webui-port", 0]
        arguments = [*daemon, "org.apache.spark.deploy.master.Master", *listen, "--port", port]
        leader = stack.enter_context(running(arguments, logs["master"], nodes))
        wait_for(lambda: "ALIVE" in logs["master"].read_text(), leader, logs["master"])
        workers = []
        for name in ("worker0", "worker1"):
            size = ["--cores", 1, "--memory", "2g", "--work-dir", tmp_path / name]
            arguments = [*daemon, "org.apache.spark.deploy.worker.Worker", *listen, *size, master]
            workers.append(stack.enter_context(running(arguments, logs[name], nodes)))
        wait_for(
            lambda: logs["master"].read_text().count("Registering worker") == 2,
            leader,
            logs["master"],
        )

        settings = {
            "driver.host": "127.0.0.1",
            "driver.bindAddress": "127.0.0.1",
            "ui.enabled": "false",
        }
        settings |= {
            "pyspark.python": python,
            "pyspark.driver.python": sys.executable,
            "sql.shuffle.partitions": 4,
        }
        arguments = [
            BIN / "spark-submit",
            "--master",
            master,
            "--jars",
            ",".join(map(str, delta_jars())),
        ]
        arguments += [
            word for key, value in settings.items() for word in ("--conf", f"spark.{key}={value}")
        ]
        arguments += [
            ROOT / "jobs" / "run_look.py",
            file,
            "--warehouse",
            tmp_path / "cluster",
            "--look",
            1,
        ]
        driver = stack.enter_context(
            running(arguments, logs["driver"], environment(SPARK_LOCAL_DIRS=tmp_path))
        )
        wait_for(lambda: "Starting Spark" in logs["driver"].read_text(), driver, logs["driver"])
        file.unlink()
        wait_for(lambda: "summarising" in logs["driver"].read_text(), driver, logs["driver"])
        kill(workers[0])
        assert driver.wait() == 0, logs["driver"].read_text()[-3000:]
    assert re.search(r"Lost executor \d", logs["driver"].read_text())
    run_look(spark, study, tmp_path / "local", look=1)
    assert not any((tmp_path / "cluster" / "_scratch").iterdir())
    assert_same_rows(tmp_path / "cluster", tmp_path / "local", COMPARED)
