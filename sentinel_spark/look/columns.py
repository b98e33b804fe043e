"""The columns that a site's people are reduced to, on Spark and in memory alike. No Spark."""

from sentinel_spark.methods import methods_of
from sentinel_spark.methods.base import Period
from sentinel_spark.stats.cells import ENTRY_DAY, TIEBREAK
from sentinel_spark.study.model import Study

SEPARATOR = "\x1f"
"""Between the seed and person in the text whose MD5 gives TIEBREAK its first 15 hex digits."""
NEVER_STORED = 0
"""The `entry_look` of a person whom no earlier look has stored."""


def stratum_columns(study: Study) -> dict[str, str]:
    """Analysis -> the column of its stored strata."""
    keeping = [name for name, method in methods_of(study).items() if method.keeps_strata]
    return {name: f"stratum {index}" for index, name in enumerate(keeping)}


def score_columns(study: Study) -> dict[str, str]:
    """Analysis -> the column of its stored logits."""
    keeping = [name for name, method in methods_of(study).items() if method.keeps_scores]
    return {name: f"logit {index}" for index, name in enumerate(keeping)}


def historical_periods(study: Study) -> list[Period]:
    periods = {method.historical_period for method in methods_of(study).values()}
    return sorted(period for period in periods if period)


def needs_tiebreak(study: Study) -> bool:
    return any(method.needs_people for method in methods_of(study).values())


def stored_columns(study: Study) -> list[str]:
    """What a look stores of a person, for the next to build on."""
    kept = [*stratum_columns(study).values(), *score_columns(study).values()]
    return ["entry_look", "counted", *kept]


def cell_keys(study: Study) -> list[str]:
    """People who agree in all of these may be given to `site_work` as one row."""
    keys = [ENTRY_DAY, "exposed", "event", *study.covariates, *stored_columns(study)]
    if study.time_to_event:
        keys.append("follow_up_days")
    if needs_tiebreak(study):
        keys.append(TIEBREAK)
    return keys
