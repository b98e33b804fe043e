"""A look's people beside what earlier looks stored of them, in Spark."""

from collections.abc import Mapping
from datetime import date

from pyspark.sql import Column, DataFrame, Window
from pyspark.sql import functions as F

from sentinel_spark.engine.arrow import null_of
from sentinel_spark.look.columns import (
    NEVER_STORED,
    SEPARATOR,
    cell_keys,
    score_columns,
    stratum_columns,
)
from sentinel_spark.look.summary import Summary
from sentinel_spark.stats.cells import ENTRY_DAY, TIEBREAK, UNASSIGNED
from sentinel_spark.study.covariates import MISSING_LEVEL
from sentinel_spark.study.model import Study

# No covariate's name starts with an underscore.
CELL = "_cell"
NOW = "_now"
_PERSON = ["site", "person_id"]


def old(name: str) -> Column:
    """A column of the person's stored row, in the rows of `with_history`."""
    return F.col(f"_old_{name}")


def text_covariates(study: Study, people: DataFrame) -> dict[str, bool]:
    types = dict(people.dtypes)
    return {name: types[name] == "string" for name in study.covariates}


def latest_rows(stored: DataFrame) -> DataFrame:
    """Each person's row from the last look that had them."""
    recency = F.row_number().over(Window.partitionBy(*_PERSON).orderBy(F.col("look").desc()))
    return stored.withColumn("_recency", recency).where(F.col("_recency") == 1).drop("_recency")


def with_history(people: DataFrame, stored: DataFrame, previous: dict[str, Summary]) -> DataFrame:
    """Everyone in this look or in `stored`. `previous` has each site's last summary.

    NOW marks the people of this look, and `_before` those of the site's last. `_days_then` is the
    days from a person's entry to that last look's cutoff.
    """
    kept = [field for field in stored.schema if field.name not in _PERSON]
    if previous:
        renamed = [F.col(field.name).alias(f"_old_{field.name}") for field in kept]
        both = people.join(stored.select(*_PERSON, *renamed), _PERSON, "full_outer")
    else:
        both = people.withColumns({f"_old_{field.name}": null_of(field) for field in kept})
    last_look = _of_site({site: last.look for site, last in previous.items()}, "int")
    last_cutoff = _of_site({site: last.cutoff for site, last in previous.items()}, "date")
    return both.withColumns(
        {
            NOW: F.col("entry_date").isNotNull(),
            "_before": F.coalesce(old("look") == last_look, F.lit(False)),
            "_days_then": F.datediff(last_cutoff, "entry_date").cast("int"),
        }
    )


def key_columns(study: Study) -> dict[str, str]:
    """The column of each of `cell_keys`, which has no nulls -> that key."""
    return {f"_key_{place}": name for place, name in enumerate(cell_keys(study))}


def with_cells(study: Study, history: DataFrame) -> DataFrame:
    """Add `key_columns`, and their hash CELL, to the rows of `with_history`."""
    digest = F.md5(F.concat_ws(SEPARATOR, F.lit(str(study.seed)), "person_id"))
    tiebreak = F.conv(F.substring(digest, 1, 15), 16, 10).cast("long")
    values = {
        ENTRY_DAY: F.datediff("entry_date", F.lit(study.start)).cast("int"),
        "entry_look": F.coalesce(old("entry_look"), F.lit(NEVER_STORED)),
        "counted": F.when(old("counted"), 1).otherwise(0),
        TIEBREAK: tiebreak,
    }
    for name, is_text in text_covariates(study, history).items():
        values[name] = _level(study, name, is_text)
    for name, column in stratum_columns(study).items():
        stratum = F.try_element_at(old("strata"), F.lit(name))
        values[column] = F.coalesce(stratum, F.lit(UNASSIGNED).cast("long"))
    for name, column in score_columns(study).items():
        logit = F.try_element_at(old("_logits"), F.lit(name))
        values[column] = F.coalesce(logit + 0.0, F.lit(float("nan")))
    keys = {column: values.get(name, F.col(name)) for column, name in key_columns(study).items()}
    # The hash comes last, and no key is renamed after it. Otherwise Spark would infer a constraint
    # for every subset of the keys.
    return history.withColumns(keys).withColumn(CELL, F.xxhash64(*keys))


def row_hash(columns: list[Column]) -> Column:
    """With a flag for each null, or Spark's hash would confuse (null, 1) with (1, null)."""
    return F.xxhash64(*(part for column in columns for part in (column, column.isNull())))


def changes(study: Study) -> dict[str, Column]:
    """Each kind of change, as a test of this look's data as of the last look's cutoff."""
    now = F.col(NOW)
    before = F.col("_before")
    days = F.col("follow_up_days")
    then = F.col("_days_then")
    was_due = now & F.coalesce(then >= study.follow_up.due_day, F.lit(False))
    days_then = F.least(days, then) if study.time_to_event else days
    had_event = was_due & (F.col("event") == 1) & (days == days_then)
    stored_event = before & (old("event") == 1)

    def differs(*columns: str) -> Column:
        ours = F.struct(F.lit(0).alias("_"), *columns)
        theirs = F.struct(F.lit(0).alias("_"), *(old(name).alias(name) for name in columns))
        return now & before & ~ours.eqNullSafe(theirs)

    return {
        "people_added": was_due & ~before,
        "people_removed": before & ~now,
        "entry_changed": differs("entry_date", "exposed"),
        "covariates_changed": differs(*study.covariates),
        "follow_up_changed": now & before & (days_then != old("follow_up_days")),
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
    covariate = study.covariates[name]
    value = F.col(name)
    if is_text and not covariate.cuts:
        return F.coalesce(value, F.lit(MISSING_LEVEL))
    if not covariate.cuts:
        # Adding 0 turns -0 into 0, which Sail would group apart though they hash alike.
        return F.coalesce(value + 0.0, F.lit(float("nan")))
    labels = covariate.level_labels()
    level = F.when(value.isNull(), MISSING_LEVEL)
    for cut, label in zip(covariate.cuts, labels, strict=False):
        level = level.when(value < cut, label)
    return level.when(value >= covariate.cuts[-1], labels[-1])
