from datetime import date

import pandas as pd
import pytest

from sentinel_spark.cohort.from_file import cohort_at_cutoff
from sentinel_spark.inputs.cohort_file import prepare_cohort, read_cohort
from sentinel_spark.inputs.study_file import load_study, study_from_dict
from sentinel_spark.pipeline.check import check_data
from tests.cohort.tiny import build_cohort
from tests.study.examples import cohort_values

CUTOFFS = {"a": date(2012, 3, 31), "empty": date(2012, 3, 31)}
COLUMNS = ["person_id", "entry_date", "event", "follow_up_days"]


def at_cutoff(follow_up, rows):
    study = study_from_dict(cohort_values(follow_up=follow_up))
    frame = pd.DataFrame(rows, columns=COLUMNS).assign(site="a", exposed=1)
    frame = prepare_cohort(study, pd.concat([frame, frame.assign(site="not asked for")]))
    people, attrition = cohort_at_cutoff(study, frame, CUTOFFS)
    left = attrition.groupby("site")["people"].agg(list).to_dict()
    return people[["person_id", "event", "follow_up_days"]].values.tolist(), left


def test_time_to_event():
    people, left = at_cutoff(
        {"max_days": 60},
        [
            ("before the start", "2011-12-31", 1, 5),
            ("event on the last day", "2012-01-01", 1, 60),
            ("event after max_days", "2012-01-01", 1, 61),
            ("event on the cutoff", "2012-03-30", 1, 1),
            ("event after the cutoff", "2012-03-30", 1, 2),
            ("enters on the cutoff", "2012-03-31", 0, 9),
            ("no follow-up", "2012-02-01", 1, 0),
            ("enters later", "2012-04-01", 0, 9),
        ],
    )
    assert people == [
        ["event on the last day", 1, 60],
        ["event after max_days", 0, 60],
        ["event on the cutoff", 1, 1],
        ["event after the cutoff", 0, 1],
    ]
    assert left == {"a": [8, 7, 6, 4], "empty": [0, 0, 0, 0]}


def test_a_risk_window():
    rows = [
        ("complete", "2012-03-21", 0, 8),
        ("early event, window still open", "2012-03-22", 1, 7),
    ]
    assert at_cutoff({"window": [7, 10]}, rows) == (
        [["complete", 0, 8]],
        {"a": [2, 2, 2, 1], "empty": [0] * 4},
    )


@pytest.mark.parametrize("name", ["bleeds", "deaths"])
def test_the_stroke_trial_has_the_expected_counts(shared, name):
    study = load_study(shared / f"cases/ist/{name}.yaml")
    frame = read_cohort(study)
    for row in (
        pd.read_csv(shared / f"cases/ist/{name}.expected.csv")
        .query("analysis == 'gee'")
        .itertuples()
    ):
        people, _ = cohort_at_cutoff(
            study, frame, dict.fromkeys(frame["site"], study.cutoffs[row.look])
        )
        counts = people.groupby("exposed")["event"].agg(["size", "sum"]).values.tolist()
        assert counts == [
            [row.n_comparator, row.events_comparator],
            [row.n_exposed, row.events_exposed],
        ]


@pytest.fixture
def study(tmp_path):
    (tmp_path / "cohort.csv").write_text(
        "site,person_id,entry_date,exposed,event,follow_up_days,bmi,sex,flag\n"
        "a,1,2012-01-01,1,1,5,21.5,F,1\na,2,2012-01-02,1,0,9,,,0\n"
        "a,3,2012-01-02,1,0,9,20,f,0\nb,1,2015-01-01,0,0,9,20,F,1\n"
    )
    data = {"model": "cohort", "path": "cohort.csv", "sites": ["a", "b"]}
    return study_from_dict(
        cohort_values(data=data, covariates={"bmi": {}, "sex": {}, "flag": {}}), tmp_path
    )


@pytest.mark.both_engines
def test_a_cohort_file_in_spark(spark, study, configure):
    configure(
        {
            "spark.sql.session.timeZone": "America/Los_Angeles",
            "spark.sql.execution.arrow.pyspark.enabled": "false",
        }
    )
    cohort = build_cohort(spark, study, {"a": date(2012, 1, 8)})
    assert sorted(map(tuple, cohort.people.collect()))[:2] == [
        ("a", "1", date(2012, 1, 1), 1, 1, 5, 21.5, "F", 1.0),
        ("a", "2", date(2012, 1, 2), 1, 0, 6, None, None, 0.0),
    ]
    assert cohort.notes.values.tolist() == [
        ["a", "People with no value of bmi", 1],
        ["a", "People with no value of sex", 1],
        ["a", "Rows of the file whose sex differed in letter case or spaces (merged)", 1],
    ]
    nobody = build_cohort(spark, study, {"b": date(2012, 1, 8)})
    assert (nobody.people.count(), nobody.people.dtypes) == (0, cohort.people.dtypes)


def test_checking_a_cohort_file(study, tmp_path):
    found = check_data(study, lambda: pytest.fail("Spark was started"))
    values = found.quality.set_index(["site", "check"])["value"]
    assert [values["a", check] for check in ("rows", "dates", "events, exposed")] == [
        "3",
        "2012-01-01 to 2012-01-02",
        "1",
    ]
    assert values["a", "People with no value of bmi"] == "1"
    assert found.continuous == ["bmi"]
    assert [problem[:27] for problem in found.problems] == ["the comparator arm is empty"]
    assert check_data(study, pytest.fail, ["a"]).problems == []
    (tmp_path / "cohort.csv").write_text("site,entry_date\n")
    assert len(check_data(study, pytest.fail).problems) == 6
