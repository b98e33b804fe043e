"""A dispensing with a negative supply is a reversal.

It cancels one fill of that code, day and size.
"""

from pyspark.sql import DataFrame, Window
from pyspark.sql import functions as F

from sentinel_spark.cohort.facts import PERSON
from sentinel_spark.cohort.slots import Slots
from sentinel_spark.inputs import notes


def without_reversed(facts: DataFrame, slots: Slots) -> DataFrame:
    """The facts, in which neither a reversal nor the fill that it cancels has a slot any longer."""
    reversal = F.col("reversal")
    alike = [*PERSON, "slot", "day", "fill"]
    # In order of row, so that a fill in several slots is cancelled in all of them or none.
    in_order = Window.partitionBy(*alike).orderBy("row")
    so_far = in_order.rowsBetween(Window.unboundedPreceding, 0)
    whole = in_order.rowsBetween(Window.unboundedPreceding, Window.unboundedFollowing)
    reversals = F.count_if(reversal)
    fills = F.count_if(~reversal)
    has_fill = reversals.over(so_far) <= fills.over(whole)
    has_reversal = fills.over(so_far) <= reversals.over(whole)
    paired = F.when(reversal, has_fill).otherwise(has_reversal)
    of_a_fill = F.col("fill").isNotNull() & F.col("slot").isNotNull()
    cancelled = F.col("cancelled")
    # A reversal that cancels nothing is no record of an arm.
    # It shows a fill somewhere, so it counts for the rest.
    no_record = reversal & (F.col("slot") < len(slots.products))
    note = F.when(~cancelled, F.col("note")).when(~reversal, notes.REVERSED).otherwise("")
    return (
        facts.withColumn("cancelled", of_a_fill & paired)
        .withColumns({"slot": F.when(~cancelled & ~no_record, F.col("slot")), "note": note})
        .drop("cancelled")
    )
