"""An invented cohort from before the study's start."""

import pandas as pd

HISTORICAL = {"start": "2018-01-01", "end": "2019-12-31"}


def with_history(cohort, past):
    earlier = past.assign(
        entry_date=past["entry_date"] - pd.Timedelta(days=730),
        person_id="earlier-" + past["person_id"],
    )
    return pd.concat(
        [cohort.assign(entry_date=pd.to_datetime(cohort["entry_date"])), earlier], ignore_index=True
    )
