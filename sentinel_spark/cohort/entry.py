"""Each person's first candidate that passes every rule."""

from pyspark.sql import Column, DataFrame, Window
from pyspark.sql import functions as F

from sentinel_spark.cohort.facts import NO_LIMIT, PERSON, attach, day_number
from sentinel_spark.cohort.persons import age, enrollment, persons
from sentinel_spark.cohort.slots import Slots
from sentinel_spark.cohort.windows import any_claim, has_slot, in_window
from sentinel_spark.study.cohort_rules import AgeLimits

ENTRY = (*PERSON, "entry")
"""The key of an entry, and of its rows in the long tables of outcomes and covariates."""


def with_entry(facts: DataFrame, records: DataFrame, slots: Slots) -> tuple[DataFrame, list[str]]:
    """One row for each person, and the rules in order.

    `passed` is the number of rules that the person's best candidate passes. If that is all of them,
    `entry`, `exposed` and `enrolled_until` describe their entry; otherwise `entry` is null.
    """
    entry = F.col("entry")
    everyone = persons(facts, slots)
    people = attach(everyone, _candidates(records, slots))
    spans = enrollment(facts, slots.rules.enrollment.max_gap_days)
    people = attach(people, spans, entry.between(F.col("enrolled_from"), F.col("enrolled_until")))
    if numbers := slots.exclude + slots.require:
        of_a_rule = F.col("slot").between(min(numbers), max(numbers))
        claims = facts.where(of_a_rule).select(*PERSON, "slot", "day")
        found = attach(people, claims, in_window(slots)).groupBy(people.columns)
        people = found.agg(*any_claim(numbers, "rules"))
    rules = _rules(slots)
    passed = F.when(F.lit(False), 0)
    for number, (_, test) in enumerate(rules):
        passed = passed.when(~test.eqNullSafe(True), number)
    best_first = Window.partitionBy(*PERSON).orderBy(F.desc("passed"), "entry")
    ranked = people.withColumn("passed", passed.otherwise(len(rules))).withColumn(
        "rank", F.row_number().over(best_first)
    )
    return ranked.where(F.col("rank") == 1).select(
        *everyone.columns,
        "passed",
        F.when(F.col("passed") == len(rules), entry).alias("entry"),
        "exposed",
        "enrolled_until",
    ), [label for label, _ in rules]


def _candidates(records: DataFrame, slots: Slots) -> DataFrame:
    """Records since the start that follow a washout, and the first one, for the attrition."""
    start = day_number(slots.study.start)
    day = F.col("day")
    by_day = Window.partitionBy(*PERSON).orderBy("day")
    previous = F.coalesce(F.lag("day").over(by_day), F.lit(-NO_LIMIT))
    exposed = F.col("exposed_supply") > 0
    comparator = F.col("comparator_supply") > 0
    washed_out = day - F.col("previous") > slots.rules.washout_days
    return (
        records.withColumn("previous", previous)
        .where((day >= start) & (washed_out | (F.col("previous") < start)))
        .select(
            *PERSON,
            day.alias("entry"),
            washed_out.alias("washed_out"),
            exposed.alias("exposed"),
            (exposed != comparator).alias("one_arm"),
        )
    )


def _rules(slots: Slots) -> list[tuple[str, Column]]:
    rules = slots.rules
    entry = F.col("entry")
    before = rules.enrollment.days_before
    tests = [
        (
            "Enrolled, or given a study product, by the cutoff",
            F.col("has_span") | F.col("has_product"),
        ),
        ("A record of either arm on or after the study start", entry.isNotNull()),
        (f"No record of either arm in the {rules.washout_days} days before", F.col("washed_out")),
        ("Only one arm on that day", F.col("one_arm")),
        (
            f"Enrolled from {before} days before through that day",
            F.col("enrolled_from") <= entry - before,
        ),
    ]
    tests += [_age_rule(rules.age)] if rules.age else []
    for word, wanted, numbers in (("No", False, slots.exclude), ("Has", True, slots.require)):
        for number in numbers:
            slot = slots.all[number]
            days = "up to day" if slot.first_day is None else f"on days {slot.first_day} to"
            tests.append(
                (
                    f"{word} {slot.label} {days} {slot.last_day}",
                    has_slot(number, "rules") == int(wanted),
                )
            )
    return tests


def _age_rule(limits: AgeLimits) -> tuple[str, Column]:
    low = limits.min or 0
    high = limits.max
    completed = age(F.col("birth"), F.col("entry"), limits.unit)
    if high is None:
        return f"Aged {low} {limits.unit} or over", completed >= low
    return f"Aged {low} to {high} {limits.unit}", completed.between(low, high)
