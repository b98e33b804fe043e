"""What exports put in SCDM columns.

Each site has one kind of oddity, and one run reads them all.
"""

import pytest

from sentinel_spark.cohort.tables import EARLY_EVENTS
from sentinel_spark.inputs import notes
from tests.cohort.tiny import STUDY, A, B, build, rows, scdm, study_of

STATIN = "33333333301"
SITES = {
    "reversals": {
        "dispensing": f"""
            PatID,RxDate,NDC,RxSup,RxAmt
            1,2019-03-01,{A},30,30
            1,2019-03-01,{A},-30,-30
            2,2019-03-01,{A},30,30
            2,2019-03-01,{A},-30,-30
            2,2019-03-01,{A},30,30
            3,2019-03-01,{A},30,30
            3,2019-03-01,{A},-10,-10
            3,2019-03-02,{A},-30,-30
            4,2019-02-01,{B},30,30
            4,2019-02-01,{B},30,-30
            4,2019-03-01,{A},7.5,a bottle
            5,2019-03-01,{A},999,30
            5,2019-02-01,{STATIN},30,30
            5,2019-02-01,{STATIN},-30,-30
            6,2019-03-01,{A},30,30
            6,2019-02-01,{STATIN},30,30
            6,2019-02-01,33333333302,-30,-30
        """,
    },
    "years": {
        "demographic": (
            "PatID,Birth_Date,Sex\n1,1941,F\n2,2008.0,F\n3,1950-02,F\n4,195004,F\n5,9999,F\n6,0,F"
        )
    },
    "day_counts": {"demographic": "PatID,Birth_Date,Sex\n1,1941,F\n2,-3653,F\n3,10958,F\n4,0,F"},
    "placeholders": {
        "demographic": """
            PatID,Birth_Date,Sex
            1,0001-01-01,F
            2,1900-01-01,F
            3,0000-00-00,F
            4,1890-05-05,F
            5,1960-01-01,F
        """,
        "death": """
            PatID,DeathDt,Confidence
            1,0,
            2,1900-01-01,
            3,1970-01-01,
            4,9999-12-31,
            5,2019-03-11,P
            6,2018-01-01,E
        """,
        "enrollment": rows(
            "PatID,Enr_Start,Enr_End,MedCov,DrugCov", "{},2014-01-01,9999-12-31,Y,Y", 6
        )
        + "\n7,1753-01-01,2020-12-31,Y,Y",
        "diagnosis": "PatID,ADate,EncType,DX,Dx_Codetype\n1,1899-12-30,ED,T783XXA,10",
    },
    "missing": {
        "enrollment": scdm(7)["enrollment"] + "\nNULL,2014-01-01,2020-12-31,Y,Y",
        "dispensing": rows("PatID,RxDate,NDC,RxSup,RxAmt", "{},2019-03-01," + A + ",30,", 7)
        + f"\nNULL,2019-03-01,{A},30,",
        "diagnosis": """
            PatID,ADate,EncType,DX,Dx_Codetype
            1,2019-03-11,NULL,T783XXA,10
            2,2019-03-11,ED,T783XXA,NULL
            3,2019-03-11,ED,T783XXA,UN
            4,2019-03-11,ED,NULL,NULL
            5,2019-02-11,ED,NULL,10
            6,2019-02-11,ED,N189,10
        """,
        "encounter": """
            PatID,ADate,EncType,EncounterID
            1,2019-01-11,IP,NULL
            1,2019-01-25,IP,None
            1,2019-02-15,IP,NULL
            2,2019-01-11,IP,0
            2,2019-01-25,IP,0
            3,2019-01-11,IP,stay
            3,2019-01-11,Inpatient,stay
        """,
    },
    "spellings": {
        "diagnosis": """
            PatID,ADate,EncType,DX,Dx_Codetype
            1,2019-03-11,ED,T783XXA,0
            2,2019-03-11,ED,T783XXA,icd-10-cm
            3,2019-03-11,Emergency,9951,9
            4,2019-03-11,ED,9951,ICD10CM
            5,2019-03-11,EI,T783XXA,10
            6,2019-03-11,21,T783XXA,10
            7,2019-03-01,ED,T783XXA,10
            7,2019-03-11,ED,XA0GH,READ
        """,
    },
}
USUAL = {
    "dispensing": rows("PatID,RxDate,NDC,RxSup,RxAmt", "{},2019-03-01," + A + ",30,30", 7),
    "demographic": "PatID,Birth_Date,Sex",
    "encounter": "PatID,ADate,EncType,EncounterID",
}


