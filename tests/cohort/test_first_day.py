"""The first day at risk. Everyone enters on 1 March 2019, the first day of the study."""

import pytest

from sentinel_spark.cohort.tables import EARLY_EVENTS
from tests.cohort.tiny import build, scdm, study_of

CLAIMS = scdm(
    7,
    diagnosis="""
        PatID,ADate,EncType,DX,Dx_Codetype
        1,2019-03-01,ED,T783XXA,10
        2,2019-03-01,ED,T783XXA,10
        2,2019-03-03,ED,T783XXA,10
        2,2019-03-04,ED,T783XXA,10
        3,2019-03-02,ED,T783XXA,10
        4,2019-03-01,ED,T783XXA,10
        7,2019-02-28,ED,T783XXA,10
        99,2019-03-01,ED,T783XXA,10
    """,
    death="""
        PatID,DeathDt
        4,2019-03-01
        5,2019-03-03
        6,2019-03-04
    """,
)


@pytest.mark.parametrize(
    ("first_day", "event_and_days", "early"),
    [
        (0, {1: (1, 0), 2: (1, 0), 3: (1, 1), 4: (1, 0), 5: (0, 2), 6: (0, 3), 7: (0, 100)}, None),
        (3, {1: (0, 100), 2: (1, 3), 3: (0, 100), 6: (0, 3), 7: (0, 100)}, 4),
    ],
)
def test_outcomes_count_from_the_first_day(spark, tmp_path, first_day, event_and_days, early):
    follow_up = {"max_days": 100, "first_day": first_day}
    cohort = build(
        spark, study_of(tmp_path, {"s": CLAIMS}, start="2019-03-01", follow_up=follow_up)
    )
    assert cohort.column("s", "event", "follow_up_days") == event_and_days
    assert cohort.notes.get(("s", EARLY_EVENTS)) == early
