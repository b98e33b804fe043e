"""Draws of a statistic's whole path under the null, by drawing counts and not shuffling people."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd

from sentinel_spark.sequential.shuffling import Shuffler
from sentinel_spark.stats.cells import DAYS, EVENT_LOOK, SharedCells, time_at
from sentinel_spark.stats.grouping import merged, runs
from sentinel_spark.stats.table import Field

Statistic = Callable[[np.ndarray], np.ndarray]
"""Exposed counts (a row for each cell, a column for each draw) -> each draw's z, or NaN."""

EXPOSED = "n exposed"
BLOCK = "stratum"
"""The column that numbers a site's matched sets or score strata, which are permuted as blocks."""
_NUMBERS_AT_ONCE = 4_000_000


@dataclass(frozen=True, eq=False)
class NullCells(SharedCells):
    """The center's cells with the arms merged, so they have no column `exposed`."""

    n_exposed = Field(int, EXPOSED)

    @classmethod
    def merging_arms(cls, cells: SharedCells) -> Self:
        keys = cells.without("n", "exposed", DAYS).columns
        return cls(merged(keys, {"n": cells.n, EXPOSED: cells.n * cells.exposed})[0])

    def shuffler(self, within: Sequence[str]) -> Shuffler:
        """Permutes exposure in each block of cells that agree in the columns `within`."""
        return Shuffler(self.n, self.n_exposed, self.groups(within)[0])


def _joining(total: int, growth: dict[int, float]) -> np.ndarray:
    """How many join at each look still to come, from a `total` so far."""
    return np.diff(np.rint(total * np.array([1.0, *growth.values()])).astype(np.int64))


@dataclass(frozen=True)
class NullModel:
    """How a statistic behaves when exposure is permuted in blocks of people who share `within`.

    `statistic` is given the cells as they stand at one look, does the work that does not involve
    exposure, and returns the rest.
    """

    cells: NullCells
    statistic: Callable[[NullCells], Statistic]
    within: Sequence[str] = ("site", "entry_look")

    @cached_property
    def _pool(self) -> tuple[NullCells, list[np.ndarray]]:
        """The cells without their entry look, and each site's rows of them."""
        sums = ("n", EXPOSED)
        keys = self.cells.without("entry_look", *sums).columns
        pool = NullCells.merging(self.cells, keys, sums)
        site = pool.groups(["site"])[0]
        return pool, [np.flatnonzero(site == index) for index in range(site.max() + 1)]

    def entrants(self, growth: dict[int, float], rng: np.random.Generator) -> NullCells:
        """The people of looks still to come, resampled within each site from those so far."""
        pool, sites = self._pool
        drawn = np.zeros((len(growth), len(pool)), dtype=np.int64)
        for rows in sites:
            total = pool.n[rows].sum()
            drawn[:, rows] = rng.multinomial(_joining(total, growth), pool.n[rows] / total)
        step, cell = np.nonzero(drawn)
        n = drawn[step, cell]
        exposed = rng.binomial(n, pool.n_exposed[cell] / pool.n[cell])
        entry_look = np.array(list(growth))[step]
        return pool.take(cell).with_columns({"entry_look": entry_look, "n": n, EXPOSED: exposed})


