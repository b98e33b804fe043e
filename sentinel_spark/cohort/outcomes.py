"""The long table of outcomes: how long each entry is followed for each, and whether it came."""

from datetime import date

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from sentinel_spark.cohort.entry import ENTRY
from sentinel_spark.cohort.facts import PERSON, attach, site_cutoff
from sentinel_spark.cohort.slots import Slots
from sentinel_spark.cohort.tables import last_rule
from sentinel_spark.cohort.windows import in_window
from sentinel_spark.study.model import Study


def follow_up_rules(study: Study) -> list[str]:
    """The last rules of the attrition."""
    if study.time_to_event:
        return [last_rule(study)]
    observed = "Alive at entry, and enrolled through the risk window or died before its end"
    return [last_rule(study), observed]


def outcomes_of(
    entries: DataFrame, facts: DataFrame, slots: Slots, cutoffs: dict[str, date]
) -> DataFrame:
    """A row for each entry and outcome: ENTRY, outcome, event, follow_up_days, followed, early.

    `followed` is how many of `follow_up_rules` the entry passes. `early` says that the outcome came
    before the first day at risk, and so does not count.
    """
    follow_up = slots.study.follow_up
    last, followed = _follow_up(slots.study, site_cutoff(cutoffs))
    watched = [
        F.struct(F.lit(name).alias("outcome"), F.lit(number).alias("watched"))
        for name, number in slots.outcomes.items()
    ]
    pairs = entries.select(
        *ENTRY, last.alias("last"), followed.alias("followed"), F.inline(F.array(*watched))
    )
    claims = facts.where(F.col("slot").isin(*slots.outcomes.values())).select(
        *PERSON, "slot", "day"
    )
    first_day = follow_up.window[0] if follow_up.window else follow_up.first_day
    at_risk = F.col("day") - F.col("entry") >= first_day
    found = (
        attach(pairs, claims, (F.col("slot") == F.col("watched")) & in_window(slots))
        .groupBy(*ENTRY, "outcome", "last", "followed")
        .agg(F.min(F.when(at_risk, F.col("day"))).alias("first"), F.max(~at_risk).alias("early"))
    )
    return found.select(
        *ENTRY,
        "outcome",
        F.coalesce(F.col("first") <= F.col("last"), F.lit(False)).alias("event"),
        (F.least("first", "last") - F.col("entry")).alias("follow_up_days"),
        "followed",
        "early",
    )


def _follow_up(study: Study, cutoff: Column) -> tuple[Column, Column]:
    """An entry's last day of follow-up without an event, and how many of the rules it passes."""
    follow_up = study.follow_up
    entry = F.col("entry")
    enrolled_until = F.col("enrolled_until")
    death = F.col("death")
    if follow_up.window:
        last = entry + follow_up.window[1]
        alive_at_entry = F.coalesce(death >= entry, F.lit(True))
        observed = alive_at_entry & ((enrolled_until >= last) | (death < last))
        return last, F.when(last <= cutoff, F.when(observed, 2).otherwise(1)).otherwise(0)
    ends = [enrolled_until, death, cutoff]
    if follow_up.max_days:
        ends.append(entry + follow_up.max_days)
    if follow_up.on_treatment:
        ends.append(F.col("treated_until"))
    last = F.least(*ends)
    return last, F.when(last >= entry + follow_up.first_day, 1).otherwise(0)
