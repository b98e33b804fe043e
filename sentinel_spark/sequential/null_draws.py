"""Draws of a statistic's whole path under the null, made by drawing counts instead of shuffling people."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd

from sentinel_spark.sequential.shuffling import block_sampler
from sentinel_spark.stats.cells import group_ids, groups, merged, runs
from sentinel_spark.stats.frames import (
    Column,
    arrays,
    column_of,
    columns_of,
    frame_of,
    stack,
    take,
    with_columns,
    without,
)

Statistic = Callable[[np.ndarray], np.ndarray]
"""Exposed counts (a row for each cell, a column for each draw) -> z for each draw, NaN where there is none."""

EXPOSED = "n exposed"
EVENT_LOOK = "event look"
SET = "stratum"
_NUMBERS_AT_ONCE = 4_000_000


def time_at(look: int) -> str:
    """The column that holds a cell's follow-up as it stood at an earlier look."""
    return f"time at look {look}"


def without_arms(cells: pd.DataFrame) -> pd.DataFrame:
    """Merge cells that differ only in their arm, keeping how many were exposed."""
    keys = columns_of(cells)
    n, exposed = keys.pop("n"), keys.pop("exposed")
    return frame_of(merged(keys, {"n": n, EXPOSED: n * exposed})[0])


@dataclass(frozen=True)
class NullModel:
    """How a method's statistic behaves when exposure is permuted among the people who share `within`.

    `cells` has site, entry_look, event, n and EXPOSED, and whatever else `statistic` reads. `statistic` is given
    the cells as they stand at one look, does the work that does not involve exposure, and returns the rest.
    """

    cells: pd.DataFrame
    statistic: Callable[[pd.DataFrame], Statistic]
    within: Sequence[str] = ("site", "entry_look")

    @cached_property
    def _pool(self) -> tuple[dict[str, Column], list[np.ndarray]]:
        """The cells without their entry look, and each site's rows of them."""
        keys = columns_of(without(self.cells, "entry_look"))
        sums = {name: keys.pop(name) for name in ("n", EXPOSED)}
        pool = merged(keys, sums)[0]
        site = groups([pool["site"]], len(pool["n"]))[0]
        return pool, [np.flatnonzero(site == index) for index in range(site.max() + 1)]

    def entrants(self, growth: dict[int, float], rng: np.random.Generator) -> pd.DataFrame:
        """The people of looks still to come, resampled within each site from those so far."""
        pool, sites = self._pool
        n, exposed = pool["n"], pool[EXPOSED]
        drawn = np.zeros((len(growth), len(n)), dtype=np.int64)
        for rows in sites:
            total = n[rows].sum()
            sizes = np.rint(total * np.array([1.0, *growth.values()])).astype(np.int64)
            drawn[:, rows] = rng.multinomial(sizes[1:] - sizes[:-1], n[rows] / total)
        step, cell = np.nonzero(drawn)
        joined = {"entry_look": np.array(list(growth))[step], "n": drawn[step, cell]}
        joined[EXPOSED] = rng.binomial(joined["n"], exposed[cell] / n[cell])
        return frame_of({name: values[cell] for name, values in pool.items()} | joined)


@dataclass(frozen=True)
class SetsNullModel(NullModel):
    """Exposure is permuted within matched sets, which the column SET numbers within each site.

    A set without events adds nothing to any draw, so `cells` leaves those out. `sets` counts them all, by site.
    """

    within: Sequence[str] = ("site", "entry_look", SET)
    sets: Mapping[str, int] = field(default_factory=dict)

    def entrants(self, growth: dict[int, float], rng: np.random.Generator) -> pd.DataFrame:
        """The sets of looks still to come, resampled whole within each site from those so far."""
        ids, first = group_ids(self.cells, ["site", SET])
        site = self.cells["site"].to_numpy()[first]
        drawn = np.zeros((len(growth), len(first)), dtype=np.int64)
        for name, total in sorted(self.sets.items()):
            own = np.flatnonzero(site == name)
            sizes = np.rint(total * np.array([1.0, *growth.values()])).astype(np.int64)
            chances = np.r_[np.ones(len(own)), total - len(own)] / total
            drawn[:, own] = rng.multinomial(np.diff(sizes), chances)[:, :-1]
        step, source = np.divmod(np.repeat(np.arange(drawn.size), drawn.ravel()), len(first))
        lengths = np.bincount(ids)
        copy = np.repeat(np.arange(len(source)), lengths[source])
        rows = np.argsort(ids, kind="stable")[
            runs((np.cumsum(lengths) - lengths)[source], lengths[source])
        ]
        return self.cells.iloc[rows].assign(
            entry_look=np.array(list(growth))[step[copy]], **{SET: copy}
        )


