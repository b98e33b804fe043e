"""What a release stored must open in every later one. Never remake a zip in fixtures/formats: add the new version's.

Each holds a study of invented people and its warehouse after look 1, made by `sentinel-spark run`.
"""

import zipfile
from pathlib import Path

import pandas as pd
import pytest

from sentinel_spark import InputError, analyze, load_study, run_look
from sentinel_spark.store.packets import unpack
from sentinel_spark.store.schemas import FORMAT_VERSION
from tests.manual import blocks
from tests.pipeline.helpers import stored


@pytest.fixture(params=range(1, FORMAT_VERSION + 1))
def folder(request, tmp_path):
    zipfile.ZipFile(Path(__file__).parent.parent / "fixtures" / "formats" / f"{request.param}.zip").extractall(tmp_path)
    return tmp_path


def test_a_stored_study_goes_on_to_its_next_look(spark, folder):
    study, warehouse = load_study(folder / "study.yaml"), folder / "warehouse"
    first = stored(warehouse, "look_results")
    assert [unpack(packet, "It").look for packet in stored(warehouse, "site_summaries")["packet"]] == [1, 1, 1]
    second = run_look(spark, study, warehouse).set_index("analysis")
    expected = analyze(study).query("look == 2").set_index("analysis")
    pd.testing.assert_frame_equal(second.drop("drawn"), expected.drop("drawn"))
    assert second.loc["drawn", "statistic"] == pytest.approx(expected.loc["drawn", "statistic"])
    assert 1.5 < second.loc["drawn", "boundary"] < 2.5
    kept = stored(warehouse, "look_results").query("look == 1").reset_index(drop=True)
    pd.testing.assert_frame_equal(kept[first.columns], first, check_dtype=False)


def test_a_newer_format_is_refused(spark, folder, monkeypatch):
    monkeypatch.setattr("sentinel_spark.store.schemas.FORMAT_VERSION", 0)
    with pytest.raises(InputError, match="Upgrade sentinel-spark"):
        run_look(spark, load_study(folder / "study.yaml"), folder / "warehouse")


def test_the_manuals_sql_runs(spark, folder):
    script = blocks("docs/tables.md", "sql")[0].replace("/data", str(folder))
    try:
        counts = [len(spark.sql(statement).collect()) for statement in script.split(";")[:-1]]
    finally:
        for name in ("look_results", "site_estimates"):
            spark.sql(f"DROP TABLE IF EXISTS {name}")
    assert counts == [0, 0, 0, 3, 9]
