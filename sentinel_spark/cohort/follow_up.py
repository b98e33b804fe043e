"""How long a person who has entered is followed, and whether the outcome came."""

from pyspark.sql import Column, DataFrame, Window
from pyspark.sql import functions as F

from sentinel_spark.cohort.facts import PERSON, attach
from sentinel_spark.cohort.tables import last_rule
from sentinel_spark.study.cohort_rules import OnTreatment
from sentinel_spark.study.model import Study


def with_treatment_end(people: DataFrame, records: DataFrame, rule: OnTreatment) -> DataFrame:
    """Adds `treated_until`: the end of treatment, or the first record of the other arm if that comes sooner.

    Cover after fill i is c(i) = max(day(i), c(i-1)) + supply(i). With S(i) the supplies summed through fill i, that
    unrolls to S(i) + the largest day(j) - S(j-1) for j <= i. It holds up to the first fill that comes too late, and
    the cover before that fill is the one wanted.
    """
    day, exposed = F.col("day"), F.col("exposed")
    own = F.when(exposed, F.col("exposed_supply")).otherwise(F.col("comparator_supply"))
    other = F.when(exposed, F.col("comparator_supply")).otherwise(F.col("exposed_supply"))
    in_order = Window.partitionBy(*PERSON).orderBy("day")
    so_far, earlier = (in_order.rowsBetween(Window.unboundedPreceding, last) for last in (0, -1))
    fills = attach(people, records, day >= F.col("entry")).withColumn(
        "supplied", F.sum(own).over(so_far)
    )
    before = F.col("supplied") - own
    idle = F.when(own > 0, day - before)
    fills = fills.withColumns(
        {
            "cover": F.col("supplied") + F.max(idle).over(so_far),
            "cover_before": before + F.max(idle).over(earlier),
        }
    )
    too_late = (own > 0) & (day - F.col("cover_before") > rule.gap_days)
    cover = F.coalesce(F.min(F.when(too_late, F.col("cover_before"))), F.max("cover"))
    end = F.least(cover + rule.extension_days, F.min(F.when(other > 0, day)))
    return fills.groupBy(people.columns).agg(end.alias("treated_until"))


def with_follow_up(people: DataFrame, study: Study, cutoff: Column) -> tuple[DataFrame, list[str]]:
    """Adds event, follow_up_days, and `followed`: how many of the rules returned the person passes.

    `outcome` is the day of the first outcome from the first day at risk on, or in the risk window.
    """
    plan, labels = study.follow_up, [last_rule(study)]
    entry, enrolled_until, death = F.col("entry"), F.col("enrolled_until"), F.col("death")
    if plan.window:
        last = entry + plan.window[1]
        observed = F.coalesce(death >= entry, F.lit(True)) & (
            (enrolled_until >= last) | (death < last)
        )
        followed = F.when(last <= cutoff, F.when(observed, 2).otherwise(1)).otherwise(0)
        labels.append("Alive at entry, and enrolled through the risk window or died before its end")
    else:
        ends = [enrolled_until, death, cutoff]
        ends += [entry + plan.max_days] if plan.max_days else []
        ends += [F.col("treated_until")] if plan.on_treatment else []
        last = F.least(*ends)
        followed = F.when(last >= entry + plan.first_day, 1).otherwise(0)
    event = F.coalesce(F.col("outcome") <= last, F.lit(False))
    columns = {
        "event": event,
        "follow_up_days": F.least("outcome", last) - entry,
        "followed": followed,
    }
    return people.withColumns(columns), labels
