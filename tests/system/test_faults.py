"""Real kills and real races, between processes: `make test-faults`."""

from contextlib import ExitStack

import pytest

from sentinel_spark import run_look
from sentinel_spark.store.schemas import tables
from tests.invented import SURVIVAL, make_cohort, study_spec
from tests.pipeline.helpers import assert_same_rows, stored, write_study
from tests.system.processes import BIN, kill, running, wait_for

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


def look_one(file, warehouse):
    return [BIN / "sentinel-spark", "run", file, "--warehouse", warehouse, "--look", 1]


def test_a_run_killed_in_and_after_every_write_ends_with_the_same_rows(calm, tmp_path):
    file, undisturbed, names = calm
    warehouse, log, uncommitted = tmp_path / "warehouse", tmp_path / "log", []

    def committed(name):
        return any((warehouse / name / "_delta_log").glob("*.json"))

    for name in ("cohort", "site_summaries", "runs", "descriptives", "look_results"):
        for moment in (
            lambda name=name: any((warehouse / name).rglob("*.parquet")),
            lambda name=name: committed(name),
        ):
            with running(look_one(file, warehouse), log) as process:
                wait_for(moment, process, log, pause=0.005)
                kill(process)
            uncommitted += [] if committed(name) else [name]
            assert name == "look_results" or not committed("look_results")
    with running(look_one(file, warehouse), log) as process:
        assert process.wait() == 0, log.read_text()
    assert len(uncommitted) >= 4, "the kills should land in the middle of writes"
    assert_same_rows(warehouse, undisturbed, names)


def test_two_runs_of_one_look_and_another_study_at_once(calm, tmp_path):
    """The rivals read different data, so every table must hold the rows of one of them and none of the other's."""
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
