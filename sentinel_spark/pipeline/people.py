"""A look's people beside what earlier looks stored of them, in Spark."""

from collections.abc import Mapping
from datetime import date

from pyspark.sql import Column, DataFrame, Window
from pyspark.sql import functions as F

from sentinel_spark.adjustment.calendar import ENTRY_DAY
from sentinel_spark.adjustment.stored_strata import SEEN, UNASSIGNED
from sentinel_spark.look.columns import (
    NEVER_SEEN,
    SEPARATOR,
    cell_keys,
    score_columns,
    stratum_columns,
)
from sentinel_spark.methods.base import TIEBREAK
from sentinel_spark.store.packets import Summary
from sentinel_spark.study.covariates import MISSING_LEVEL
from sentinel_spark.study.model import Study

KEYS, CELL = "_keys", "_cell"
_PERSON = ["site", "person_id"]


def text_covariates(study: Study, people: DataFrame) -> dict[str, bool]:
    types = dict(people.dtypes)
    return {name: types[name] == "string" for name in study.covariates}


def latest_rows(stored: DataFrame) -> DataFrame:
    """Each person's row from the last look that had them."""
    recency = F.row_number().over(Window.partitionBy(*_PERSON).orderBy(F.col("look").desc()))
    return stored.withColumn("_recency", recency).where(F.col("_recency") == 1).drop("_recency")


def with_history(
    people: DataFrame, stored: DataFrame, look: int, previous: dict[str, Summary]
) -> DataFrame:
    """Everyone in this look or in `stored`. `previous` has each site's last summary.

    `_now` marks the people of this look, and `_before` those of the site's last. `_old` is a person's stored row,
    and `_days_then` the days from their entry to that last look's cutoff.
    """
    row = F.struct(*(column for column in stored.columns if column not in _PERSON))
    last_look = _of_site({site: summary.look for site, summary in previous.items()}, "int")
    last_cutoff = _of_site({site: summary.cutoff for site, summary in previous.items()}, "date")
    return people.join(
        stored.select(*_PERSON, row.alias("_old")), _PERSON, "full_outer"
    ).withColumns(
        {
            "_now": F.col("entry_date").isNotNull(),
            "_before": F.coalesce(F.col("_old.look") == last_look, F.lit(False)),
            "_days_then": F.datediff(last_cutoff, "entry_date"),
            "entry_look": F.coalesce("_old.entry_look", F.lit(look)),
        }
    )


def with_cells(study: Study, history: DataFrame) -> DataFrame:
    """Add KEYS, a struct of `cell_keys`, and its hash CELL to the rows of `with_history`."""
    days, entry = F.col("follow_up_days"), F.col("entry_date")
    key = F.concat_ws(SEPARATOR, F.lit(str(study.seed)), "person_id")
    values = {
        ENTRY_DAY: F.datediff(entry, F.lit(study.start)),
        "time": days,
        "counted": F.coalesce("_old.counted", F.lit(False)).cast("int"),
        SEEN: F.when(F.col("_old").isNull(), NEVER_SEEN).otherwise(F.least("_days_then", days)),
        TIEBREAK: F.conv(F.substring(F.md5(key), 1, 15), 16, 10).cast("long"),
    }
    values |= {
        name: _level(study, name, is_text)
        for name, is_text in text_covariates(study, history).items()
    }
    for name, column in stratum_columns(study).items():
        values[column] = F.coalesce(
            F.try_element_at("_old.strata", F.lit(name)), F.lit(UNASSIGNED).cast("long")
        )
    for name, column in score_columns(study).items():
        values[column] = F.coalesce(
            F.try_element_at("_old._logits", F.lit(name)), F.lit(float("nan"))
        )
    keys = F.struct(*(values.get(name, F.col(name)).alias(name) for name in cell_keys(study)))
    # Of the struct, which has no nulls. Given its fields, Spark would infer a constraint for every subset of them.
    return history.withColumn(KEYS, keys).withColumn(CELL, F.xxhash64(KEYS))


def row_hash(columns: list[Column]) -> Column:
    """With a flag for each null, because Spark's hash passes over them and would confuse (null, 1) with (1, null)."""
    return F.xxhash64(*(part for column in columns for part in (column, column.isNull())))


def changes(study: Study) -> dict[str, Column]:
    """Each kind of change, as a test on the rows of `with_history`: this look's data as of the last look's cutoff."""
    now, before, days, then = (
        F.col("_now"),
        F.col("_before"),
        F.col("follow_up_days"),
        F.col("_days_then"),
    )
    window = study.follow_up.window
    was_due = now & F.coalesce(then >= study.follow_up.due_day, F.lit(False))
    had_event = was_due & (F.col("event") == 1) & (days <= then if not window else F.lit(True))
    stored_event, both = before & (F.col("_old.event") == 1), now & before

    def differs(*columns: str) -> Column:
        fields = [
            F.struct(F.lit(0), *(F.col(prefix + name) for name in columns))
            for prefix in ("", "_old.")
        ]
        return both & ~fields[0].eqNullSafe(fields[1])

    return {
        "people_added": was_due & ~before,
        "people_removed": before & ~now,
        "entry_changed": differs("entry_date", "exposed"),
        "covariates_changed": differs(*study.covariates),
        "follow_up_changed": both
        & ((days if window else F.least(days, then)) != F.col("_old.follow_up_days")),
        "events_added": had_event & ~stored_event,
        "events_removed": stored_event & ~had_event,
    }


def _of_site(values: Mapping[str, date | int], kind: str) -> Column:
    found = F.lit(None).cast(kind)
    for value in sorted({str(value) for value in values.values()}):
        sites = [site for site in values if str(values[site]) == value]
        found = F.when(F.col("site").isin(sites), F.lit(value).cast(kind)).otherwise(found)
    return found


def _level(study: Study, name: str, is_text: bool) -> Column:
    covariate, value = study.covariates[name], F.col(name)
    if not covariate.cuts:
        return F.coalesce(value, F.lit(MISSING_LEVEL if is_text else float("nan")))
    level, labels = F.when(value.isNull(), MISSING_LEVEL), covariate.level_labels()
    for cut, label in zip(covariate.cuts, labels, strict=False):
        level = level.when(value < cut, label)
    return level.when(value >= covariate.cuts[-1], labels[-1])
