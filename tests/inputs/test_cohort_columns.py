"""What a cohort's arms, events and days may be written as, and what is never guessed."""

from datetime import date

import numpy as np
import pandas as pd
import pytest

from sentinel_spark.cohort.from_file import cohort_notes
from sentinel_spark.errors import InputError
from sentinel_spark.inputs.cohort_file import prepare_cohort
from sentinel_spark.inputs.study_file import study_from_dict
from tests.study.examples import cohort_values


def prepared(columns, labels=None, follow_up=None):
    """Three people, with `columns` in place of the usual ones; and the notes on them."""
    study = study_from_dict(
        cohort_values(
            covariates={},
            labels=labels or {},
            follow_up=follow_up or {"max_days": 90},
            start="2012-01-01",
        )
    )
    usual = {
        "entry_date": "2012-02-01",
        "exposed": [1, 0, 0],
        "event": [0, 1, 0],
        "follow_up_days": 9,
    }
    frame = prepare_cohort(study, pd.DataFrame(usual | columns))
    pd.testing.assert_frame_equal(prepare_cohort(study, frame), frame)
    notes = cohort_notes(study, frame, frame, {"all": date(2013, 1, 1)})
    return frame, dict(zip(notes["note"], notes["count"], strict=True))


def test_a_file_without_sites_is_one_site():
    frame, notes = prepared({})
    assert set(frame["site"]) == {"all"}
    assert notes == {"Rows of a file without a site column (taken as one site)": 3}


@pytest.mark.parametrize(
    ("labels", "columns"),
    [
        ({"exposed": "RHC", "comparator": "No RHC"}, {"exposed": ["RHC", "No RHC", "no rhc "]}),
        ({"exposed": "RHC", "comparator": "No RHC"}, {"exposed": ["Yes", "No", "0"]}),
        ({"exposed": 1, "comparator": 2}, {"exposed": [1, 2, 2]}),
        ({"exposed": 2, "comparator": 1}, {"exposed": [2.0, 1.0, 1.0]}),
        ({"exposed": "No", "comparator": "Yes"}, {"exposed": ["No", "Yes", "Yes"]}),
        ({"outcome": "Dead"}, {"event": ["Alive", "Dead", "Alive"]}),
        ({"event": 2, "no_event": 1}, {"event": [1, 2, 1]}),
        ({"event": 1, "no_event": 2}, {"event": ["2", "1", "2"]}),
        ({"event": 1}, {"event": [2, 1, 2]}),
    ],
)
def test_arms_and_events_under_the_studys_labels(labels, columns):
    frame, _ = prepared(columns, labels)
    assert frame[["exposed", "event"]].to_numpy().tolist() == [[1, 0], [0, 1], [0, 0]]


@pytest.mark.parametrize(
    ("labels", "columns", "message"),
    [
        ({}, {"exposed": [1, 2, 2]}, r"name any others as `labels.exposed`.*data row 2, 3"),
        (
            {"exposed": 2, "comparator": 1},
            {"exposed": [1, 0, 0]},
            r"must be the study's.*data row 2, 3",
        ),
        ({"exposed": "A", "comparator": "B"}, {"exposed": ["A", "B", "C"]}, "data row 3"),
        ({"exposed": "A", "comparator": "a"}, {"exposed": ["A", "a", "a"]}, "are the same"),
        ({"outcome": "Dead"}, {"event": ["Alive", "Dead", "Lost"]}, "data row 1, 3"),
        ({"outcome": "Dead"}, {"event": ["Alive", "Dead", "NA"]}, "data row 3"),
        ({}, {"follow_up_days": [9, 9, None]}, r"values are missing.*data row 3"),
    ],
)
def test_labels_and_days_are_never_guessed(labels, columns, message):
    with pytest.raises(InputError, match=message):
        prepared(columns, labels)


def test_part_of_a_day_is_the_day_in_progress():
    frame, notes = prepared({"follow_up_days": ["0.25", "30.0000000001", "12.5"]})
    assert frame["follow_up_days"].tolist() == [1, 30, 13]
    assert [count for note, count in notes.items() if "fraction" in note] == [2]


def test_only_people_without_an_event_may_have_blank_days_in_a_risk_window():
    frame, notes = prepared({"follow_up_days": [None, 3, None]}, follow_up={"window": [1, 21]})
    assert frame["follow_up_days"].tolist() == [21, 3, 21]
    assert [count for note, count in notes.items() if "blank" in note] == [2]
    with pytest.raises(InputError, match=r"missing for people with an event.*data row 2\)"):
        prepared({"follow_up_days": np.nan}, follow_up={"window": [1, 21]})
