"""Spark's cohort equals the plain-Python reference's, person by person and rule by rule."""

from datetime import date

import pytest

from sentinel_spark.inputs.study_file import study_from_dict
from tests.cohort import reference
from tests.cohort.tiny import build_cohort

CUTOFFS = {"early": date(2012, 7, 15), "late": date(2013, 1, 31)}
ON_TREATMENT = {"on_treatment": {"gap_days": 6, "extension_days": 3}, "max_days": 100}


def compare(spark, folder, values, vaccine):
    # Both sites use the same ids, for different people.
    people = {site: reference.invent(seed, 1200, vaccine) for seed, site in enumerate(CUTOFFS)}
    for site in people:
        reference.write_csv(people[site], folder / site)
    study = study_from_dict(
        values | {"data": {"model": "scdm", "sites": {site: site for site in people}}}, folder
    )
    cohort = build_cohort(spark, study, CUTOFFS)
    rows = cohort.people.collect()
    for site, cutoff in CUTOFFS.items():
        expected = [reference.expected_row(person, values, cutoff) for person in people[site]]
        members = sorted(row for _, row in expected if row)
        assert sorted(tuple(row)[1:] for row in rows if row.site == site) == members
        left = cohort.attrition[cohort.attrition["site"] == site]
        assert left["people"].tolist() == [
            sum(passed >= step for passed, _ in expected) for step in left["step"]
        ]
        assert len({row[2:4] for row in members}) == 4, (
            "both arms need people with and without events"
        )
    return cohort


@pytest.mark.both_engines
def test_drugs_on_treatment(spark, tmp_path):
    cohort = compare(
        spark, tmp_path, reference.study_values(False, follow_up=ON_TREATMENT), vaccine=False
    )
    assert cohort.people.dtypes == [
        *[("site", "string"), ("person_id", "string"), ("entry_date", "date")],
        *[("exposed", "int"), ("event", "int"), ("follow_up_days", "int")],
        *[("age", "double"), ("sex", "string"), ("year", "string"), ("diabetes", "double")],
        *[("ever_diabetes", "double"), ("acute", "double"), ("charlson", "double")],
    ]


def test_drugs_whatever_the_treatment(spark, tmp_path):
    values = reference.study_values(False, follow_up={"max_days": 90})
    values["cohort"] |= {"washout_days": 0, "require": [{"codes": "diabetes", "window": [-200, 0]}]}
    compare(spark, tmp_path, values, vaccine=False)


@pytest.mark.both_engines
def test_vaccines_under_other_session_settings(spark, tmp_path, configure):
    configure(
        {
            "spark.sql.ansi.enabled": "false",
            "spark.sql.session.timeZone": "Pacific/Kiritimati",
            "spark.sql.caseSensitive": "true",
            "spark.sql.execution.arrow.pyspark.enabled": "false",
            "spark.sql.adaptive.enabled": "false",
        }
    )
    compare(spark, tmp_path, reference.study_values(True), vaccine=True)


@pytest.mark.parametrize(
    ("birth", "day", "months"),
    [
        ("2011-01-31", "2011-02-28", 0),
        ("2011-01-31", "2011-03-01", 1),
        ("2008-02-29", "2009-03-01", 12),
    ],
)
def test_the_reference_counts_completed_months(birth, day, months):
    assert reference._months(date.fromisoformat(birth), date.fromisoformat(day)) == months
