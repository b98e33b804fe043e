"""How many of each cell's people are exposed when exposure is shuffled among the people of a block."""

from collections.abc import Callable
from functools import partial
from typing import Literal

import numpy as np

Sampler = Callable[[np.random.Generator, int], np.ndarray]
"""Draws a block's exposed counts, with a row for each cell and a column for each draw."""

_CHANCE_BITS = 8


def block_sampler(n: np.ndarray, exposed: int) -> Sampler:
    """The cheapest way to draw this block. All are exact."""
    people, cells = int(n.sum()), len(n)
    fewer = min(exposed, people - exposed)
    if fewer >= max(5000, people / 30) and people <= 50 * cells:
        return TopUp(n, exposed)
    # One hypergeometric draw costs about as much as picking ten people one by one.
    return partial(_from_numpy, n, exposed, "count" if fewer < 10 * (cells - 1) else "marginals")


def _from_numpy(
    n: np.ndarray,
    exposed: int,
    method: Literal["count", "marginals"],
    rng: np.random.Generator,
    draws: int,
) -> np.ndarray:
    return rng.multivariate_hypergeometric(n, exposed, size=draws, method=method).T


class TopUp:
    """Picks each person independently, a little too rarely, and then others at random until there are enough.

    Neither step favours anyone, so every choice of that many people is equally likely. The first takes 64 people at
    a time, as bits, and the second picks only a few. That suits a large block of small cells.
    """

    def __init__(self, n: np.ndarray, exposed: int) -> None:
        self._n, self._ends, self._people = n, n.cumsum(), int(n.sum())
        self._wanted = min(exposed, self._people - exposed)
        self._inverted = self._wanted != exposed
        self._chance = int(
            max(self._wanted - 2 * self._wanted**0.5, 0) / self._people * 2**_CHANCE_BITS
        )
        order = n.argsort(kind="stable")
        sizes, starts = np.unique(n[order], return_index=True)
        self._alike = list(zip(sizes.tolist(), np.split(order, starts[1:]), strict=True))
        self._cell_of = np.arange(len(n)).repeat(n)

    def _picked(self, rng: np.random.Generator, count: int) -> np.ndarray:
        """Ones with the chance, by its binary digits: OR with a fair bit gives (1 + p) / 2, and AND gives p / 2."""
        words = np.zeros(-(-count // 64), dtype=np.uint64)
        for digit in range(_CHANCE_BITS):
            if self._chance % 2 ** (digit + 1):
                combine = np.bitwise_or if self._chance >> digit & 1 else np.bitwise_and
                combine(words, rng.bit_generator.random_raw(len(words)), out=words)
        return np.unpackbits(words.view(np.uint8), count=count)

    def __call__(self, rng: np.random.Generator, draws: int) -> np.ndarray:
        counts = self._fewer(rng, draws)
        return self._n[:, None].astype(counts.dtype) - counts if self._inverted else counts

    def _fewer(self, rng: np.random.Generator, draws: int) -> np.ndarray:
        """The counts of the smaller arm."""
        counts = np.empty((len(self._n), draws), dtype=np.min_scalar_type(self._n.max()))
        for size, rows in self._alike:
            picked = self._picked(rng, size * len(rows) * draws).reshape(size, len(rows), draws)
            counts[rows] = picked.sum(axis=0, dtype=counts.dtype)
        lacking = self._wanted - counts.sum(axis=0, dtype=np.int32)
        (too_many,) = (lacking < 0).nonzero()
        if len(too_many):
            counts[:, too_many] = self._fewer(rng, len(too_many))
        self._top_up(counts, np.maximum(lacking, 0), rng)
        return counts

    def _top_up(self, counts: np.ndarray, lacking: np.ndarray, rng: np.random.Generator) -> None:
        """A cell's people are alike, so those picked so far can be taken to be its last ones."""
        draws, flat = len(lacking), counts.reshape(-1)
        while tries := int(lacking.sum()):
            picks = np.sort(
                rng.integers(self._people, size=tries) * draws + np.arange(draws).repeat(lacking)
            )
            person, draw = np.divmod(picks[np.r_[True, picks[1:] != picks[:-1]]], draws)
            cell = self._cell_of[person]
            place = cell * draws + draw
            free = self._ends[cell] - person > flat[place]
            np.add.at(flat, place[free], flat.dtype.type(1))
            lacking = lacking - np.bincount(draw[free], minlength=draws)
