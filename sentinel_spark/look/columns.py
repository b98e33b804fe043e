"""The columns that a site's people are reduced to, shared by the Spark and in-memory paths. No Spark."""

from sentinel_spark.adjustment.calendar import ENTRY_DAY
from sentinel_spark.adjustment.stored_strata import SEEN
from sentinel_spark.methods import methods_of
from sentinel_spark.methods.base import TIEBREAK, Period
from sentinel_spark.study.model import Study

SEPARATOR = "\x1f"
"""Between the seed and person in the text whose MD5 gives TIEBREAK its first 15 hex digits."""
NEVER_SEEN = -1
"""SEEN for a person who is new at this look. It cannot be 0, since the entry day may be at risk."""


def stratum_columns(study: Study) -> dict[str, str]:
    """Analysis -> the column of its stored strata."""
    keeping = [name for name, method in methods_of(study).items() if method.keeps_strata]
    return {name: f"stratum {index}" for index, name in enumerate(keeping)}


def score_columns(study: Study) -> dict[str, str]:
    """Analysis -> the column of its stored logits."""
    keeping = [name for name, method in methods_of(study).items() if method.keeps_scores]
    return {name: f"logit {index}" for index, name in enumerate(keeping)}


def historical_periods(study: Study) -> list[Period]:
    return sorted(
        {period for method in methods_of(study).values() if (period := method.historical_period)}
    )


def cell_keys(study: Study) -> list[str]:
    """People who agree in all of these are one cell. Each column that no analysis needs would only split cells.

    `time` and SEEN are in days from entry.
    """
    stored = [*stratum_columns(study).values(), *score_columns(study).values()]
    optional = {
        "time": study.time_to_event,
        "counted": bool(stored),
        SEEN: bool(stored) and study.time_to_event,
        TIEBREAK: any(method.needs_people for method in methods_of(study).values()),
    }
    wanted = [column for column, needed in optional.items() if needed]
    return ["entry_look", ENTRY_DAY, "exposed", "event", *study.covariates, *stored, *wanted]
