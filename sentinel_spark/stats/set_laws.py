"""A set's null law: the chance of each count of exposed events, given the set's totals."""

import numpy as np
import pandas as pd
from scipy.special import gammaln

from sentinel_spark.stats.cells import runs
from sentinel_spark.stats.frames import arrays, column_of
from sentinel_spark.stats.survival import SET_COLUMNS

LAW = "law"
"""A tilted set's chances as text, from its fewest possible count up. Without it a set is hypergeometric."""


def law_text(law: np.ndarray) -> str:
    return " ".join(f"{chance:.6g}" for chance in law.tolist())


def null_variance(people: np.ndarray, exposed: np.ndarray, events: np.ndarray) -> np.ndarray:
    """The variance of a hypergeometric set's exposed events."""
    share = exposed / people
    return events * share * (1 - share) * (people - events) / np.maximum(people - 1, 1)


def possible_counts(sets: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    """The fewest and the most exposed events that each set's totals allow."""
    people, exposed, events = arrays(sets, *SET_COLUMNS[:3], dtype=np.int64)
    return np.maximum(events - (people - exposed), 0), np.minimum(events, exposed)


def is_tilted(sets: pd.DataFrame) -> np.ndarray:
    """A set that format 1 stored has a null law."""
    return column_of(sets, LAW).astype(bool) if LAW in sets else np.zeros(len(sets), dtype=bool)


class SetLaws:
    """The laws of `sets`, end to end: each possible `count`, the set that it is `of_set`, and its `log_chance`."""

    def __init__(self, sets: pd.DataFrame) -> None:
        self.fewest, most = possible_counts(sets)
        lengths = most - self.fewest + 1
        self.starts = np.cumsum(lengths) - lengths
        self.of_set = np.repeat(np.arange(len(sets)), lengths)
        self.count = count = runs(self.fewest, lengths)
        people, exposed, events = (
            values[self.of_set] for values in arrays(sets, *SET_COLUMNS[:3], dtype=np.int64)
        )
        table = count, exposed - count, events - count, people - exposed - events + count
        log_ways = -np.sum([gammaln(entry + 1) for entry in table], axis=0)
        if (tilted := is_tilted(sets)).any():
            chances = np.array(" ".join(column_of(sets, LAW)[tilted]).split(), dtype=float)
            log_ways[tilted[self.of_set]] = np.log(chances)
        self.log_chance = log_ways - self.log_totals(log_ways)[self.of_set]

    def log_totals(self, log_mass: np.ndarray) -> np.ndarray:
        top = np.maximum.reduceat(log_mass, self.starts)
        return top + np.log(np.bincount(self.of_set, np.exp(log_mass - top[self.of_set])))

    def moments(self, log_chance: np.ndarray) -> tuple[float, float]:
        """The mean and variance of the total count, under these chances."""
        chance = np.exp(log_chance)
        means = np.bincount(self.of_set, chance * self.count)
        return float(means.sum()), float(chance @ (self.count - means[self.of_set]) ** 2)

    def each(self) -> list[tuple[int, np.ndarray]]:
        """Each set's fewest count, and its chances from there up."""
        chances = np.split(np.exp(self.log_chance), self.starts[1:])
        return list(zip(self.fewest.tolist(), chances[: len(self.fewest)], strict=True))
