"""Which slots have a claim in their window, as bits: one aggregate serves 64 of them."""

from collections.abc import Iterable

from pyspark.sql import Column
from pyspark.sql import functions as F

from sentinel_spark.cohort.facts import first_days
from sentinel_spark.cohort.slots import Slots

_BITS = 64


def in_window(slots: Slots) -> Column:
    """Whether a fact's `day` lies in its `slot`'s window around `entry`."""

    def by_slot(values: list[int]) -> Column:
        # One call to the JVM, where `lit` would make one for each element.
        numbers = F.split(F.lit(",".join(map(str, values))), ",").cast("array<int>")
        return F.get(numbers, F.col("slot"))

    first = by_slot(first_days(slots))
    last = by_slot([slot.last_day for slot in slots.all])
    return (F.col("day") - F.col("entry")).between(first, last)


def any_claim(numbers: Iterable[int], name: str) -> list[Column]:
    """Aggregates over facts that mark which of these slots occur, for `has_slot` to read."""
    slot = F.col("slot")
    bit = F.call_function("shiftleft", F.lit(1).cast("long"), slot % _BITS)
    return [
        F.bit_or(
            F.when(slot.between(word * _BITS, (word + 1) * _BITS - 1), bit).otherwise(0)
        ).alias(f"{name}_{word}")
        for word in sorted({number // _BITS for number in numbers})
    ]


def has_slot(number: int, name: str) -> Column:
    """1 or 0."""
    return F.expr(f"int(getbit({name}_{number // _BITS}, {number % _BITS}))")
