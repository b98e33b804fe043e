"""A site whose people do not collapse, by the routes that a large one takes."""

import numpy as np
import pytest

from sentinel_spark import analyze, run_look
from sentinel_spark.cohort import build
from tests.invented import make_cohort, study_spec
from tests.pipeline.helpers import write_study


@pytest.mark.both_engines
def test_forty_covariates_with_gaps_come_through_a_scratch_file_and_many_batches(
    spark, tmp_path, monkeypatch, configure
):
    rng = np.random.default_rng(0)
    cohort = make_cohort(1500, risk=0.2)
    numbers = {f"x{index}": rng.normal(size=len(cohort)) for index in range(40)}
    for values in numbers.values():
        values[rng.random(len(cohort)) < 0.2] = np.nan
        values[:2] = np.nan
    # Twins that differ only in which value is missing.
    cohort.iloc[1, 2:] = cohort.iloc[0, 2:]
    cohort.loc[1, "site"] = cohort["site"][0]
    numbers["x0"][0] = numbers["x1"][1] = 1.0
    # And twins that differ only in the sign of a zero.
    cohort.iloc[3, 1:] = cohort.iloc[2, 1:]
    cohort.loc[3, ["site", "person_id"]] = cohort["site"][2], "twin"
    for values in numbers.values():
        values[2:4] = 0.0, -0.0
    covariates = {name: {} for name in (*numbers, "sex")}
    spec = study_spec(
        {"a": {"method": "iptw", "boundary": {"kind": "exact"}}}, covariates=covariates
    )
    _, study = write_study(tmp_path, spec, cohort.assign(**numbers))

    monkeypatch.setattr(build, "_ROWS_AT_ONCE", 400)
    monkeypatch.setenv("SPARK_LOCAL_DIRS", str(tmp_path / "scratch"))
    configure({"spark.sql.execution.arrow.maxRecordsPerBatch": "70"})
    ours = run_look(spark, study, tmp_path / "warehouse")
    columns = ["n_exposed", "n_comparator", "estimate", "std_error", "statistic", "boundary"]
    assert ours[columns].iloc[0].tolist() == pytest.approx(
        analyze(study)[columns].iloc[0].tolist(), rel=1e-9
    )
    assert not list((tmp_path / "scratch").iterdir())
