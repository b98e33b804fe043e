"""Long checks of `evaluate` and `summarize`, with a real kill: `make test-planning`."""

import sys

import pandas as pd
import pytest
import yaml

from sentinel_spark.pipeline.run import run_remaining
from sentinel_spark.planning.generator import Generator
from sentinel_spark.planning.replicates import run_replicate
from sentinel_spark.store.replicates import TABLE
from tests.invented import SURVIVAL, make_cohort, study_spec
from tests.pipeline.helpers import command, commits, stored, write_study
from tests.planning.planned import TESTED, evaluating, make_scenario, scenario_spec
from tests.system.processes import kill, running, wait_for

pytestmark = pytest.mark.slow


@pytest.fixture
def run(spark, tmp_path, capsys):
    return evaluating(tmp_path, capsys)


def test_a_killed_evaluation_resumes_and_ends_with_the_undisturbed_rows(run, tmp_path):
    spec, warehouse, log = (
        scenario_spec() | {"replicates": 150},
        tmp_path / "warehouse",
        tmp_path / "log",
    )
    (tmp_path / "plan.yaml").write_text(yaml.safe_dump(spec, sort_keys=False))
    with running(
        [sys.executable, "-m", "sentinel_spark", "evaluate", "plan.yaml", "--warehouse", warehouse],
        log,
    ) as process:
        wait_for(lambda: commits(warehouse), process, log, pause=0.01)
        kill(process)
    kept = len(stored(warehouse, TABLE))
    _, err = run(spec)
    assert 0 < kept < 300 and f"Simulating {300 - kept} cohorts" in err
    generators = [Generator(make_scenario(), effect) for effect in (1.0, 2.0)]
    here = [
        row["estimate"]
        for one in generators
        for n in range(1, 151)
        for row in run_replicate(one, n, ["iptw"])
    ]
    assert stored(warehouse, TABLE)["estimate"].tolist() == pytest.approx(here)


def test_a_new_analysis_adds_only_its_own_rows(run, tmp_path):
    first, _ = run(scenario_spec())
    second, _ = run(scenario_spec(analyses={"iptw": TESTED, "linear": {"method": "linear"}}))
    assert second.iloc[:2].equals(first) and second["signal_rate"][2:].isna().all()
    assert len(stored(tmp_path / "warehouse", TABLE)) == 12


def test_the_search_finds_a_size_with_the_power_just_above_one_without(run, tmp_path):
    found, _ = run(
        scenario_spec(300, days=[100]),
        "--replicates",
        20,
        "--power",
        0.8,
        "--curves",
        tmp_path / "n.png",
    )
    power = stored(tmp_path / "warehouse", TABLE).groupby("max_sample_size")["signal"].mean()
    size = found["max_sample_size"].item()
    below = power[power.index < size]
    assert (
        found["signal_rate"].item() == power[size] >= 0.8 > below.iloc[-1]
        and below.index[-1] > 0.94 * size
    )
    assert (tmp_path / "n.png").read_bytes().startswith(b"\x89PNG")


def test_summaries_from_a_warehouse_are_those_from_the_file(spark, tmp_path, capsys):
    spec = study_spec({"cox": {"method": "cox"}}, SURVIVAL, days=[200, 400])
    file, study = write_study(tmp_path, spec, make_cohort(1500, survival=True, risk=0.3))
    run_remaining(spark, study, tmp_path / "warehouse")
    for name, options in (
        ("file.yaml", []),
        ("stored.yaml", ["--warehouse", tmp_path / "warehouse"]),
    ):
        assert (
            command(
                capsys, "summarize", file, "--site", "east", "--out", tmp_path / name, *options
            )[0]
            == 0
        )
    ours, theirs = (
        pd.json_normalize(yaml.safe_load((tmp_path / name).read_text()))
        for name in ("file.yaml", "stored.yaml")
    )
    pd.testing.assert_frame_equal(ours, theirs, atol=1e-4)
