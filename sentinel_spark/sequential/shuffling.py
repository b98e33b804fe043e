"""How many of each cell's people are exposed when exposure is shuffled within a block."""

from collections.abc import Callable
from functools import partial
from typing import Literal

import numpy as np

Sampler = Callable[[np.random.Generator, int], np.ndarray]
"""Draws a block's exposed counts, with a row for each cell and a column for each draw."""

_CHANCE_BITS = 8


class Shuffler:
    """Draws how many of each cell's `n` people are exposed, keeping the total of each `block`.

    Blocks are numbered from 0. Those with one exposed person, as matched sets are, are drawn all at
    once, by picking that person's place.
    """

    def __init__(self, n: np.ndarray, exposed: np.ndarray, block: np.ndarray) -> None:
        self._cells = len(n)
        totals = np.bincount(block, exposed).astype(np.int64)
        order = block.argsort(kind="stable")
        bounds = [0, *np.bincount(block).cumsum().tolist()]
        self._blocks = []
        for index in np.flatnonzero(totals != 1).tolist():
            rows = order[bounds[index] : bounds[index + 1]]
            self._blocks.append((rows, block_sampler(n[rows], int(totals[index]))))

        self._single = order[totals[block[order]] == 1]
        if len(self._single):
            _, first, self._single_block = np.unique(
                block[self._single], return_index=True, return_inverse=True
            )
            self._singles = len(first)
            own = n[self._single]
            size = np.bincount(self._single_block, own)[self._single_block]
            before = np.cumsum(own) - own
            before -= before[first][self._single_block]
            # Each cell's stretch of its block, as shares of the block's people.
            self._from = (before / size)[:, None]
            self._to = ((before + own) / size)[:, None]

    def draw(
        self, rng: np.random.Generator, draws: int, space: np.ndarray | None = None
    ) -> np.ndarray:
        """`space` is memory to use again, since fresh memory can cost as much as the draws."""
        numbers = self._cells * draws
        counts = (np.empty(numbers) if space is None else space[:numbers]).reshape(-1, draws)
        if len(self._single):
            place = rng.random((self._singles, draws))[self._single_block]
            counts[self._single] = (self._from <= place) & (place < self._to)
        for rows, sampler in self._blocks:
            counts[rows] = sampler(rng, draws)
        return counts


def block_sampler(n: np.ndarray, exposed: int) -> Sampler:
    """The cheapest way to draw this block. All are exact."""
    people = int(n.sum())
    cells = len(n)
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
    """Picks each person independently, a little too rarely, and then others until there are enough.

    Neither step favours anyone, so every choice of that many people is equally likely. The first
    takes 64 people at a time, as bits, and the second picks only a few. That suits a large block of
    small cells.
    """

    def __init__(self, n: np.ndarray, exposed: int) -> None:
        self._n = n
        self._ends = n.cumsum()
        self._people = int(n.sum())
        self._wanted = min(exposed, self._people - exposed)
        self._inverted = self._wanted != exposed
        aim = max(self._wanted - 2 * self._wanted**0.5, 0)
        self._chance = int(aim / self._people * 2**_CHANCE_BITS)
        order = n.argsort(kind="stable")
        sizes, starts = np.unique(n[order], return_index=True)
        self._alike = list(zip(sizes.tolist(), np.split(order, starts[1:]), strict=True))
        self._cell_of = np.arange(len(n)).repeat(n)

    def _picked(self, rng: np.random.Generator, count: int) -> np.ndarray:
        """Ones, by the chance's binary digits: OR with a fair bit gives (1 + p) / 2, AND p / 2."""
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
        draws = len(lacking)
        flat = counts.reshape(-1)
        while tries := int(lacking.sum()):
            person = rng.integers(self._people, size=tries)
            picks = np.sort(person * draws + np.arange(draws).repeat(lacking))
            person, draw = np.divmod(picks[np.r_[True, picks[1:] != picks[:-1]]], draws)
            cell = self._cell_of[person]
            place = cell * draws + draw
            free = self._ends[cell] - person > flat[place]
            np.add.at(flat, place[free], flat.dtype.type(1))
            lacking = lacking - np.bincount(draw[free], minlength=draws)
