"""The columns that a site's people are reduced to, shared by the Spark and in-memory paths. No Spark."""

from sentinel_spark.methods import methods_of
from sentinel_spark.methods.base import ELAPSED, TIEBREAK, Period
from sentinel_spark.methods.strata import SEEN
from sentinel_spark.study.model import Study

MONTH = "entry month"
SEPARATOR = "\x1f"
"""Between the seed, site and person in the text whose MD5 gives TIEBREAK its first 15 hex digits."""


def stratum_columns(study: Study) -> dict[str, str]:
    """Analysis -> the column of its stored strata."""
    keeping = [name for name, method in methods_of(study).items() if method.keeps_strata]
    return {name: f"stratum {index}" for index, name in enumerate(keeping)}


def historical_periods(study: Study) -> list[Period]:
    return sorted({period for method in methods_of(study).values() if (period := method.historical_period)})


def cell_keys(study: Study) -> list[str]:
    """People who agree in all of these are one cell. Each column that no analysis needs would only split cells."""
    methods, strata = methods_of(study).values(), list(stratum_columns(study).values())
    optional = {
        "time": study.time_to_event,
        "counted": bool(strata),
        SEEN: bool(strata) and study.time_to_event,
        ELAPSED: any(method.needs_history for method in methods),
        TIEBREAK: any(method.needs_people for method in methods),
    }
    wanted = [column for column, needed in optional.items() if needed]
    return ["entry_look", MONTH, "exposed", "event", *study.covariates, *strata, *wanted]
