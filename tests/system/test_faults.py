"""Real kills and real races, between processes: `make test-faults`."""

import shutil
import signal
import sys
from contextlib import ExitStack

import pytest

from sentinel_spark import run_look
from sentinel_spark.schemas import tables
from tests.invented import SURVIVAL, make_cohort, study_spec
from tests.pipeline.helpers import assert_same_rows, commits, stored, write_study
from tests.system.processes import running

pytestmark = pytest.mark.slow
ANALYSES = {
    "exact": {"method": "cox", "boundary": {"kind": "exact"}},
    "drawn": {"method": "gee", "boundary": {"kind": "permutation", "permutations": 1000}},
}
SPEC = study_spec(ANALYSES, SURVIVAL, [200, 500], 2000)
COHORT = make_cohort(900, risk=0.2, survival=True)


@pytest.fixture(scope="module")
def calm(spark, tmp_path_factory):
    folder = tmp_path_factory.mktemp("calm")
    file, study = write_study(folder, SPEC, COHORT)
    run_look(spark, study, folder / "warehouse", look=1)
    return (
        file,
        folder / "warehouse",
        [name for name in tables() if (folder / "warehouse" / name).exists()],
    )


@pytest.fixture(params=["sail", "spark"])
def look_one(request):
    def arguments(file, warehouse, module="sentinel_spark"):
        options = ["--warehouse", warehouse, "--look", 1, "--engine", request.param]
        return [sys.executable, "-m", module, "run", file, *options]

    return arguments


@pytest.fixture(autouse=True)
def scratch_of_killed_runs(tmp_path, monkeypatch):
    monkeypatch.setenv("SPARK_LOCAL_DIRS", str(tmp_path / "scratch"))


def test_a_run_killed_after_every_commit_ends_with_the_same_rows(calm, look_one, tmp_path):
    file, undisturbed, names = calm
    warehouse = tmp_path / "warehouse"
    log = tmp_path / "log"
    for made in range(len(commits(undisturbed))):
        assert not (warehouse / "look_results").exists()
        with running(look_one(file, warehouse, "tests.system.dying"), log) as process:
            assert process.wait() == -signal.SIGKILL, log.read_text()
        assert len(commits(warehouse)) == made + 1
    with running(look_one(file, warehouse), log) as process:
        assert process.wait() == 0, log.read_text()
    assert commits(warehouse) == commits(undisturbed)
    assert_same_rows(warehouse, undisturbed, names)


def test_files_of_writes_that_never_committed_are_not_read(calm, look_one, tmp_path):
    """What a kill in the middle of each table's write leaves: its data, and a commit half made."""
    file, undisturbed, names = calm
    warehouse = shutil.copytree(undisturbed, tmp_path / "warehouse")
    for commit in warehouse.glob("*/_delta_log/*.json"):
        commit.with_name(f"{commit.name}#1").write_bytes(commit.read_bytes()[:100])
        commit.unlink()
    with running(look_one(file, warehouse), tmp_path / "log") as process:
        assert process.wait() == 0, (tmp_path / "log").read_text()
    assert_same_rows(warehouse, undisturbed, names)


def test_two_runs_of_one_look_and_another_study_at_once(calm, look_one, tmp_path):
    """The rivals read different data, so every table must hold the rows of just one of them."""
    warehouse = tmp_path / "warehouse"
    files = [calm[0], write_study(tmp_path / "rival", SPEC, COHORT[:700])[0]]
    files.append(
        write_study(
            tmp_path / "other", SPEC | {"name": "other", "covariates": {"sex": {}}}, COHORT
        )[0]
    )
    with ExitStack() as stack:
        logs = [tmp_path / f"log{index}" for index in range(3)]
        runs = [
            stack.enter_context(running(look_one(f, warehouse), log))
            for f, log in zip(files, logs, strict=True)
        ]
        assert [run.wait() for run in runs] == [0, 0, 0], [log.read_text() for log in logs]
    for name in set(calm[2]) - {"exact_sets"}:
        assert not stored(warehouse, name).duplicated(tables()[name].key).any(), name
    for study in ("test", "other"):
        results, people = (
            stored(warehouse, "look_results", study),
            stored(warehouse, "cohort", study),
        )
        assert (results["n_exposed"] + results["n_comparator"]).tolist() == [len(people)] * 2
        assert stored(warehouse, "descriptives", study).query("variable == '(all)'")[
            "people"
        ].sum() == len(people)
        assert stored(warehouse, "exact_sets", study)["events"].sum() == people["event"].sum()
