"""How many of each cell's people are exposed when exposure is shuffled among the people of a block."""

from collections.abc import Callable
from functools import partial
from typing import Literal

import numpy as np
from scipy.stats import binom

Sampler = Callable[[np.random.Generator, int], np.ndarray]
"""Draws a block's exposed counts, with a row for each cell and a column for each draw."""

_MANY_CELLS = 500


def block_sampler(n: np.ndarray, exposed: int) -> Sampler:
    """The cheapest way to draw this block. All are exact."""
    people, cells = int(n.sum()), len(n)
    fewer = min(exposed, people - exposed)
    if cells > _MANY_CELLS and 2 * cells <= fewer <= cells**2:
        return TopUp(n, exposed)
    # One hypergeometric draw costs about as much as picking ten people one by one.
    return partial(_from_numpy, n, exposed, "count" if fewer < 10 * (cells - 1) else "marginals")


def _from_numpy(
    n: np.ndarray, exposed: int, method: Literal["count", "marginals"], rng: np.random.Generator, draws: int
) -> np.ndarray:
    return rng.multivariate_hypergeometric(n, exposed, size=draws, method=method).T


class TopUp:
    """Picks each person independently, a little too rarely, and then others at random until there are enough.

    Neither step favours anyone, so every choice of that many people is equally likely. The first is a binomial
    count for each cell, and cells of one size share a distribution, which makes it cheap. The second picks only
    about the square root of the people.
    """

    def __init__(self, n: np.ndarray, exposed: int) -> None:
        self._n, self._people = n, int(n.sum())
        self._wanted = min(exposed, self._people - exposed)
        self._inverted = self._wanted != exposed
        self._chance = max(self._wanted - 2.5 * self._wanted**0.5, 0) / self._people
        self._ends, sizes = n.cumsum(), np.unique(n)
        starts = np.r_[0, (sizes + 1).cumsum()]
        masses = binom.pmf(np.arange(starts[-1]) - starts[:-1].repeat(sizes + 1), sizes.repeat(sizes + 1), self._chance)
        self._alike = [
            (np.flatnonzero(n == size), mass / mass.sum())
            for size, mass in zip(sizes, np.split(masses, starts[1:-1]), strict=True)
        ]

    def __call__(self, rng: np.random.Generator, draws: int) -> np.ndarray:
        counts = np.empty((len(self._n), draws), dtype=np.int64)
        for rows, mass in self._alike:
            # How often each count comes up, in random order, is an independent sample of counts.
            sample = np.arange(len(mass)).repeat(rng.multinomial(len(rows) * draws, mass))
            rng.shuffle(sample)
            counts[rows] = sample.reshape(len(rows), draws)
        lacking = self._wanted - counts.sum(axis=0)
        (too_many,) = (lacking < 0).nonzero()
        counts[:, too_many] = _from_numpy(self._n, self._wanted, "marginals", rng, len(too_many))
        self._top_up(counts, np.maximum(lacking, 0), rng)
        return self._n[:, None] - counts if self._inverted else counts

    def _top_up(self, counts: np.ndarray, lacking: np.ndarray, rng: np.random.Generator) -> None:
        """A cell's people are alike, so those picked so far can be taken to be its last ones."""
        draws, flat = len(lacking), counts.reshape(-1)
        cell_of = np.arange(len(self._n), dtype=np.int32).repeat(self._n)
        while tries := int(lacking.sum()):
            picks = np.sort(rng.integers(self._people, size=tries) * draws + np.arange(draws).repeat(lacking))
            person, draw = np.divmod(picks[np.r_[True, picks[1:] != picks[:-1]]], draws)
            cell = cell_of[person].astype(np.int64)
            place = cell * draws + draw
            free = self._ends[cell] - person > flat[place]
            np.add.at(flat, place[free], 1)
            lacking = lacking - np.bincount(draw[free], minlength=draws)
