"""No name in a site's folder that starts with a table's is passed over without a word."""

import logging
import re

import pytest

from sentinel_spark.errors import InputError
from sentinel_spark.inputs.naming import files_of, holds_rows


@pytest.mark.parametrize(
    "names",
    [
        "Diagnosis.CSV",
        "diagnosis_2019.csv diagnosis_2020Q1.csv diagnosis_2020Q2.csv.gz",
        "diagnosis_Q1_2020.sas7bdat diagnosis_Q2_2020.sas7bdat",
        "diagnosis-2020-Jan.txt diagnosis-2020-February.txt",
        "diagnosis_FY2019 diagnosis_FY2020",
        "diagnosis.1of2.snappy.parquet diagnosis.2of2.snappy.parquet",
        "diagnosis1.csv diagnosis10.csv diagnosis11.csv",
        "diagnosis_part_202001.csv diagnosis_part_202002.csv",
    ],
)
def test_parts_named_by_number_or_period_are_read(names):
    assert files_of("diagnosis", [*names.split(), "death.csv"]) == names.split()


@pytest.mark.parametrize("beside", [[], ["diagnosis.csv"], ["diagnosis_2019.csv"]])
@pytest.mark.parametrize(
    "stray",
    [
        "diagnosis_inpatient.csv",
        "diagnosis_2020_old.csv",
        "diagnosis (1).csv",
        "diagnosis_v2",
        "diagnosis.json",
    ],
)
def test_any_other_name_is_refused(stray, beside):
    with pytest.raises(InputError, match=f"^{re.escape(stray)} may or may not be part of it"):
        files_of("diagnosis", [*beside, stray])


@pytest.mark.parametrize(
    "names",
    [
        "diagnosis.csv diagnosis_2020Q1.csv",
        "diagnosis_2020.csv diagnosis_2020.parquet",
        "diagnosis_2020.csv diagnosis_2020Q1.csv",
        "diagnosis_2020.csv diagnosis_Q1_2020.csv",
        "diagnosis_2020.csv diagnosis_202001.csv",
    ],
)
def test_names_that_suggest_the_same_rows_twice(names):
    with pytest.raises(InputError, match="more than once") as refusal:
        files_of("diagnosis", names.split())
    assert all(name in str(refusal.value) for name in names.split())


def test_a_study_settles_it_by_a_full_name_or_a_pattern():
    names = ["dx.csv", "dx.csv.bak", "dx_in.csv", "dx_in.csv.md5", "DX_out.csv"]
    assert files_of("DX.csv", names) == ["dx.csv"]
    assert files_of("dx_*", names) == ["dx_in.csv", "DX_out.csv"]
    with pytest.raises(InputError, match="more than once"):
        files_of("dx_*", [*names, "dx_in.parquet"])


def test_other_tables_and_side_files(caplog):
    caplog.set_level(logging.INFO, logger="sentinel_spark")
    names = ["death.sas7bdat", "death.sas7bndx", "DEATH_CAUSE.sas7bdat"]
    assert files_of("death", names) == ["death.sas7bdat"]
    assert "death.sas7bndx" in caplog.text
    assert "DEATH_CAUSE.sas7bdat" in caplog.text
    names = ["claims.csv", "claims_px.csv"]
    assert files_of("claims", names, other_tables=["claims", "claims_px"]) == ["claims.csv"]


def test_hidden_names_in_a_tables_folder():
    for marker in ("_SUCCESS", ".part-0.csv.crc", "._2020.csv", "_common_metadata"):
        assert not holds_rows(marker, is_folder=False)
    assert holds_rows("_year=2020", is_folder=True)
    with pytest.raises(InputError, match=r"_2020\.csv is hidden"):
        holds_rows("_2020.csv", is_folder=False)
    for folder in ("_temporary", "_delta_log", ".hoodie"):
        with pytest.raises(InputError, match=f"it has a folder {folder}"):
            holds_rows(folder, is_folder=True)
