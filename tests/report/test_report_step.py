"""The report from a real warehouse."""

import shutil

import pytest

from sentinel_spark import InputError, run_look
from sentinel_spark.inputs.study_file import study_from_dict
from sentinel_spark.pipeline.report_step import read_tables, write_report
from sentinel_spark.report.page import render
from tests.invented import SURVIVAL, make_cohort, study_spec
from tests.report.reading import Page
from tests.report.stored import as_of_look, stored_tables

ANALYSES = {"a": {"method": "cox", "boundary": {"kind": "permutation", "permutations": 200}}}


def test_a_report_from_the_centers_tables(spark, tmp_path):
    cohort, warehouse, out = (
        make_cohort(600, survival=True),
        tmp_path / "warehouse",
        tmp_path / "new" / "report.html",
    )
    cohort.to_csv(tmp_path / "cohort.csv", index=False)

    def study(analyses=ANALYSES, **more):
        data = {"model": "cohort", "path": "cohort.csv"}
        return study_from_dict(
            study_spec(analyses, SURVIVAL, (200, 400, 600), 1000, data=data, **more), tmp_path
        )

    with pytest.raises(InputError, match="holds no finished look"):
        write_report(spark, study(), warehouse, out)
    amended = study(ANALYSES | {"later": {"method": "gee"}})
    run_look(spark, study(), warehouse)
    run_look(spark, amended, warehouse)
    for private in ("cohort", "site_summaries"):
        shutil.rmtree(warehouse / private)
    (tmp_path / "cohort.csv").unlink()

    with pytest.raises(InputError, match=r"Look 3 is not finished\. The finished looks are 1, 2\."):
        write_report(spark, amended, warehouse, out, look=3)
    with pytest.raises(InputError, match="seed"):
        write_report(spark, study(seed=2), warehouse, out)
    assert not out.exists()

    stored, expected = (
        read_tables(spark, amended, warehouse, look=1),
        as_of_look(study(), stored_tables(study(), cohort, 1)),
    )
    assert (
        stored.tables["null_histogram"].to_numpy().tolist()
        == expected.tables["null_histogram"].to_numpy().tolist()
    )
    first, in_memory = Page(render(stored)), Page(render(expected))
    assert first.tables == in_memory.tables
    assert first.alternatives == in_memory.alternatives

    write_report(spark, amended, warehouse, out, mask=True)
    latest = Page(out.read_text(encoding="utf-8"))
    assert "amended at look 2 · small counts are masked" in latest.text("first")
    assert "at look 2, added analysis later" in latest.text("parameters")
    assert [row[-1] for row in latest.tables["analysis-2", "tests"][1:]] == [
        "Not yet added",
        "Estimate only",
    ]
