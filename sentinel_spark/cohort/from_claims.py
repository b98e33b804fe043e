"""The new-user cohort from claims. One action reads the tables and shuffles their facts; a second applies the rules."""

import uuid
from collections.abc import Iterator
from contextlib import ExitStack
from datetime import date

from pyspark.sql import Column, DataFrame, Row, SparkSession
from pyspark.sql import functions as F

from sentinel_spark.claims.canonical import ANCESTORS
from sentinel_spark.claims.tables import Claims, readable_files
from sentinel_spark.cohort.covariates import covariate_inputs, covariate_value, with_claims
from sentinel_spark.cohort.entry import with_entry
from sentinel_spark.cohort.facts import PERSON, gather, site_cutoff
from sentinel_spark.cohort.follow_up import with_follow_up, with_treatment_end
from sentinel_spark.cohort.history import records
from sentinel_spark.cohort.lineage import computed_once
from sentinel_spark.cohort.slots import Slots
from sentinel_spark.cohort.tables import EARLY_EVENTS, Cohort, attrition_table, missing_note, notes_table
from sentinel_spark.errors import InputError
from sentinel_spark.study.patterns import OMOP


def cohort_from_claims(spark: SparkSession, claims: Claims, slots: Slots, cutoffs: dict[str, date]) -> Cohort:
    if claims.problems:
        raise InputError("\n".join(claims.problems))
    with readable_files(), computed_once(gather(spark, claims, slots, cutoffs)) as facts, ExitStack() as on_failure:
        tallies = _tally(facts, slots)
        if faults := {(row.site, row.kind, row.fault): row.rows for row in tallies if row.fault}:
            if claims.settle_date_order(faults):
                return cohort_from_claims(spark, claims, slots, cutoffs)
            raise InputError("\n".join(claims.describe(faults)))
        everyone, rules = _apply_rules(facts, slots, cutoffs)
        on_failure.callback(everyone.persist().unpersist)
        counts = everyone.groupBy("site", "passed", "notes").agg(F.count("*").alias("people")).collect()
        on_failure.pop_all()
    people = everyone.where(F.col("passed") == len(rules)).select(
        "site",
        "person_id",
        F.date_from_unix_date("entry").alias("entry_date"),
        *(F.col(name).cast("int").alias(name) for name in ("exposed", "event", "follow_up_days")),
        *(covariate_value(name, covariate, slots).alias(name) for name, covariate in slots.study.covariates.items()),
    )
    left = {site: [0] * len(rules) for site in cutoffs}
    for row in counts:
        for step in range(row.passed):
            left[row.site][step] += row.people
    notes = [(row.site, note, row.people) for row in counts for note in row.notes.splitlines()]
    notes += _table_notes(tallies, claims, sorted(cutoffs))
    return Cohort(people, attrition_table(rules, left), notes_table(notes), claims.versions(), everyone)


def _apply_rules(facts: DataFrame, slots: Slots, cutoffs: dict[str, date]) -> tuple[DataFrame, list[str]]:
    """A row for everyone in the data, with the number of rules passed, and the cohort's columns if that is all.

    Code covariates stay packed as bits, because most rows are of people who never enter.
    """
    study, arms = slots.study, records(facts, slots)
    people, entry_rules = with_entry(facts, arms, slots)
    if study.follow_up.on_treatment:
        people = with_treatment_end(people, arms, study.follow_up.on_treatment)
    people, follow_up_rules = with_follow_up(with_claims(people, facts, slots), study, site_cutoff(cutoffs))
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
    notes = {
        "People with claims that match the study's codes but no covered enrollment": unenrolled,
        "People whose demographic rows disagree (that value is taken as missing)": F.col("rows_disagree"),
        "People with several dates of death (the first is used)": member & F.col("deaths_disagree"),
        # Also those who are not in the look: an outcome on the entry day may be why they have no follow-up.
        EARLY_EVENTS: F.col("early_outcome"),
    } | {missing_note(name): member & value.isNull() for name, value in values.items()}
    return F.concat_ws("\n", *(F.when(applies, note) for note, applies in notes.items()))


def _tally(facts: DataFrame, slots: Slots) -> list[Row]:
    """How many `rows` of each site's tables have each note and fault, and whether any of them `is_outcome`."""
    remarked, keys = F.col("note").isNotNull() | F.col("fault").isNotNull(), ("kind", "note", "fault")
    is_outcome = F.col("slot") == slots.outcome
    rows = facts.where(remarked | is_outcome).groupBy(*PERSON, *keys, "row").agg(F.max(is_outcome).alias("is_outcome"))
    return (
        rows.groupBy("site", *keys).agg(F.count("*").alias("rows"), F.max("is_outcome").alias("is_outcome")).collect()
    )


def _table_notes(tallies: list[Row], claims: Claims, sites: list[str]) -> Iterator[tuple[str, str, int]]:
    yield from ((row.site, row.note, row.rows) for row in tallies if row.note)
    with_outcomes = {row.site for row in tallies if row.is_outcome}
    for site in sites:
        if site not in with_outcomes:
            yield site, "No claim since the study start matches the outcome", 1
        if (site, "death") not in claims.tables:
            yield site, "No death table, so follow-up does not end at death", 1
        if claims.tables[site, "enrollment"].model == OMOP and (site, ANCESTORS) not in claims.tables:
            yield site, "No concept_ancestor table, so concepts match without their descendants", 1
