"""A vaccine study over sites that need lists of columns, fallbacks and translated values."""

from datetime import date

import pandas as pd
import pytest

from sentinel_spark.inputs import notes
from sentinel_spark.inputs.study_file import study_from_dict
from sentinel_spark.inputs.tables import Claims, Needs
from tests.cohort.tiny import STUDY, build, rows, scdm, study_of
from tests.study.examples import COHORT, claims_values, refusal

USUAL = {
    "procedure": rows("PatID,ADate,PX,PX_CodeType", "{},2019-03-01,90707,C4", 5),
    "demographic": "PatID,Birth_Date,Sex",
}
# As many as a Medicare claim has.
CODE_COLUMNS = ["DX", *(f"DX{number}" for number in range(2, 26))]
WIDE = f"""
    PatID,ADate,Dx_Codetype,{",".join(CODE_COLUMNS)}
    1,2019-03-11,10,T783XXA{"," * 24}
    2,2019-03-11,10,I10,T783XXA{"," * 23}
    3,2019-03-11,10,,NULL{"," * 23}T783XXA
    4,2019-03-11,10,{"," * 24}
"""
SITES = {
    "unlisted": {"diagnosis": WIDE},
    "listed": {"diagnosis": WIDE},
    "medicare": {
        "diagnosis": pd.DataFrame(
            {
                "PatID": [1, 2, 3],
                "ADate": date(2019, 3, 11),
                "dgns_1": ["9951", "4019", "9951"],
                "dgns_2": ["I10", "T783XXA", "4019"],
                "dgns_3": float("nan"),
                "version_1": [9, 9, 0],
                "version_2": ["0", "0", "9"],
                "version_3": None,
            }
        ),
        "demographic": pd.DataFrame(
            {"PatID": [1, 2, 3, 4], "Birth_Date": [1941, 1950, 0, None], "sex_cd": [1, 2, 3, None]}
        ),
        "enrollment": """
            PatID,Enr_Start,Enr_End,MedCov
            1,2014-01-01,2020-12-31,Y
            2,2014-01-01,2020-12-31,A
            3,2014-01-01,2020-12-31,c
            4,2014-01-01,2020-12-31,Y
            5,2014-01-01,2020-12-31,HMO
        """,
    },
    "pcornet": {
        "procedure": """
            PatID,PX_DATE,ADMIT_DATE,PX,PX_TYPE
            1,2019-03-02,2019-03-01,90707,CH
            2,,2019-03-01,90707,CH
            3,1900-01-01,2019-03-01,G0008,CH
            4,2019-03-02,,90707,HCPCS
            5,2019-03-02,,90707,09
        """,
        "death": "PatID,registry,chart\n1,2019-03-12,2019-03-22\n2,,2019-03-21",
    },
}
COLUMNS = {
    "listed": {"diagnosis": {"DX": CODE_COLUMNS}},
    "medicare": {
        "diagnosis": {
            "DX": ["dgns_1", "dgns_2", "dgns_3"],
            "Dx_Codetype": ["version_1", "version_2", "version_3"],
        },
        "demographic": {"Sex": {"column": "sex_cd", "values": {1: "M", 2: "F", "": "A"}}},
        "enrollment": {"MedCov": {"values": {"C": "Y"}}},
    },
    "pcornet": {
        "procedure": {"ADate": "PX_DATE", "PX_CodeType": "PX_TYPE"},
        "death": {"DeathDt": {"first_of": ["registry", "chart"]}},
    },
}


@pytest.fixture(scope="module")
def cohort(spark, tmp_path_factory):
    study = study_of(
        tmp_path_factory.mktemp("mappings"),
        {site: scdm(5, **USUAL | tables) for site, tables in SITES.items()},
        COLUMNS,
        codes=STUDY["codes"] | {"a": {"px": {"C4": ["90707"]}}, "b": {"px": {"HC": ["G0008"]}}},
        cohort=COHORT | {"enrollment": {"medical_coverage": ["Y", "A"], "drug_coverage": False}},
        covariates={"sex": {}, "age": {}},
    )
    return build(spark, study)