@dataclass(frozen=True)
class SetsNullModel(NullModel):
    """Exposure is permuted within matched sets, which the column BLOCK numbers within each site.

    A set without events adds nothing to any draw, so `cells` leaves those out. `sets` counts them
    all, by site.
    """

    within: Sequence[str] = ("site", "entry_look", BLOCK)
    sets: Mapping[str, int] = field(default_factory=dict)

    def entrants(self, growth: dict[int, float], rng: np.random.Generator) -> NullCells:
        """The sets of looks still to come, resampled whole within each site from those so far."""
        of_cell, first = self.cells.groups(["site", BLOCK])
        site = np.asarray(self.cells.site[first])
        drawn = np.zeros((len(growth), len(first)), dtype=np.int64)
        for name, total in sorted(self.sets.items()):
            own = np.flatnonzero(site == name)
            chances = np.r_[np.ones(len(own)), total - len(own)] / total
            drawn[:, own] = rng.multinomial(_joining(total, growth), chances)[:, :-1]
        step, source = np.divmod(np.repeat(np.arange(drawn.size), drawn.ravel()), len(first))

        lengths = np.bincount(of_cell)
        starts = np.cumsum(lengths) - lengths
        rows = np.argsort(of_cell, kind="stable")[runs(starts[source], lengths[source])]
        new_set = np.repeat(np.arange(len(source)), lengths[source])
        entry_look = np.array(list(growth))[step[new_set]]
        return self.cells.take(rows).with_columns({"entry_look": entry_look, BLOCK: new_set})


_Prepared = tuple[slice | np.ndarray, Statistic | None]
"""The cells that are in a look, and its statistic if they have any events."""


class NullPaths:
    """The statistic at earlier looks, this look and future looks, under each permutation.

    `earlier` gives each look already tested the sites that it had. The fits for those looks and for
    this one are made once, here; each batch adds a future of its own.
    """

    def __init__(
        self,
        model: NullModel,
        earlier: Mapping[int, Sequence[str]],
        look: int,
        growth: dict[int, float],
    ) -> None:
        cells = model.cells.take(model.cells.entry_look.argsort(kind="stable"))
        # Categories are grouped much faster than text, and every batch groups them again.
        text = [name for name, values in cells.columns.items() if values.dtype == object]
        cells = cells.with_columns({name: pd.Categorical(cells[name]) for name in text})
        now = cells.without(EVENT_LOOK, *map(time_at, range(1, look)))
        self.known = [
            _prepared(model, *_as_of(cells, now, number, sites))
            for number, sites in earlier.items()
        ]
        self.known.append(_prepared(model, np.ones(len(now), dtype=bool), now))
        self._model = replace(model, cells=now)
        self._growth = growth
        self._shuffler = None if growth else now.shuffler(model.within)

    def batch(self, rng: np.random.Generator, draws: int) -> np.ndarray:
        """A row for each draw and a column for each look."""
        model = self._model
        cells = model.cells
        looks = list(self.known)
        if self._growth:
            cells = NullCells.stacked([cells, model.entrants(self._growth, rng)])
            looks += [_prepared(model, cells.entry_look <= later, cells) for later in self._growth]
        shuffler = self._shuffler or cells.shuffler(model.within)

        paths = np.full((len(looks), draws), np.nan)
        step = max(8, _NUMBERS_AT_ONCE // len(cells))
        space = np.empty(len(cells) * min(step, draws))
        for start in range(0, draws, step):
            counts = shuffler.draw(rng, min(step, draws - start), space)
            for path, (rows, statistic) in zip(paths, looks, strict=True):
                if statistic:
                    path[start : start + step] = statistic(counts[rows])
        return paths.T


def _as_of(
    cells: NullCells, now: NullCells, look: int, sites: Sequence[str]
) -> tuple[np.ndarray, NullCells]:
    """Who was in an earlier look, and `now` with the follow-up that they had then."""
    site: pd.Categorical = cells["site"]
    took_part = np.array([name in sites for name in site.categories.tolist()])
    present = (cells.entry_look <= look) & took_part[site.codes]
    if time_at(look) not in cells:
        return present, now
    time = cells[time_at(look)]
    event = cells.event * (cells.event_look <= look)
    return present & (time > 0), now.with_columns({"time": time, "event": event})


def _prepared(model: NullModel, present: np.ndarray, cells: NullCells) -> _Prepared:
    count = np.count_nonzero(present)
    rows = slice(count) if present[:count].all() else np.flatnonzero(present)
    if not cells.event[rows].any():
        return rows, None
    return rows, model.statistic(cells.take(rows))
