"""Enrollment, the arms' records, and each person's first candidate that passes every rule."""

from collections.abc import Callable
from functools import reduce

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from sentinel_spark.cohort.arrays import age, agreed, each, facts_of, first, with_values
from sentinel_spark.cohort.facts import day_number
from sentinel_spark.cohort.slots import BIRTH, DEATH, SPAN, Slot, Slots
from sentinel_spark.study.cohort_rules import AgeLimits, Arm

Test = Callable[[Column], Column]


def with_history(people: DataFrame, slots: Slots) -> DataFrame:
    """Adds spans, birth, sex, death, each arm's fills and days, record_days (both arms') and rule_facts."""
    rules = slots.rules
    people = with_values(
        people,
        spans=_joined(facts_of(SPAN), rules.enrollment.max_gap_days),
        births=each(facts_of(BIRTH), "day"),
        sexes=each(facts_of(BIRTH), "value"),
        deaths=each(facts_of(DEATH), "day"),
        exposed_fills=_records(rules.exposed, slots),
        comparator_fills=_records(rules.comparator, slots),
        rule_facts=F.filter("facts", lambda fact: fact["slot"].between(slots.outcome + 1, slots.first_covariate - 1)),
    )
    exposed_days, comparator_days = each("exposed_fills", "day"), each("comparator_fills", "day")
    return with_values(
        people,
        birth=agreed(F.col("births")),
        sex=agreed(F.col("sexes")),
        death=F.array_min("deaths"),
        record_days=F.sort_array(F.array_union(exposed_days, comparator_days)),
        exposed_days=exposed_days,
        comparator_days=comparator_days,
    )


def _joined(spans: Column, max_gap_days: int) -> Column:
    """Spans sorted by their first day -> (first_day, last_day), joined across short gaps, latest first."""

    def add(joined: Column, span: Column) -> Column:
        latest = F.get(joined, 0)
        reaches = span["day"] - latest["last_day"] - 1 <= max_gap_days
        longer = latest.withField("last_day", F.greatest(latest["last_day"], span["value"]))
        new = F.struct(span["day"].alias("first_day"), span["value"].alias("last_day"))
        return F.when(reaches, F.concat(F.array(longer), F.slice(joined, 2, F.size(joined)))).otherwise(
            F.concat(F.array(new), joined)
        )

    return F.aggregate(spans, F.array().cast("array<struct<first_day:int,last_day:bigint>>"), add)


def _records(arm: Arm, slots: Slots) -> Column:
    """An arm's (day, supply) in order. Products that must come together last as long as the shortest supply."""
    products = [facts_of(slots.products[name]) for name in arm.all]
    if len(products) == 1:
        return F.transform(products[0], lambda fill: F.struct(fill["day"].alias("day"), fill["value"].alias("supply")))

    def supply(fills: Column, day: Column) -> Column:
        that_day = F.filter(fills, lambda fill: fill["day"] == day)
        return F.aggregate(that_day, F.lit(0).cast("long"), lambda total, fill: total + fill["value"])

    days = F.sort_array(reduce(F.array_intersect, (each(fills, "day") for fills in products)))
    return F.transform(
        days, lambda day: F.struct(day.alias("day"), F.least(*(supply(p, day) for p in products)).alias("supply"))
    )


def _days_text(slot: Slot) -> str:
    return f"up to day {slot.last_day}" if slot.first_day is None else f"on days {slot.first_day} to {slot.last_day}"


def _has_claim(number: int, slot: Slot, wanted: bool) -> Test:
    def test(day: Column) -> Column:
        def counts(fact: Column) -> Column:
            inside = (fact["slot"] == number) & (fact["day"] <= day + slot.last_day)
            return inside if slot.first_day is None else inside & (fact["day"] >= day + slot.first_day)

        return F.exists("rule_facts", counts) == wanted

    return test


def _age_rule(limits: AgeLimits) -> tuple[str, Test]:
    low, high = limits.min or 0, limits.max
    text = f"Aged {low} {limits.unit} or over" if high is None else f"Aged {low} to {high} {limits.unit}"

    def test(day: Column) -> Column:
        completed = age(F.col("birth"), day, limits.unit)
        return completed >= low if high is None else completed.between(low, high)

    return text, test


def span_on(day: Column) -> Column:
    return first(F.col("spans"), lambda span: day.between(span["first_day"], span["last_day"]))


def _candidate_rules(slots: Slots) -> list[tuple[str, Test]]:
    rules, before = slots.rules, slots.rules.enrollment.days_before

    def one_arm(day: Column) -> Column:
        return ~(F.array_contains("exposed_days", day) & F.array_contains("comparator_days", day))

    tests: list[tuple[str, Test]] = [
        ("Only one arm on that day", one_arm),
        (f"Enrolled from {before} days before through that day", lambda day: span_on(day)["first_day"] <= day - before),
    ]
    tests += [_age_rule(rules.age)] if rules.age else []
    for word, wanted, numbers in (("No", False, slots.exclude), ("Has", True, slots.require)):
        for number in numbers:
            slot = slots.all[number]
            tests.append((f"{word} {slot.label} {_days_text(slot)}", _has_claim(number, slot, wanted)))
    return tests


def with_entry(people: DataFrame, slots: Slots) -> tuple[DataFrame, list[str]]:
    """Adds `passed`, the number of rules that the person's best candidate passes, and `entry` if that is all."""
    start, washout = day_number(slots.study.start), slots.rules.washout_days
    tests = _candidate_rules(slots)
    labels = [
        "Enrolled, or with a record of either arm, by the cutoff",
        "A record of either arm on or after the study start",
        f"No record of either arm in the {washout} days before",
        *(label for label, _ in tests),
    ]

    def rules_passed(day: Column, place: Column) -> Column:
        passed = F.when(day < start, 1).when(day - F.get("record_days", place - 1) <= washout, 2)
        for number, (_, test) in enumerate(tests, 3):
            passed = passed.when(~test(day).eqNullSafe(True), number)
        return passed.otherwise(len(labels))

    people = with_values(people, candidates=F.transform("record_days", rules_passed))
    place = F.array_position("candidates", len(labels)).cast("int") - 1
    passed = F.coalesce(F.array_max("candidates"), (F.size("spans") > 0).cast("int"))
    return with_values(people, passed=passed, entry=F.get("record_days", place)), labels