def test_every_listed_code_column_is_read(cohort):
    assert cohort.events("listed") == [1, 2, 3]
    assert not any(
        site == "listed" and note.startswith(notes.UNREAD_COLUMNS) for site, note in cohort.notes
    )


def test_code_columns_that_are_not_listed_are_named(cohort):
    assert cohort.events("unlisted") == [1]
    assert cohort.noted(
        "unlisted", f"{notes.UNREAD_COLUMNS}: {', '.join(CODE_COLUMNS[1:])} in diagnosis"
    ) == [24]


def test_each_code_column_can_have_its_own_type(cohort):
    assert cohort.events("medicare") == [1, 2]


def test_birth_years_that_are_stored_as_numbers(cohort):
    assert cohort.column("medicare", "age") == {1: 77, 2: 68, 3: None, 4: None}


def test_values_are_translated_and_the_study_says_which_coverage_counts(cohort):
    assert cohort.column("medicare", "sex") == {1: "M", 2: "F", 3: "U", 4: "A"}
    assert cohort.noted("medicare", notes.TRANSLATED, notes.OTHER_SEX) == [4, 1]
    assert cohort.noted("medicare", notes.UNKNOWN_COVERAGE, notes.NOT_COVERED_AS_ASKED) == [1, 1]


def test_a_missing_date_falls_back_and_ch_is_cpt_or_hcpcs(cohort):
    first = date(2019, 3, 1)
    second = date(2019, 3, 2)
    expected = {1: (second, 1, 10), 2: (first, 1, 20), 3: (first, 0, 100), 4: (second, 1, 100)}
    assert cohort.column("pcornet", "entry_date", "exposed", "follow_up_days") == expected
    assert cohort.noted("pcornet", notes.FALLBACK_DATE) == [3]


def test_a_listed_column_must_be_there_and_hold_text(spark, tmp_path):
    numbers = pd.DataFrame(
        {"PatID": [1], "ADate": "2019-03-11", "Dx_Codetype": "09", "DX": "V700", "DX2": 389}
    )
    sites = {"absent": scdm(1), "numbers": scdm(1, diagnosis=numbers)}
    study = study_of(
        tmp_path, sites, {site: {"diagnosis": {"DX": ["DX", "DX2"]}} for site in sites}
    )
    claims = Claims(
        spark, study, dict.fromkeys(sites, Needs(frozenset({"dx"}), frozenset(), frozenset()))
    )
    assert [problem.split(";")[0] for problem in claims.problems] == [
        "site absent, table diagnosis: there is no column `DX2`"
    ]
    assert [row.fault for row in claims.frame("dx").collect()] == [None, "numeric:dx"]


@pytest.mark.parametrize(
    ("diagnosis", "message"),
    [
        ({"ADate": ["a", "b"]}, "write {first_of: [...]}"),
        ({"DX": ["a", "b", "c"], "Dx_Codetype": ["a", "b"]}, "one name for each of them"),
        ({"DX": ["dx 1", "DX_1"]}, "listed twice"),
        ({"DX": {"first_of": ["a", "b"]}}, "`first_of` is for dates"),
        ({"DX": []}, "must be 1 to 100 names"),
        ({"EncType": {"values": {"i": "IP", "I ": "IS"}}}, "gives `I` twice"),
        ({"EncType": {"1": "IP"}}, "{column: ..., values: {...}}"),
    ],
)
def test_a_mapping_that_cannot_be_meant_is_refused(diagnosis, message):
    data = {"model": "scdm", "sites": {"north": "n"}, "columns": {"diagnosis": diagnosis}}
    assert message in refusal(claims_values(data=data))


def test_coverage_is_in_the_protocol_only_where_it_is_not_the_default():
    def protocol(**enrollment):
        return study_from_dict(
            claims_values(cohort=COHORT | {"enrollment": enrollment})
        ).protocol()["cohort"]

    assert "enrollment" not in protocol(medical_coverage="y", drug_coverage="true")
    assert protocol(medical_coverage=["Y", "A"])["enrollment"] == {"medical_coverage": ["A", "Y"]}
    assert "Y among them" in refusal(
        claims_values(cohort=COHORT | {"enrollment": {"medical_coverage": "A"}})
    )
