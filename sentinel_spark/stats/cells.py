"""Weighted cells: rows that each stand for `n` identical people."""

from collections.abc import Sequence

import numpy as np
import pandas as pd


def _codes(values: np.ndarray | pd.Categorical) -> tuple[np.ndarray, int]:
    """Whole numbers in the order of the values, missing ones last, and a number above them all."""
    if isinstance(values, pd.Categorical):
        return values.codes, len(values.categories)
    if values.dtype.kind == "i" and len(values):
        low, high = int(values.min()), int(values.max())
        if high - low < 2**20:
            return values - low, high - low + 1
    codes, levels = pd.factorize(values, sort=True, use_na_sentinel=False)
    return codes, len(levels)


def _ranks(ids: np.ndarray, span: int) -> tuple[np.ndarray, int]:
    """The ids renumbered from 0 without gaps, and how many there are."""
    if span > 8 * len(ids) + 4096:
        distinct, ranks = np.unique(ids, return_inverse=True)
        return ranks, len(distinct)
    used = np.zeros(span, dtype=bool)
    used[ids] = True
    return np.cumsum(used)[ids] - 1, int(np.count_nonzero(used))


def group_ids(frame: pd.DataFrame, keys: Sequence[str]) -> tuple[np.ndarray, np.ndarray]:
    """Each row's group, and each group's first row. Groups are numbered by value, so row order never matters."""
    ids, span = np.zeros(len(frame), dtype=np.int64), 1
    for key in keys:
        codes, levels = _codes(frame[key].values)
        if span * levels >= 2**62:
            ids, span = _ranks(ids, span)
            if span == len(frame):
                break
        ids, span = ids * levels + codes, span * levels
    ids, span = _ranks(ids, span)
    first = np.empty(span, dtype=np.int64)
    first[ids[::-1]] = np.arange(len(ids))[::-1]
    return ids, first


def collapse(frame: pd.DataFrame, keys: Sequence[str], sums: Sequence[str] = ("n",)) -> pd.DataFrame:
    """One row for each combination of `keys`, in sorted order, with the totals of `sums`."""
    ids, first = group_ids(frame, keys)
    columns = {key: frame[key].values[first] for key in keys}
    for name in sums:
        values = frame[name].to_numpy()
        columns[name] = np.bincount(ids, values, len(first)).astype(values.dtype)
    return pd.DataFrame(columns, copy=False)


def runs(starts: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """The ranges of these starts and lengths, one after another."""
    return np.repeat(starts - (np.cumsum(lengths) - lengths), lengths) + np.arange(lengths.sum())


def quantiles(values: np.ndarray, n: np.ndarray, probabilities: Sequence[float] | np.ndarray) -> np.ndarray:
    """R's default (type 7) quantiles of `values`, each repeated `n` times."""
    order = np.argsort(values, kind="stable")
    ranked, ends = values[order], np.cumsum(n[order])
    # Rounding keeps a position such as 0.7 * 10 from falling just short of a whole rank.
    position = np.round(np.asarray(probabilities) * (ends[-1] - 1), 7)
    below = ranked[np.searchsorted(ends, np.floor(position), side="right")]
    above = ranked[np.searchsorted(ends, np.ceil(position), side="right")]
    return below + (position - np.floor(position)) * (above - below)


def quantile_strata(score: np.ndarray, n: np.ndarray, count: int) -> np.ndarray:
    """Stratum 1 to `count` of each cell, in intervals closed on the right. Equal scores share a stratum."""
    score = np.round(score, 10)
    return 1 + np.searchsorted(quantiles(score, n, np.arange(1, count) / count), score, side="left")
