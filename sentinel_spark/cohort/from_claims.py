"""The new-user cohort from claims: one pass over the tables, one shuffle by person, one action."""

import uuid
from collections import Counter
from dataclasses import dataclass
from datetime import date

from pyspark.sql import Column, DataFrame, Row, SparkSession
from pyspark.sql import functions as F

from sentinel_spark.claims.canonical import ANCESTORS
from sentinel_spark.claims.tables import Claims, readable_files
from sentinel_spark.cohort.covariates import covariate_value, with_found
from sentinel_spark.cohort.entry import with_entry, with_history
from sentinel_spark.cohort.facts import gather, site_cutoff
from sentinel_spark.cohort.follow_up import with_follow_up
from sentinel_spark.cohort.slots import Slots
from sentinel_spark.cohort.tables import Cohort, attrition_table, missing_note, notes_table
from sentinel_spark.errors import InputError
from sentinel_spark.study.patterns import OMOP

_HAS_OUTCOME = "has outcome"


@dataclass
class _Pass:
    everyone: DataFrame
    rules: list[str]
    counts: list[Row]


def cohort_from_claims(spark: SparkSession, claims: Claims, slots: Slots, cutoffs: dict[str, date]) -> Cohort:
    if claims.problems:
        raise InputError("\n".join(claims.problems))
    with readable_files():
        done = _run(spark, claims, slots, cutoffs)
        if faults := _faults(done):
            done.everyone.unpersist()
            if claims.settle_date_order(faults):
                return cohort_from_claims(spark, claims, slots, cutoffs)
            raise InputError("\n".join(claims.tables[key[:2]].describe(key[2], faults[key]) for key in sorted(faults)))
    people = done.everyone.where(F.col("passed") == len(done.rules)).select(
        "site",
        "person_id",
        F.date_from_unix_date("entry").alias("entry_date"),
        *(F.col(name).cast("int").alias(name) for name in ("exposed", "event", "follow_up_days")),
        *(covariate_value(name, covariate, slots).alias(name) for name, covariate in slots.study.covariates.items()),
    )
    left = {site: [0] * len(done.rules) for site in cutoffs}
    for row in done.counts:
        for step in range(row.passed):
            left[row.site][step] += row.total
    notes = notes_table(_notes(done, claims, sorted(cutoffs)))
    return Cohort(people, attrition_table(done.rules, left), notes, claims.versions(), done.everyone)


def _run(spark: SparkSession, claims: Claims, slots: Slots, cutoffs: dict[str, date]) -> _Pass:
    people, entry_rules = with_entry(with_history(gather(spark, claims, slots, cutoffs), slots), slots)
    people, follow_up_rules = with_follow_up(people, slots, site_cutoff(cutoffs))
    rules = entry_rules + follow_up_rules
    passed = F.col("passed") + F.col("followed")
    member = passed == len(rules)
    kept = ("person_id", "entry", "exposed", "event", "follow_up_days", "birth", "sex", "found")
    everyone = with_found(people, slots).select(
        "site",
        "kind",
        "fault",
        passed.alias("passed"),
        F.when(F.col("kind").isNull(), 1).otherwise(F.col("rows")).alias("rows"),
        F.concat_ws("\n", "note", *_person_notes(slots, member)).alias("notes"),
        *(F.when(member, F.col(name)).alias(name) for name in kept),
        # Spark shares the cache of equal plans, and would answer for refreshed files from an earlier cohort's.
        F.lit(uuid.uuid4().hex).alias("build"),
    )
    everyone.persist()
    try:
        groups = everyone.groupBy("site", "kind", "fault", "passed", "notes")
        return _Pass(everyone, rules, groups.agg(F.sum("rows").alias("total")).collect())
    except BaseException:
        everyone.unpersist()
        raise


def _person_notes(slots: Slots, member: Column) -> list[Column]:
    def differ(values: str) -> Column:
        return F.size(F.array_distinct(F.array_compact(values))) > 1

    has_claims = F.exists("facts", lambda fact: fact["slot"] >= 0)
    notes = {
        _HAS_OUTCOME: F.exists("facts", lambda fact: fact["slot"] == slots.outcome),
        "People with claims that match the study's codes but no covered enrollment": has_claims
        & (F.size("spans") == 0),
        "People whose demographic rows disagree (that value is taken as missing)": member
        & (differ("births") | differ("sexes")),
        "People with several dates of death (the first is used)": member & differ("deaths"),
    }
    for name, covariate in slots.study.covariates.items():
        if covariate.kind(name) in ("age", "sex"):
            notes[missing_note(name)] = member & covariate_value(name, covariate, slots).isNull()
    return [F.when(applies, note) for note, applies in notes.items()]


def _faults(done: _Pass) -> dict[tuple[str, str, str], int]:
    return {(row.site, row.kind, row.fault): row.total for row in done.counts if row.fault}


def _notes(done: _Pass, claims: Claims, sites: list[str]) -> list[tuple[str, str, int]]:
    totals: Counter[tuple[str, str]] = Counter()
    for row in done.counts:
        for note in row.notes.splitlines():
            totals[row.site, note] += row.total
    for site in sites:
        totals[site, "No claim since the study start matches the outcome"] = int(
            not totals.pop((site, _HAS_OUTCOME), 0)
        )
        totals[site, "No death table, so follow-up does not end at death"] = int((site, "death") not in claims.tables)
        if claims.tables[site, "enrollment"].model == OMOP and (site, ANCESTORS) not in claims.tables:
            totals[site, "No concept_ancestor table, so concepts match without their descendants"] = 1
    return [(site, note, count) for (site, note), count in totals.items()]
