"""Which of the things that `check` counts come to the reader as findings."""

import pandas as pd

from sentinel_spark.inputs import notes
from sentinel_spark.inputs.study_file import study_from_dict
from sentinel_spark.pipeline.findings import ADVICE, COHORT, data_findings, study_findings
from tests.study import examples


def test_rows_that_the_study_uses_always_count_and_others_from_one_in_a_hundred():
    unread = f"{notes.UNREAD_COLUMNS}: DX2 in diagnosis"
    quality = pd.DataFrame(
        [
            ("north", "diagnosis", notes.ROWS, "1000"),
            ("north", "diagnosis", notes.NO_CODE, "9"),
            ("north", "diagnosis", notes.PLACEHOLDER, "500"),
            ("north", COHORT, notes.PLACEHOLDER, "1"),
            ("north", COHORT, notes.REVERSED, "70"),
            ("north", COHORT, notes.ONE_DAY, "70"),
            ("south", "diagnosis", notes.ROWS, "1000"),
            ("south", "diagnosis", notes.NO_CODE, "10"),
            ("south", "diagnosis", notes.DUPLICATES, "0"),
            ("south", COHORT, notes.PLACEHOLDER, "2"),
            ("south", COHORT, unread, "1"),
        ],
        columns=["site", "table", "check", "value"],
    )
    assert list(data_findings(study_from_dict(examples.claims_values()), quality)) == [
        f"{unread} [south: 1]. {ADVICE[notes.UNREAD_COLUMNS]}",
        f"Rows with no code or code type [south, diagnosis: 10 of 1,000]. {ADVICE[notes.NO_CODE]}",
        f"{notes.PLACEHOLDER} [north: 1; south: 2]. {ADVICE[notes.PLACEHOLDER]}",
    ]


def test_choices_in_a_study_that_defeat_it():
    def findings(first_day, drug_coverage):
        rules = {
            "exclude": {"codes": "outcome", "window": [-9, 0]},
            "enrollment": {"drug_coverage": drug_coverage},
        }
        follow_up = {"max_days": 9, "first_day": first_day}
        return list(
            study_findings(
                study_from_dict(
                    examples.claims_values(cohort=examples.COHORT | rules, follow_up=follow_up)
                )
            )
        )

    assert findings(first_day=1, drug_coverage=True) == []
    coverage, day_0 = findings(first_day=0, drug_coverage=False)
    assert "`a` has dispensings" in coverage and "End its window on day -1" in day_0
