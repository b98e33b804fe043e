"""Claims with faults in them: what a run refuses, and what `check` reports."""

import shutil
from pathlib import Path

import pytest
import yaml

from sentinel_spark.errors import InputError
from sentinel_spark.inputs import notes
from sentinel_spark.inputs.study_file import study_from_dict
from sentinel_spark.pipeline.check import check_data
from tests.cohort.tiny import build_cohort

RULES = Path(__file__).parent.parent / "fixtures" / "claims_rules"


def study_with(folder, extra_rows, **changes):
    """The fixture study with more rows in some tables."""
    shutil.copytree(RULES / "claims", folder / "claims")
    for table, rows in extra_rows.items():
        with (folder / "claims" / f"{table}.csv").open("a") as file:
            file.write("\n".join(rows) + "\n")
    return study_from_dict(yaml.safe_load((RULES / "study.yaml").read_text()) | changes, folder)


@pytest.mark.both_engines
def test_a_run_refuses_every_fault_at_once_and_quotes_no_value(spark, tmp_path):
    study = study_with(
        tmp_path,
        {
            "enrollment": ["secret,2012-02-30,2013-01-01,Y,Y", "secret,41000,2013-01-01,Y,Y"],
            "demographic": ["secret,01/02/1960,F", "secret,45,F", "secret,67,F"],
            "death": ["secret,13/01/2012", "secret,01/13/2012", "secret,2012"],
            "dispensing": [
                "secret,2012-06-01,6.82E+10,ND,30,30",
                "secret,2012-06-01,00000000101,ND,30,30",  # So that their other rows matter.
                "secret,2012-06-01,101,ND,30,30",
                "secret,2012-06-01,00000000101,ND,thirty,30",
                "secret,2012-06-01,00000000101,ND",
            ],
            "diagnosis": [
                "secret,1,,ED,9951,09,",
                "secret,1,,ED,unrelated,09,",
                "secret,1,2012-06-01,ED,9951,SECRET,",
                "secret,1,2012-06-01,ED,unrelated,SECRET,",
                "secret,1,2012-06-01,ED,4019;9951,09,",
            ],
        },
    )
    with pytest.raises(InputError) as caught:
        build_cohort(spark, study, {"one": study.cutoffs[1]})
    lines = str(caught.value).splitlines()
    expected = [
        ("death, column `DeathDt`: some dates have the day first", "2 rows"),
        ("death, column `DeathDt`: a year alone is not a date", "1 row"),
        ("demographic, column `Birth_Date`: numbers look like ages", "2 rows"),
        ("demographic, column `Birth_Date`: day and month cannot be told apart", "1 row"),
        ("diagnosis, column `Dx_Codetype`: code types must have two characters", "1 row"),
        ("diagnosis, column `ADate`: dates are missing", "1 row"),
        ("diagnosis, column `DX`: values hold several codes", "1 row"),
        ("enrollment, column `Enr_Start`: dates are unreadable", "2 rows"),
        ("dispensing: the file is damaged, or rows do not have the header's fields", "1 row"),
        ("dispensing, column `Rx`: values have lost digits", "1 row"),
        ("dispensing, column `RxSup`: values are not numbers", "1 row"),
        (
            "dispensing, column `Rx`: codes match the study's only if leading zeros are put back",
            "1 row",
        ),
    ]
    for line, (what, rows) in zip(lines, expected, strict=True):
        assert line.startswith(f"site one, table {what}") and line.endswith(f"({rows})")
    assert "secret" not in str(caught.value).lower()


def test_check_counts_what_is_odd(spark, tmp_path):
    codes = yaml.safe_load((RULES / "study.yaml").read_text())["codes"]
    codes["angioedema"]["dx"]["09"] += ["277.6", "990-999"]
    study = study_with(
        tmp_path,
        {
            "enrollment": ["1,2012-02-01,2012-01-01,Y,Y", "77,2010-01-01,,Y,Y"],
            "demographic": ["2,1960-03-15,M"],
            # The second date shows that the first is 7 June.
            "death": ["1,07/06/2012", "99,13/06/2014"],
            "dispensing": [
                "99,2012-06-01,00000000101,ND,999,30",
                ",2012-06-01,00000000101,ND,30,30",
            ],
            "diagnosis": [
                "1,1,2012-01-01,AV,NULL,NULL,",
                "1,2,2012-01-01,AV,X123,READ,",
                "1,3,2012-01-01,AV,4019,10,",
                "1,4,2012-01-01,AV,I10 Hypertension,10,",
                "1,5,1900-01-01,AV,I10,ICD-10-CM,",
            ],
        },
        codes=codes,
        covariates={"sex": {}, "age": {}, "year": {"cuts": [2013]}},
    )
    found = check_data(study, lambda: spark)
    assert (found.problems, found.continuous) == ([], ["age"])
    values = {
        (table, check): value for _, table, check, value in found.quality.itertuples(index=False)
    }
    cohort = "cohort at the last look"
    expected = {
        ("death", "dates"): "2012-06-07 to 2014-06-13",
        ("dispensing", "rows"): "52",
        ("dispensing", "duplicate rows"): "1",
        ("dispensing", "rows with no person id"): "1",
        ("dispensing", "rows of no known person"): "1",
        ("dispensing", "rows with an unreadable value"): "0",
        ("dispensing", "supplies missing, not positive or over 366 days"): "2",
        ("diagnosis", notes.NO_CODE): "1",
        ("diagnosis", notes.UNKNOWN_TYPES): "1",
        ("diagnosis", notes.WRONG_VERSION): "2",  # The fixture has one of its own.
        ("diagnosis", notes.MISSHAPEN_CODES): "1",
        ("diagnosis", notes.PLACEHOLDER): "1",
        ("diagnosis", notes.RESPELLED_TYPE): "1",
        ("demographic", "rows with no date"): "1",
        ("enrollment", "spans that end before they start"): "1",
        ("codes", "codes of angioedema that match no claim"): "dx 09 2776",
        (cohort, "exposed"): "23",
        (cohort, "events, comparator"): "1",
        (cohort, "People with no value of sex"): "1",
        (cohort, "Rows with no person id (set aside)"): "1",
        (cohort, "Enrollment spans with no end date (taken as still open)"): "1",
    }
    assert {key: values.get(key) for key in expected} == expected
    assert any(finding.startswith(f"{notes.NO_SUPPLY} [one: 1]") for finding in found.findings)


def test_check_summarises_the_tables_that_it_can_open(spark, tmp_path):
    study = study_with(tmp_path, {"death": ["1,someday"]}, start="2013-01-01")
    for table in ("demographic", "diagnosis", "dispensing"):
        (tmp_path / "claims" / f"{table}.csv").unlink()
    found = check_data(study, lambda: spark)
    assert [problem.split(":")[0] for problem in found.problems] == [
        *(f"site one, table {table}" for table in ("demographic", "dispensing", "diagnosis")),
        "site one, table death, column `DeathDt`",
    ]
    assert ["one", "death", "rows with an unreadable value", "1"] in found.quality.values.tolist()
    assert found.findings[0].startswith(
        "Rows of a table that ends before the study start [one, death: 2 of 2]"
    )
