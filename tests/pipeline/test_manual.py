"""The manual's commands and programs, run as they are printed.

store/test_formats.py runs its SQL.
"""

from pathlib import Path

import pandas as pd
import pytest

from sentinel_spark.store.claims_files import write_claims
from sentinel_spark.synthetic.claims import DEMO, generate_claims
from tests.invented import make_cohort, study_spec
from tests.manual import ROOT, blocks, commands
from tests.pipeline.helpers import command, stored, write_study


@pytest.fixture
def run(spark, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def run(*lines):
        outputs = [command(capsys, *arguments) for arguments in lines]
        assert [err for status, _, err in outputs if status] == []
        return [out for _, out, _ in outputs]

    return run


def test_the_tutorial(run, spark, tmp_path):
    """In place of the whole demo, a tenth of its vaccine claims."""
    page = "docs/tutorial.md"
    folder = tmp_path / "sentinel-demo"
    write_claims(
        generate_claims(spark, "vaccine", **DEMO["vaccine"] | {"members": 4000}),
        folder / "claims/vaccine",
    )
    (folder / "mine.yaml").write_text(blocks(page, "yaml")[0])
    demo, *lines = commands(page)
    checked, _, attrition, _ = run(*lines)
    assert demo == ["demo"] and "ready to run" in checked and "north" in attrition
    assert "Febrile seizure" in Path("mine.html").read_text()
    exec(blocks(page, "python")[0], names := {})
    assert names["results"][["look", "last_look"]].to_numpy().tolist() == [[2, True]]


def test_the_network_and_then_the_readme(run, tmp_path):
    cohort = make_cohort(1500, effect=3).query("site != 'east'")
    spec = study_spec(
        {"a": {"method": "iptw", "boundary": {"kind": "exact"}}}, data={"sites": ["north", "south"]}
    )
    write_study(tmp_path, spec, cohort)
    check, north, *center = commands("docs/network.md")
    run(check, north, [argument.replace("north", "south") for argument in north], *center)
    run(*commands("README.md"))
    (attrition,) = run(*commands("docs/tables.md"))
    assert (
        Path("look-1.html").exists()
        and Path("report.html").exists()
        and attrition.startswith("study,")
    )


def test_planning(run, tmp_path):
    Path("plan.yaml").write_text(blocks("docs/planning.md", "yaml")[0])
    Path("conf").symlink_to(ROOT / "conf")
    run(*commands("docs/planning.md"), *commands("docs/validation.md"))
    assert len(pd.read_parquet("cohort.parquet")) == 150_000
    assert stored("warehouse", "evaluation_replicates").groupby("study").size().to_dict() == {
        "seizure_plan": 30,
        "risk_difference_2012": 10,
    }