@pytest.fixture(scope="module")
def cohort(spark, tmp_path_factory):
    codes = STUDY["codes"] | {
        "statin": {"rx": {"ND": ["333333333*"]}},
        "kidney": {"dx": {"10": ["N*"]}},
    }
    codes["outcome"] = codes["outcome"] | {"settings": ["IP", "ED"]}
    covariates = {
        "age": {},
        "statin": {"codes": "statin"},
        "kidney": {"codes": "kidney"},
        "stays": {"encounters": "IP"},
    }
    sites = {site: scdm(7, **USUAL | tables) for site, tables in SITES.items()}
    follow_up = {"on_treatment": {}, "max_days": 100}
    folder = tmp_path_factory.mktemp("awkward")
    return build(
        spark, study_of(folder, sites, codes=codes, covariates=covariates, follow_up=follow_up)
    )


def test_a_reversal_cancels_one_fill_of_its_code_day_and_size(cohort):
    days_and_statin = {2: (30, 0), 3: (30, 0), 4: (8, 0), 5: (100, 0), 6: (30, 1)}
    assert cohort.column("reversals", "follow_up_days", "statin") == days_and_statin
    assert cohort.noted("reversals", notes.REVERSED, notes.NO_SUPPLY) == [4, 2]
    assert cohort.noted("reversals", notes.LONG_SUPPLY, notes.PART_OF_A_DAY) == [1, 1]


def test_a_column_of_years_is_not_one_of_day_counts(cohort):
    assert cohort.column("years", "age") == {1: 77, 2: 10, 3: 69, 4: 68, 5: None, 6: None, 7: None}
    assert cohort.noted("years", notes.BIRTH_YEAR, notes.PLACEHOLDER) == [4, 2]
    assert cohort.column("day_counts", "age") == {
        1: 53,
        2: 69,
        3: 29,
        4: 59,
        5: None,
        6: None,
        7: None,
    }
    assert cohort.noted("day_counts", notes.BIRTH_YEAR, notes.PLACEHOLDER) == [0, 0]


def test_a_placeholder_date_is_missing(cohort):
    age_and_days = {1: (None, 30), 2: (None, 30), 3: (None, 30), 4: (None, 30), 5: (59, 10)}
    assert cohort.column("placeholders", "age", "follow_up_days") == age_and_days
    assert cohort.noted("placeholders", notes.PLACEHOLDER, notes.TOO_OLD, notes.UNDATED_DEATH) == [
        7,
        1,
        4,
    ]
    assert cohort.noted("placeholders", notes.PLACEHOLDER_SET_ASIDE, notes.STILL_OPEN) == [2, 6]
    assert cohort.noted("placeholders", notes.POOR_DEATH, notes.DEAD_AT_ENTRY) == [1, 1]


def test_null_is_no_person_encounter_setting_or_code(cohort):
    event_stays_kidney = {1: (0, 3, 0), 2: (0, 2, 0), 3: (0, 1, 0), 6: (0, 0, 1)} | dict.fromkeys(
        [4, 5, 7], (0, 0, 0)
    )
    assert cohort.column("missing", "event", "stays", "kidney") == event_stays_kidney
    assert cohort.noted("missing", notes.NO_PERSON, notes.NO_SETTING, notes.UNTYPED) == [2, 1, 2]
    assert cohort.noted("missing", notes.NO_ENCOUNTER_ID) == [2]


def test_code_types_and_settings_in_their_usual_spellings(cohort):
    assert cohort.events("spellings") == [1, 2, 3]
    assert cohort.noted("spellings", notes.RESPELLED_TYPE, notes.RESPELLED_SETTING) == [3, 1]
    assert cohort.noted("spellings", notes.ADMITTED_FROM_ED, notes.UNKNOWN_SETTING) == [1, 1]


def test_an_outcome_on_the_entry_day_is_counted_by_default(cohort):
    assert cohort.column("spellings", "event", "follow_up_days")[7] == (0, 30)
    assert cohort.noted("spellings", EARLY_EVENTS) == [1]
