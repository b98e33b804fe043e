"""Weighted cells: rows that each stand for `n` identical people."""

from collections.abc import Sequence

import numpy as np
import pandas as pd


def group_ids(frame: pd.DataFrame, keys: Sequence[str]) -> tuple[np.ndarray, np.ndarray]:
    """Each row's group, and each group's first row. Groups are numbered by value, so row order never matters."""
    ids, span = np.zeros(len(frame), dtype=np.int64), 1
    for key in keys:
        codes, levels = pd.factorize(frame[key].values, sort=True, use_na_sentinel=False)
        if span * len(levels) >= 2**62:
            ids, distinct = pd.factorize(ids, sort=True)
            span = len(distinct)
            if span == len(frame):
                break
        ids, span = ids * len(levels) + codes, span * len(levels)
    ids, distinct = pd.factorize(ids, sort=True)
    first = np.empty(len(distinct), dtype=np.int64)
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
