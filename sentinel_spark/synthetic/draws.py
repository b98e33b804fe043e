"""Random numbers as Spark expressions.

They depend on the seed and the person, never on partitions or row order.
"""

from collections.abc import Sequence
from dataclasses import dataclass

from pyspark.sql import Column
from pyspark.sql import functions as F


@dataclass(frozen=True)
class Draws:
    """Each draw hashes the seed, its name, PatID and any further keys.

    Equal names and keys give the same number.
    """

    seed: int

    def uniform(self, name: str, *keys: Column) -> Column:
        """Strictly between 0 and 1."""
        bits = F.shiftrightunsigned(F.xxhash64(F.lit(f"{self.seed}/{name}"), "PatID", *keys), 12)
        return (bits + 0.5) / float(2**52)

    def chance(self, name: str, probability: Column | float, *keys: Column) -> Column:
        return self.uniform(name, *keys) < probability

    def integer(self, name: str, low: Column | int, high: Column | int, *keys: Column) -> Column:
        """From low to high, both included."""
        return (F.floor(self.uniform(name, *keys) * (high - low + 1)) + low).cast("int")

    def wait(self, name: str, rate: Column | float, *keys: Column) -> Column:
        """An exponential waiting time rounded up, so 1 or more.

        Capped far beyond any study, to fit an integer.
        """
        return F.least(F.ceil(-F.log(self.uniform(name, *keys)) / rate), F.lit(1_000_000)).cast(
            "int"
        )

    def choice(self, name: str, values: Sequence[str], *keys: Column) -> Column:
        """One of the values, which hold no comma; repeat a value to make it likelier."""
        choices = F.split(F.lit(",".join(values)), ",")
        return F.get(choices, self.integer(name, 0, len(values) - 1, *keys))
