"""A set's null law: the chance of each count of exposed events, given the set's margins."""

import numpy as np
from scipy.special import gammaln

from sentinel_spark.stats.grouping import runs
from sentinel_spark.stats.sets import Sets


def law_text(law: np.ndarray) -> str:
    return " ".join(f"{chance:.6g}" for chance in law.tolist())


def null_variance(people: np.ndarray, exposed: np.ndarray, events: np.ndarray) -> np.ndarray:
    """The variance of a hypergeometric set's exposed events."""
    share = exposed / people
    return events * share * (1 - share) * (people - events) / np.maximum(people - 1, 1)


class SetLaws:
    """The laws of `sets`, end to end.

    Each possible `count` has the set that it is `of_set`, and its `log_chance`.
    """

    def __init__(self, sets: Sets) -> None:
        self.fewest, most = sets.possible_counts()
        lengths = most - self.fewest + 1
        self.starts = np.cumsum(lengths) - lengths
        self.of_set = np.repeat(np.arange(len(sets)), lengths)
        self.count = count = runs(self.fewest, lengths)

        people, exposed, events = (margin[self.of_set] for margin in sets.margins)
        two_by_two = [count, exposed - count, events - count, people - exposed - events + count]
        log_ways = -np.sum([gammaln(entry + 1) for entry in two_by_two], axis=0)
        tilted = sets.tilted
        if tilted.any():
            chances = np.array(" ".join(sets.law[tilted]).split(), dtype=float)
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
