"""Cohorts whose members are known beforehand."""

from pathlib import Path

import pandas as pd
import pytest
from lifelines import CoxPHFitter

from sentinel_spark.inputs.study_file import load_study
from tests.cohort.tiny import build_cohort

RULES = Path(__file__).parent.parent / "fixtures" / "claims_rules"


def first_look(spark, path):
    study = load_study(path)
    cohort = build_cohort(spark, study, dict.fromkeys(study.site_names, study.cutoffs[1]))
    people = cohort.people.toPandas()
    return cohort, people


def test_one_person_for_each_edge_of_the_rules(spark):
    cohort, people = first_look(spark, RULES / "study.yaml")
    expected = pd.read_csv(RULES / "expected.csv", dtype=str)
    assert sorted(people[expected.columns].astype(str).values.tolist()) == sorted(
        expected.values.tolist()
    )
    # people.csv: 9 fails the washout, 8 has both arms, 13, 15 and 17 enrollment, 20 and 21 age, 25
    # the exclusion, and 33 has no follow-up.
    assert cohort.attrition["people"].tolist() == [35, 35, 34, 33, 30, 28, 27, 26]
    assert dict(zip(cohort.notes["note"], cohort.notes["count"], strict=True)) == {
        "Enrollment spans without both medical and drug coverage (set aside)": 1,
        "People with claims that match the study's codes but no covered enrollment": 1,
        "Records of either arm without a positive supply (set aside)": 1,
    }
    assert sorted(cohort.inputs["one"]) == [
        "death",
        "demographic",
        "diagnosis",
        "dispensing",
        "enrollment",
    ]


def test_eunomia_gives_the_published_cohort(spark, shared):
    _, people = first_look(spark, shared / "cases/eunomia/study.yaml")
    expected = pd.read_csv(shared / "cases/eunomia/expected.csv").iloc[0]
    arms = people.groupby("exposed")["event"].agg(["size", "sum"])
    assert arms.loc[1].tolist() == [expected.n_exposed, expected.events_exposed]
    assert arms.loc[0].tolist() == [expected.n_comparator, expected.events_comparator]
    fit = CoxPHFitter().fit(
        people[["follow_up_days", "event", "exposed"]], "follow_up_days", "event"
    )
    assert fit.hazard_ratios_["exposed"] == pytest.approx(expected.estimate, rel=1e-5)
    assert fit.standard_errors_["exposed"] == pytest.approx(expected.std_error, rel=1e-5)
