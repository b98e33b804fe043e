"""The new-user cohort from claims. One action reads the tables and shuffles their facts; a second applies the rules."""

import logging
import uuid
from collections.abc import Iterator
from contextlib import ExitStack
from datetime import date

from pyspark.sql import Column, DataFrame, Row, SparkSession
from pyspark.sql import functions as F

from sentinel_spark.cohort.covariates import covariate_inputs, covariate_value, with_claims
from sentinel_spark.cohort.descendants import ancestry_notes, require_no_overlap
from sentinel_spark.cohort.entry import with_entry
from sentinel_spark.cohort.facts import PERSON, gather, site_cutoff
from sentinel_spark.cohort.follow_up import with_follow_up, with_treatment_end
from sentinel_spark.cohort.history import records
from sentinel_spark.cohort.lineage import computed_once
from sentinel_spark.cohort.matching import Vocabulary
from sentinel_spark.cohort.reversals import without_reversed
from sentinel_spark.cohort.slots import Slots
from sentinel_spark.cohort.tables import (
    EARLY_EVENTS,
    Cohort,
    attrition_table,
    missing_note,
    notes_table,
)
from sentinel_spark.errors import InputError
from sentinel_spark.inputs import notes
from sentinel_spark.inputs.tables import Claims, readable_files

log = logging.getLogger(__name__)


def cohort_from_claims(
    spark: SparkSession, claims: Claims, slots: Slots, cutoffs: dict[str, date]
) -> Cohort:
    if claims.problems:
        raise InputError("\n".join(claims.problems))
    with readable_files():
        vocabulary = Vocabulary(spark, claims, (slot.codes for slot in slots.all if slot.codes))
        require_no_overlap(vocabulary, slots)
        site_notes = list(ancestry_notes(vocabulary, claims, slots))
        gathered = gather(spark, claims, vocabulary, slots, cutoffs)
    with readable_files(), computed_once(gathered) as facts, ExitStack() as on_failure:
        tallies = _tally(facts, slots)
        if faults := {(row.site, row.kind, row.fault): row.rows for row in tallies if row.fault}:
            if claims.settle_date_order(faults):
                return cohort_from_claims(spark, claims, slots, cutoffs)
            raise InputError("\n".join(claims.describe(faults)))
        # Pairing them sorts every fact, which claims without reversals are spared.
        if any(row.has_reversal for row in tallies):
            facts = without_reversed(facts, slots)
            tallies = _tally(facts, slots)
        everyone, rules = _apply_rules(facts, slots, cutoffs)
        on_failure.callback(everyone.persist().unpersist)
        counts = (
            everyone.groupBy("site", "passed", "notes").agg(F.count("*").alias("people")).collect()
        )
        on_failure.pop_all()
    people = everyone.where(F.col("passed") == len(rules)).select(
        "site",
        "person_id",
        F.date_from_unix_date("entry").alias("entry_date"),
        *(F.col(name).cast("int").alias(name) for name in ("exposed", "event", "follow_up_days")),
        *(
            covariate_value(name, covariate, slots).alias(name)
            for name, covariate in slots.study.covariates.items()
        ),
    )
    left = {site: [0] * len(rules) for site in cutoffs}
    for row in counts:
        for step in range(row.passed):
            left[row.site][step] += row.people
    site_notes += [
        (row.site, note, row.people) for row in counts for note in row.notes.splitlines()
    ]
    site_notes += _table_notes(tallies, claims, sorted(cutoffs))
    return Cohort(
        people, attrition_table(rules, left), notes_table(site_notes), claims.versions(), everyone
    )


def _apply_rules(
    facts: DataFrame, slots: Slots, cutoffs: dict[str, date]
) -> tuple[DataFrame, list[str]]:
    """A row for everyone in the data, with the number of rules passed, and the cohort's columns if that is all.

    Code covariates stay packed as bits, because most rows are of people who never enter.
    """
    study, arms = slots.study, records(facts, slots)
    people, entry_rules = with_entry(facts, arms, slots)
    if study.follow_up.on_treatment:
        people = with_treatment_end(people, arms, study.follow_up.on_treatment)
    people, follow_up_rules = with_follow_up(
        with_claims(people, facts, slots), study, site_cutoff(cutoffs)
    )
    rules = entry_rules + follow_up_rules
    people = people.withColumn("passed", F.col("passed") + F.col("followed"))
    member = F.col("passed") == len(rules)
    kept = ["person_id", "entry", "exposed", "event", "follow_up_days", *covariate_inputs(people)]
    may_be_missing = {
        name: covariate_value(name, own, slots)
        for name, own in study.covariates.items()
        if own.kind(name) in ("age", "sex")
    }
    return people.select(
        "site",
        "passed",
        _person_notes(member, may_be_missing).alias("notes"),
        *(F.when(member, F.col(name)).alias(name) for name in kept),
        # Spark shares the cache of equal plans, and could answer for refreshed files from an earlier cohort's.
        F.lit(uuid.uuid4().hex).alias("build"),
    ), rules


def _person_notes(member: Column, values: dict[str, Column]) -> Column:
    unenrolled = F.col("has_claim") & ~F.col("has_span")
    applies = {
        notes.NOT_ENROLLED: unenrolled,
        notes.ROWS_DISAGREE: F.col("rows_disagree"),
        notes.DEATHS_DISAGREE: member & F.col("deaths_disagree"),
        notes.DEAD_AT_ENTRY: F.col("death") < F.col("entry"),
        # Also those who are not in the look: an outcome on the entry day may be why they have no follow-up.
        EARLY_EVENTS: F.col("early_outcome"),
    } | {missing_note(name): member & value.isNull() for name, value in values.items()}
    return F.concat_ws("\n", *(F.when(people, note) for note, people in applies.items()))


def _tally(facts: DataFrame, slots: Slots) -> list[Row]:
    """How many `rows` of each site's tables have each note and fault, and if any is an outcome or a reversal."""
    is_outcome = F.col("slot") == slots.outcome
    is_reversal = F.col("reversal") & F.col("slot").isNotNull()
    remarked = facts.where(
        (F.col("note") != "") | F.col("fault").isNotNull() | is_outcome | is_reversal
    )
    lines = remarked.withColumn("note", F.explode_outer(F.split("note", "\n")))
    keys = ("kind", "note", "fault")
    flags = {"has_outcome": is_outcome, "has_reversal": is_reversal}
    rows = lines.groupBy(*PERSON, *keys, "row").agg(
        *(F.max(flag).alias(name) for name, flag in flags.items())
    )
    any_flag = (F.max(name).alias(name) for name in flags)
    return rows.groupBy("site", *keys).agg(F.count("*").alias("rows"), *any_flag).collect()


def _table_notes(
    tallies: list[Row], claims: Claims, sites: list[str]
) -> Iterator[tuple[str, str, int]]:
    yield from ((row.site, row.note, row.rows) for row in tallies if row.note)
    with_outcomes = {row.site for row in tallies if row.has_outcome}
    for site in sites:
        if site not in with_outcomes:
            yield site, notes.NO_OUTCOME, 1
        if (site, "death") not in claims.tables:
            yield site, notes.NO_DEATHS, 1
    for table in claims.tables.values():
        if table.unread:
            log.warning(
                "Warning: site %s: %s. List them under `columns`.", table.site, table.unread_note
            )
            yield table.site, table.unread_note, len(table.unread)