class Shuffler:
    """Draws how many of each cell's people are exposed, keeping the total of each block of cells that share `within`.

    Blocks with one exposed person, as matched sets are, are drawn all at once, by picking that person's place.
    """

    def __init__(self, cells: pd.DataFrame, within: Sequence[str]) -> None:
        (n, exposed), block = (
            arrays(cells, "n", EXPOSED, dtype=np.int64),
            group_ids(cells, within)[0],
        )
        totals = np.bincount(block, exposed).astype(np.int64)
        order, bounds = block.argsort(kind="stable"), [0, *np.bincount(block).cumsum().tolist()]
        self._cells, self._blocks = len(n), []
        for index in np.flatnonzero(totals != 1).tolist():
            rows = order[bounds[index] : bounds[index + 1]]
            self._blocks.append((rows, block_sampler(n[rows], int(totals[index]))))
        self._single = order[totals[block[order]] == 1]
        if len(self._single):
            _, first, self._single_block = np.unique(
                block[self._single], return_index=True, return_inverse=True
            )
            own = n[self._single]
            before, size = (
                np.cumsum(own) - own,
                np.bincount(self._single_block, own)[self._single_block],
            )
            before -= before[first][self._single_block]
            self._singles, self._from, self._to = (
                len(first),
                (before / size)[:, None],
                ((before + own) / size)[:, None],
            )

    def draw(
        self, rng: np.random.Generator, draws: int, space: np.ndarray | None = None
    ) -> np.ndarray:
        """`space` is memory to use again, since fresh memory can cost as much as the draws."""
        counts = (
            np.empty(self._cells * draws) if space is None else space[: self._cells * draws]
        ).reshape(-1, draws)
        if len(self._single):
            place = rng.random((self._singles, draws))[self._single_block]
            counts[self._single] = (self._from <= place) & (place < self._to)
        for rows, sampler in self._blocks:
            counts[rows] = sampler(rng, draws)
        return counts


class NullPaths:
    """The statistic at earlier looks, this look and future looks, for one permutation after another.

    `earlier` gives each look already tested the sites that it had. The fits for those looks and for this one are
    made once, here; each batch adds a future of its own.
    """

    def __init__(
        self,
        model: NullModel,
        earlier: dict[int, Sequence[str]],
        look: int,
        growth: dict[int, float],
    ) -> None:
        order = column_of(model.cells, "entry_look").argsort(kind="stable")
        columns = {name: values[order] for name, values in columns_of(model.cells).items()}
        cells = frame_of(
            {name: pd.Categorical(v) if v.dtype == object else v for name, v in columns.items()}
        )
        now = without(cells, EVENT_LOOK, *map(time_at, range(1, look)))
        self.known = [
            _prepared(model, *_as_of(cells, now, number, sites))
            for number, sites in earlier.items()
        ]
        self.known.append(_prepared(model, np.ones(len(now), dtype=bool), now))
        self._model, self._growth = replace(model, cells=now), growth
        self._shuffler = None if growth else Shuffler(now, model.within)

    def batch(self, rng: np.random.Generator, draws: int) -> np.ndarray:
        """A row for each draw and a column for each look."""
        cells, looks = self._model.cells, list(self.known)
        if self._growth:
            cells = stack([cells, self._model.entrants(self._growth, rng)])
            entry_look = column_of(cells, "entry_look")
            looks += [
                _prepared(self._model, entry_look <= number, cells) for number in self._growth
            ]
        shuffler, paths = (
            self._shuffler or Shuffler(cells, self._model.within),
            np.empty((len(looks), draws)),
        )
        step = max(8, _NUMBERS_AT_ONCE // len(cells))
        space = np.empty(len(cells) * min(step, draws))
        for start in range(0, draws, step):
            counts = shuffler.draw(rng, min(step, draws - start), space)
            for column, (rows, statistic) in enumerate(looks):
                paths[column, start : start + step] = (
                    statistic(counts[rows]) if statistic else np.nan
                )
        return paths.T


def _as_of(
    cells: pd.DataFrame, now: pd.DataFrame, look: int, sites: Sequence[str]
) -> tuple[np.ndarray, pd.DataFrame]:
    """Who was in an earlier look, and `now` with the follow-up that they had then."""
    site = column_of(cells, "site")
    took_part = np.array([name in sites for name in site.categories.tolist()])
    present = (column_of(cells, "entry_look") <= look) & took_part[site.codes]
    if time_at(look) not in cells:
        return present, now
    time, event, event_look = arrays(cells, time_at(look), "event", EVENT_LOOK)
    return present & (time > 0), with_columns(
        now, {"time": time, "event": event * (event_look <= look)}
    )


def _prepared(
    model: NullModel, present: np.ndarray, cells: pd.DataFrame
) -> tuple[slice | np.ndarray, Statistic | None]:
    count = np.count_nonzero(present)
    rows = slice(count) if present[:count].all() else np.flatnonzero(present)
    return rows, model.statistic(take(cells, rows)) if column_of(cells, "event")[
        rows
    ].any() else None
