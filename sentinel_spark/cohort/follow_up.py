"""How long a person who has entered is followed, and whether the outcome came."""

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from sentinel_spark.cohort.arrays import first, with_values
from sentinel_spark.cohort.entry import span_on
from sentinel_spark.cohort.slots import Slots
from sentinel_spark.cohort.tables import last_rule
from sentinel_spark.study.cohort_rules import OnTreatment


def with_follow_up(people: DataFrame, slots: Slots, cutoff: Column) -> tuple[DataFrame, list[str]]:
    """Adds exposed, event, follow_up_days, and `followed`: how many of the rules returned the person passes."""
    plan, entry = slots.study.follow_up, F.col("entry")
    first_day = plan.window[0] if plan.window else 1
    outcome = first(F.col("facts"), lambda fact: (fact["slot"] == slots.outcome) & (fact["day"] >= entry + first_day))
    people = with_values(
        people,
        exposed=F.array_contains("exposed_days", entry),
        enrolled_until=span_on(entry)["last_day"],
        outcome=outcome["day"],
    )
    enrolled_until, death, labels = F.col("enrolled_until"), F.col("death"), [last_rule(slots.study)]
    if plan.window:
        last = entry + plan.window[1]
        observed = F.coalesce(death >= entry, F.lit(True)) & ((enrolled_until >= last) | (death < last))
        followed = F.when(last <= cutoff, F.when(observed, 2).otherwise(1)).otherwise(0)
        labels.append("Alive at entry, and enrolled through the risk window or died before its end")
    else:
        ends = [enrolled_until, death, cutoff]
        ends += [entry + plan.max_days] if plan.max_days else []
        ends += _ends_of_treatment(plan.on_treatment) if plan.on_treatment else []
        people = with_values(people, last=F.least(*ends))
        last = F.col("last")
        followed = F.when(last > entry, 1).otherwise(0)
    return people.withColumns(
        {
            "event": F.coalesce(F.col("outcome") <= last, F.lit(False)),
            "follow_up_days": F.least("outcome", last) - entry,
            "followed": followed,
        }
    ), labels


def _ends_of_treatment(rule: OnTreatment) -> list[Column]:
    """The day on which supplies run out, and the day of the first record of the other arm."""
    entry, exposed = F.col("entry"), F.col("exposed")
    own = F.when(exposed, F.col("exposed_fills")).otherwise(F.col("comparator_fills"))
    other = F.when(exposed, F.col("comparator_fills")).otherwise(F.col("exposed_fills"))

    def refill(cover: Column, fill: Column) -> Column:
        # A fill that comes too late leaves the cover where it is, so every fill after it is too late as well.
        in_time = fill["day"].between(entry, cover + rule.gap_days)
        return F.when(in_time, F.greatest(fill["day"], cover) + fill["supply"]).otherwise(cover)

    cover = F.aggregate(own, entry.cast("long"), refill)
    return [cover + rule.extension_days, first(other, lambda fill: fill["day"] > entry)["day"]]
