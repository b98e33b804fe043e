"""Draws of a statistic's whole path under the null, made by drawing counts instead of shuffling people."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from sentinel_spark.stats.cells import collapse, group_ids, runs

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
    keys = [column for column in cells if column not in ("exposed", "n")]
    return collapse(cells.assign(**{EXPOSED: cells["n"] * cells["exposed"]}), keys, ["n", EXPOSED])


@dataclass(frozen=True)
class NullModel:
    """How a method's statistic behaves when exposure is permuted among the people who share `within`.

    `cells` has site, entry_look, event, n and EXPOSED, and whatever else `statistic` reads. `statistic` is given
    the cells as they stand at one look, does the work that does not involve exposure, and returns the rest.
    """

    cells: pd.DataFrame
    statistic: Callable[[pd.DataFrame], Statistic]
    within: Sequence[str] = ("site", "entry_look")

    def entrants(self, growth: dict[int, float], rng: np.random.Generator) -> pd.DataFrame:
        """The people of looks still to come, resampled within each site from those so far."""
        keys = [column for column in self.cells if column not in ("entry_look", "n", EXPOSED)]
        pool = collapse(self.cells, keys, ["n", EXPOSED])
        n, exposed, site = pool["n"].to_numpy(), pool[EXPOSED].to_numpy(), group_ids(pool, ["site"])[0]
        drawn = np.zeros((len(growth), len(pool)), dtype=np.int64)
        for rows in (site == index for index in range(site.max() + 1)):
            sizes = np.rint(n[rows].sum() * np.array([1.0, *growth.values()])).astype(np.int64)
            drawn[:, rows] = rng.multinomial(np.diff(sizes), n[rows] / n[rows].sum())
        step, cell = np.nonzero(drawn)
        joined = {"entry_look": np.array(list(growth))[step], "n": drawn[step, cell]}
        return pool.iloc[cell].assign(**joined, **{EXPOSED: rng.binomial(joined["n"], exposed[cell] / n[cell])})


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
        rows = np.argsort(ids, kind="stable")[runs((np.cumsum(lengths) - lengths)[source], lengths[source])]
        return self.cells.iloc[rows].assign(entry_look=np.array(list(growth))[step[copy]], **{SET: copy})


class Shuffler:
    """Draws how many of each cell's people are exposed, keeping each block's total.

    Blocks with one exposed person, as matched sets are, are drawn all at once, by picking that person's place.
    """

    def __init__(self, cells: pd.DataFrame, within: Sequence[str]) -> None:
        block = group_ids(cells, within)[0]
        self._n = cells["n"].to_numpy(np.int64)
        exposed = np.bincount(block, cells[EXPOSED].to_numpy()).astype(np.int64)
        order, lengths = np.argsort(block, kind="stable"), np.bincount(block)
        ends = np.cumsum(lengths)
        self._blocks = [(order[ends[i] - lengths[i] : ends[i]], exposed[i]) for i in np.flatnonzero(exposed != 1)]
        self._single = order[exposed[block[order]] == 1]
        _, first, self._single_block = np.unique(block[self._single], return_index=True, return_inverse=True)
        n = self._n[self._single]
        before, size = np.cumsum(n) - n, np.bincount(self._single_block, n)[self._single_block]
        before -= before[first][self._single_block]
        self._singles, self._from, self._to = len(first), (before / size)[:, None], ((before + n) / size)[:, None]

    def draw(self, rng: np.random.Generator, draws: int) -> np.ndarray:
        counts = np.empty((len(self._n), draws))
        place = rng.random((self._singles, draws))[self._single_block]
        counts[self._single] = (self._from <= place) & (place < self._to)
        for rows, exposed in self._blocks:
            n = self._n[rows]
            # Both are exact. One hypergeometric draw costs about as much as picking ten people one by one.
            if min(exposed, n.sum() - exposed) < 10 * (len(n) - 1):
                counts[rows] = rng.multivariate_hypergeometric(n, exposed, size=draws, method="count").T
            else:
                counts[rows] = rng.multivariate_hypergeometric(n, exposed, size=draws, method="marginals").T
        return counts


class NullPaths:
    """The statistic at earlier looks, this look and future looks, for one permutation after another.

    `earlier` gives each look already tested the sites that it had. The fits for those looks and for this one are
    made once, here; each batch adds a future of its own.
    """

    def __init__(
        self, model: NullModel, earlier: dict[int, Sequence[str]], look: int, growth: dict[int, float]
    ) -> None:
        cells = model.cells.sort_values("entry_look", kind="stable", ignore_index=True)
        cells = cells.astype(dict.fromkeys(cells.select_dtypes(object), "category"))
        self.known = [_prepared(model, *_as_of(cells, number, sites)) for number, sites in earlier.items()]
        cells = cells.drop(columns=[EVENT_LOOK, *map(time_at, range(1, look))], errors="ignore")
        self.known.append(_prepared(model, np.ones(len(cells), dtype=bool), cells))
        self._model, self._growth = replace(model, cells=cells), growth

    def batch(self, rng: np.random.Generator, draws: int) -> np.ndarray:
        """A row for each draw and a column for each look."""
        cells, looks = self._model.cells, list(self.known)
        if self._growth:
            cells = pd.concat([cells, self._model.entrants(self._growth, rng)], ignore_index=True)
            entry_look = cells["entry_look"].to_numpy()
            looks += [_prepared(self._model, entry_look <= number, cells) for number in self._growth]
        shuffler, paths = Shuffler(cells, self._model.within), np.empty((draws, len(looks)))
        step = max(8, _NUMBERS_AT_ONCE // len(cells))
        for start in range(0, draws, step):
            counts = shuffler.draw(rng, min(step, draws - start))
            for column, (rows, statistic) in enumerate(looks):
                paths[start : start + step, column] = statistic(counts[rows]) if statistic else np.nan
        return paths


def _as_of(cells: pd.DataFrame, look: int, sites: Sequence[str]) -> tuple[np.ndarray, pd.DataFrame]:
    present = (cells["entry_look"] <= look) & cells["site"].isin(sites)
    if time_at(look) in cells:
        cells = cells.assign(time=cells[time_at(look)], event=cells["event"] * (cells[EVENT_LOOK] <= look))
        present &= cells["time"] > 0
    return present.to_numpy(), cells


def _prepared(
    model: NullModel, present: np.ndarray, cells: pd.DataFrame
) -> tuple[slice | np.ndarray, Statistic | None]:
    count = int(present.sum())
    rows = slice(count) if present[:count].all() else np.flatnonzero(present)
    cells = cells.iloc[rows]
    return rows, model.statistic(cells) if cells["event"].to_numpy().any() else None
