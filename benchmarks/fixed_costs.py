"""What a look costs however small it is, and however late."""

import json
import os
import subprocess
import sys

import yaml

from benchmarks.claims import claims_spec, write_claims
from benchmarks.people import cohort, study_spec
from benchmarks.processes import alone, compare, cost_of
from sentinel_spark import run_look
from sentinel_spark.inputs.study_file import study_from_dict
from sentinel_spark.session import start_spark

_ONE_WRITE = """
import sys
from sentinel_spark.session import start_spark
start_spark(small_data=True).range(1).write.format("delta").save(sys.argv[1])
"""
# Spark's JVM is ended first, so that its time is counted as this process's child's.
_WAIT_FOR_JAVA = """
import atexit, psutil
@atexit.register
def wait():
    for java in psutil.Process().children():
        java.terminate()
        java.wait()
"""
_COMMAND = "from sentinel_spark.cli import main; main()"


def process(script, *arguments, status=0, **variables):
    command = [sys.executable, "-c", _WAIT_FOR_JAVA + script, *map(str, arguments)]
    cost = cost_of(
        lambda: subprocess.run(command, capture_output=True, text=True, env=os.environ | variables)
    )
    assert cost.result.returncode == status, cost.result.stderr
    return cost


def file_spec(folder, people, analyses):
    cohort(people, 3, 1, 0.02, survival=False).drop(columns="entry_look").to_csv(
        folder / "cohort.csv", index=False
    )
    data = {"model": "cohort", "path": str(folder / "cohort.csv"), "sites": list("abc")}
    return study_spec(None, 20, survival=False) | {"data": data, "analyses": analyses}


def tiny(folder):
    write_claims(folder, 2000)
    specs = {
        "a cohort file of 1,000": file_spec(
            folder, 1000, {"a": {"method": "iptw", "boundary": {"kind": "exact"}}}
        ),
        "2,000 members' claims": claims_spec(folder),
    }
    plain = process(_ONE_WRITE, folder / "one write")
    for number, (data, spec) in enumerate(specs.items()):
        (folder / "study.yaml").write_text(json.dumps(spec))
        look = process(
            _COMMAND, "run", folder / "study.yaml", "--warehouse", folder / f"warehouse {number}"
        )
        compare(f"`run`, first look, on {data}", look, "starting Spark and one Delta write", plain)

    (folder / "faulty.yaml").write_text(
        yaml.safe_dump(claims_spec(folder) | {"strat": "2020-01-01"})
    )
    no_java = {"JAVA_HOME": str(folder), "PATH": ""}
    helping = process(_COMMAND, "--help", **no_java)
    refusing = process(_COMMAND, "check", folder / "faulty.yaml", status=2, **no_java)
    assert "strat" in refusing.result.stderr
    alone("`--help`, with no Java to be found", helping)
    alone("a study file's errors, likewise", refusing)


def demo(folder):
    for engine in ("spark", "sail"):
        cost = process(_COMMAND, "demo", "--dir", folder / engine, "--engine", engine)
        alone(f"`demo --engine {engine}`", cost)
    stored = [folder / "spark" / "drug.yaml", "--warehouse", folder / "spark" / "warehouse"]
    no_java = {"JAVA_HOME": str(folder), "PATH": ""}
    alone("`results` of its drug study", process(_COMMAND, "results", *stored, **no_java))
    page = folder / "page.html"
    alone("`report` of it", process(_COMMAND, "report", *stored, "--out", page, **no_java))


def late(folder):
    """Everyone enters by the first look, so every look has the same people."""
    drawn = {"kind": "permutation", "permutations": 10_000, "alpha": 0.001}
    analyses = {
        "exact": {"method": "iptw", "boundary": {"kind": "exact"}},
        "drawn": {"method": "iptw", "boundary": drawn},
    }
    spec, spark = file_spec(folder, 20_000, analyses), start_spark(small_data=True)
    long = study_from_dict(spec)
    short = study_from_dict(spec | {"looks": spec["looks"] | {"days": spec["looks"]["days"][:2]}})
    for _ in range(19):
        run_look(spark, long, folder / "long")
    run_look(spark, short, folder / "short")
    second = cost_of(lambda: run_look(spark, short, folder / "short"))
    last = cost_of(lambda: run_look(spark, long, folder / "long"))
    assert last.result["look"].eq(20).all() and last.result["estimate"].equals(
        second.result["estimate"]
    )
    assert last.result["status"].ne("after_signal").all()
    compare("look 20, at 20,000 people", last, "look 2, with the same people", second)
