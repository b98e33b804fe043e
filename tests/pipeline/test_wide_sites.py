"""A site whose people do not collapse, by the routes that a large one takes."""

from pathlib import Path

import numpy as np
import pytest
from pyspark import SparkFiles

from sentinel_spark import analyze, run_look
from sentinel_spark.cohort import build
from tests.invented import make_cohort, study_spec
from tests.pipeline.helpers import write_study


def test_forty_covariates_with_gaps_come_through_a_scratch_file_and_many_batches(
    spark, tmp_path, monkeypatch
):
    rng, cohort = np.random.default_rng(0), make_cohort(1500, risk=0.2)
    numbers = {f"x{index}": rng.normal(size=len(cohort)) for index in range(40)}
    for values in numbers.values():
        values[rng.random(len(cohort)) < 0.2] = np.nan
        values[:2] = np.nan
    # Twins that differ only in which value is missing.
    cohort.iloc[1, 2:], cohort.loc[1, "site"] = cohort.iloc[0, 2:], cohort["site"][0]
    numbers["x0"][0] = numbers["x1"][1] = 1.0
    covariates = {name: {} for name in (*numbers, "sex")}
    spec = study_spec(
        {"a": {"method": "iptw", "boundary": {"kind": "exact"}}}, covariates=covariates
    )
    _, study = write_study(tmp_path, spec, cohort.assign(**numbers))

    monkeypatch.setattr(build, "_BYTES_IN_DRIVER", 0)
    spark.conf.set("spark.sql.execution.arrow.maxRecordsPerBatch", 7)
    try:
        ours = run_look(spark, study, tmp_path / "warehouse")
    finally:
        spark.conf.unset("spark.sql.execution.arrow.maxRecordsPerBatch")
    columns = ["n_exposed", "n_comparator", "estimate", "std_error", "statistic", "boundary"]
    assert ours[columns].iloc[0].tolist() == pytest.approx(
        analyze(study)[columns].iloc[0].tolist(), rel=1e-9
    )
    assert not list(Path(SparkFiles.getRootDirectory()).rglob("*.parquet"))
