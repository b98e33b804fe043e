"""OMOP sites whose visits, supplies and vocabulary are as real ones have them."""

import pytest

from sentinel_spark.errors import InputError
from sentinel_spark.inputs import notes
from tests.cohort.tiny import STUDY, build, omop, rows, study_of

ANCESTORS = "ancestor_concept_id,descendant_concept_id"
# Everyone has the outcome in a visit of their own. 7001 and 7002 stand for concepts that only a
# vocabulary knows.
VISITS = {
    "condition_occurrence": rows(
        "person_id,condition_concept_id,condition_start_date,visit_occurrence_id",
        "{0},301,2019-03-02,{0}",
        6,
    ),
    "visit_occurrence": """
        person_id,visit_occurrence_id,visit_concept_id,visit_start_date
        1,1,8717,2019-03-02
        2,2,8870,2019-03-02
        3,3,7001,2019-03-02
        4,4,7002,2019-03-02
        5,5,0,2019-03-02
        6,6,9202,2019-03-02
        6,7,7001,2019-02-02
    """,
    "person": "person_id,year_of_birth,gender_concept_id\n1,1950,8532\n2,1900,0\n3,0,8551",
}
DRUGS = """
    person_id,drug_concept_id,drug_exposure_start_date,drug_exposure_end_date,days_supply
    1,101,2019-03-01,,
    2,101,2019-03-01,2099-12-31,0
    3,101,2019-03-01,2019-03-10,
    4,101,2019-03-01,2019-02-01,
    5,101,2019-03-01,,27
    5,101,2019-03-01,2019-02-01,
"""


@pytest.fixture(scope="module")
def cohort(spark, tmp_path_factory):
    sites = {
        "vocabulary": omop(
            6, **VISITS, concept_ancestor=f"{ANCESTORS}\n9201,7001\n9202,7001\n9202,7002\n101,101"
        ),
        "header_only": omop(6, **VISITS, concept_ancestor=ANCESTORS),
        "supplies": omop(6, **VISITS, drug_exposure=DRUGS),
    }
    study = study_of(
        tmp_path_factory.mktemp("omop"),
        sites,
        codes=STUDY["codes"] | {"outcome": {"dx": {"omop": [301]}, "settings": ["IP", "ED"]}},
        covariates={"age": {}, "sex": {}, "stays": {"encounters": "IP"}},
        follow_up={"on_treatment": {}},
    )
    return build(spark, study)


def test_visits_roll_up_through_their_ancestors(cohort):
    assert cohort.events("vocabulary") == [1, 2, 3]
    assert cohort.column("vocabulary", "stays")[6] == 1
    assert cohort.noted("vocabulary", notes.IN_UNKNOWN_VISIT, notes.UNKNOWN_VISIT) == [1, 1]


def test_common_visits_are_known_without_ancestors_and_the_rest_counted(cohort):
    assert cohort.events("header_only") == [1, 2]
    assert cohort.noted("header_only", notes.IN_UNKNOWN_VISIT, notes.UNKNOWN_VISIT) == [3, 4]


def test_concepts_that_match_without_descendants_are_noted(cohort):
    assert cohort.noted("header_only", notes.NO_ANCESTORS, notes.UNLISTED_CONCEPTS) == [1, 0]
    assert cohort.noted("vocabulary", notes.NO_ANCESTORS, notes.UNLISTED_CONCEPTS) == [0, 2]


def test_an_exposure_with_no_supply_and_no_end_supplies_one_day(cohort):
    assert cohort.column("supplies", "event", "follow_up_days") == {
        1: (1, 1),
        2: (1, 1),
        3: (0, 10),
        5: (0, 27),
    }
    assert cohort.noted("supplies", notes.ONE_DAY, notes.SUPPLY_FROM_END, notes.NO_SUPPLY) == [
        2,
        1,
        2,
    ]


def test_a_placeholder_year_of_birth_is_missing(cohort):
    people = cohort.column("vocabulary", "age", "sex")
    assert [people[person] for person in (1, 2, 3)] == [(68, "F"), (None, "U"), (None, "U")]
    assert cohort.noted("vocabulary", notes.PLACEHOLDER, notes.OTHER_GENDER) == [2, 1]


def test_overlaps_through_descendants_are_refused(spark, tmp_path):
    study = study_of(
        tmp_path,
        {"s": omop(1, concept_ancestor=f"{ANCESTORS}\n900,101\n101,555\n201,555")},
        codes=STUDY["codes"] | {"drug_class": {"rx": {"omop": [900]}}},
        covariates={
            "on_entry": {"codes": "drug_class", "window": [-183, 0]},
            "before": {"codes": "drug_class"},
        },
    )
    with pytest.raises(InputError) as caught:
        build(spark, study)
    arms, covariate = str(caught.value).splitlines()
    assert arms.endswith("share the code rx omop 555, through descendants at the site s")
    assert covariate.startswith("covariates.on_entry: holds the study drug (rx omop 101,")
