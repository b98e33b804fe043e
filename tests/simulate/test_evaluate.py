"""Evaluation on Spark and Delta."""

import json

import pandas as pd
import pytest
import yaml

from sentinel_spark.pipeline import evaluate
from sentinel_spark.pipeline.evaluate_work import run_replicate
from sentinel_spark.pipeline.run import run_remaining
from sentinel_spark.simulate.generator import Generator
from sentinel_spark.store.evaluation_record import TABLE, save_replicates
from tests.invented import SURVIVAL, make_cohort, study_spec
from tests.pipeline.helpers import command, commits, stored, write_study
from tests.simulate.planned import TESTED, make_scenario, scenario_spec


@pytest.fixture
def run(spark, tmp_path, capsys):
    def run(spec, *options):
        (tmp_path / "plan.yaml").write_text(yaml.safe_dump(spec, sort_keys=False))
        arguments = [tmp_path / "plan.yaml", "--warehouse", tmp_path / "warehouse", "--format", "json", *options]
        status, out, err = command(capsys, "evaluate", *arguments)
        return (pd.DataFrame(json.loads(out)) if status == 0 else status), err

    return run


def test_an_interrupted_run_resumes_and_old_rows_are_never_mixed_in(run, tmp_path, monkeypatch):
    def save_and_stop(*arguments):
        save_replicates(*arguments)
        raise RuntimeError

    spec, warehouse = scenario_spec(), tmp_path / "warehouse"
    with monkeypatch.context() as patch:
        patch.setattr(evaluate, "_FIRST_TASKS_PER_CORE", 1)
        patch.setattr(evaluate, "save_replicates", save_and_stop)
        assert run(spec)[0] == 1
    assert len(stored(warehouse, TABLE)) == 2

    found, err = run(spec, "--curves", tmp_path / "power.svg")
    rows = stored(warehouse, TABLE)
    generators = [Generator(make_scenario(), effect) for effect in (1.0, 2.0)]
    here = pd.DataFrame([row for one in generators for n in (1, 2, 3) for row in run_replicate(one, n, ["iptw"])])
    assert "Simulating 4 cohorts" in err and rows["estimate"].tolist() == pytest.approx(here["estimate"].tolist())
    assert found[["analysis", "effect", "replicates"]].to_numpy().tolist() == [["iptw", 1, 3], ["iptw", 2, 3]]
    assert found["signal_rate"].tolist() == here.groupby("effect")["signal"].mean().tolist()
    assert ">iptw<" in (tmp_path / "power.svg").read_text()

    before = commits(warehouse)
    assert run(spec, "--replicates", 2)[0]["replicates"].tolist() == [2, 2] and commits(warehouse) == before
    changed, _ = run(spec | {"seed": 2})
    assert changed["replicates"].tolist() == [3, 3] and not changed["bias"].equals(found["bias"])
    assert len(stored(warehouse, TABLE)) == 12


@pytest.mark.slow
def test_a_new_analysis_adds_only_its_own_rows(run, tmp_path):
    first, _ = run(scenario_spec())
    second, _ = run(scenario_spec(analyses={"iptw": TESTED, "linear": {"method": "linear"}}))
    assert second.iloc[:2].equals(first) and second["signal_rate"][2:].isna().all()
    assert len(stored(tmp_path / "warehouse", TABLE)) == 12


@pytest.mark.slow
def test_the_search_finds_a_size_with_the_power_just_above_one_without(run, tmp_path):
    found, _ = run(scenario_spec(300, days=[100]), "--replicates", 20, "--power", 0.8, "--curves", tmp_path / "n.png")
    power = stored(tmp_path / "warehouse", TABLE).groupby("max_sample_size")["signal"].mean()
    size = found["max_sample_size"].item()
    below = power[power.index < size]
    assert found["signal_rate"].item() == power[size] >= 0.8 > below.iloc[-1] and below.index[-1] > 0.94 * size
    assert (tmp_path / "n.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.slow
def test_summaries_from_a_warehouse_are_those_from_the_file(spark, tmp_path, capsys):
    spec = study_spec({"cox": {"method": "cox"}}, SURVIVAL, days=[200, 400])
    file, study = write_study(tmp_path, spec, make_cohort(1500, survival=True, risk=0.3))
    run_remaining(spark, study, tmp_path / "warehouse")
    for name, options in (("file.yaml", []), ("stored.yaml", ["--warehouse", tmp_path / "warehouse"])):
        assert command(capsys, "summarize", file, "--site", "east", "--out", tmp_path / name, *options)[0] == 0
    ours, theirs = (
        pd.json_normalize(yaml.safe_load((tmp_path / name).read_text())) for name in ("file.yaml", "stored.yaml")
    )
    pd.testing.assert_frame_equal(ours, theirs, atol=1e-4)
