"""Grouping and sorting rows that are held as arrays, and quantiles of weighted values."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from sentinel_spark.stats.frames import Column, column_of, frame_of

_WORTH_CHECKING = 200
"""Fewer rows than this are grouped as quickly as their order is checked."""
_NARROW = 2**20
"""Whole numbers within this range serve as their own codes."""


def _codes(values: Column) -> tuple[np.ndarray, int, bool]:
    """Whole numbers in the order of the values, with missing ones last.

    Also a number above them all, and whether the values are known to be all different.
    """
    if isinstance(values, pd.Categorical):
        return values.codes, len(values.categories), False
    kind = values.dtype.kind
    if kind in "if" and len(values) and isinstance(values, np.ndarray):
        low, high = values.min(), values.max()
        narrow = float(high) - float(low) < _NARROW
        if narrow and (kind == "i" or (values == np.rint(values)).all()):
            whole = values.astype(np.int64, copy=False) if kind == "i" else values
            from_zero = whole - low if low else whole
            return from_zero.astype(np.int64, copy=False), int(high) - int(low) + 1, False
        if not np.isnan(low):
            ranks, count = _sorted_ranks(values)
            return ranks, count, count == len(values)
    codes, levels = pd.factorize(values, sort=True, use_na_sentinel=False)
    return codes, len(levels), len(levels) == len(values)


def _sorted_ranks(values: np.ndarray) -> tuple[np.ndarray, int]:
    order = values.argsort()
    rising = values[order]
    ranks = np.zeros(len(values), dtype=np.int64)
    ranks[order[1:]] = (rising[1:] != rising[:-1]).cumsum()
    return ranks, int(ranks[order[-1]]) + 1


def _ranks(ids: np.ndarray, span: int) -> tuple[np.ndarray, int]:
    """The ids renumbered from 0 without gaps, and how many there are."""
    if not len(ids):
        return ids, 0
    if span > 32 * len(ids) + 4096:
        return _sorted_ranks(ids)
    used = np.zeros(span, dtype=bool)
    used[ids] = True
    (found,) = used.nonzero()
    if len(found) == span:
        return ids, span
    rank = np.empty(span, dtype=np.int64)
    rank[found] = np.arange(len(found))
    return rank[ids], len(found)


def _rising(columns: Sequence[Column], rows: int) -> bool:
    """Whether every row comes after the one before it, which is far cheaper than sorting."""
    if rows < _WORTH_CHECKING or len(columns) < 2:
        return False
    tied = np.ones(rows - 1, dtype=bool)
    for column in columns:
        values = column.codes if isinstance(column, pd.Categorical) else column
        if values.dtype.kind not in "if":
            return False
        above = values[1:] > values[:-1]
        same = values[1:] == values[:-1]
        if (tied > (above | same)).any():
            return False
        tied &= same
        if not tied.any():
            return True
    return False


def groups(columns: Sequence[Column], rows: int) -> tuple[np.ndarray, np.ndarray]:
    """Each row's group, and each group's first row.

    Groups are numbered by value, so the order of the rows never matters.
    """
    if _rising(columns, rows):
        return np.arange(rows), np.arange(rows)
    return _grouped(columns, rows)


def _grouped(columns: Sequence[Column], rows: int) -> tuple[np.ndarray, np.ndarray]:
    ids = np.zeros(rows, dtype=np.int64)
    span = 1
    for values in columns:
        codes, levels, all_different = _codes(values)
        if span * levels >= 2**62:
            ids, span = _ranks(ids, span)
            if span == rows:
                break
        ids *= levels
        ids += codes
        span *= levels
        if all_different:
            break
    ids, span = _ranks(ids, span)
    first = np.empty(span, dtype=np.int64)
    first[ids[::-1]] = np.arange(rows - 1, -1, -1)
    return ids, first


def merged(
    keys: Mapping[str, Column], sums: Mapping[str, np.ndarray]
) -> tuple[dict[str, Column], np.ndarray]:
    """One row for each combination of `keys`, in sorted order, with the totals of `sums`.

    Also where each row went. Rows that are already distinct and in order are not copied.
    """
    given = {**keys, **sums}
    rows = len(next(iter(given.values())))
    columns = list(keys.values())
    if _rising(columns, rows):
        return given, np.arange(rows)
    ids, first = _grouped(columns, rows)
    totals = {
        name: np.bincount(ids, values, len(first)).astype(values.dtype)
        for name, values in sums.items()
    }
    return {name: values[first] for name, values in keys.items()} | totals, ids


def collapse(
    frame: pd.DataFrame, keys: Sequence[str], sums: Sequence[str] = ("n",)
) -> pd.DataFrame:
    """`merged`, for a frame's columns."""
    key_columns = {key: column_of(frame, key) for key in keys}
    sum_columns = {name: frame[name].to_numpy() for name in sums}
    return frame_of(merged(key_columns, sum_columns)[0])


def runs(starts: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """The ranges of these starts and lengths, one after another."""
    before = np.cumsum(lengths) - lengths
    return np.repeat(starts - before, lengths) + np.arange(lengths.sum())


def quantiles(
    values: np.ndarray, n: np.ndarray, probabilities: Sequence[float] | np.ndarray
) -> np.ndarray:
    """R's default (type 7) quantiles of `values`, each repeated `n` times."""
    order = values.argsort()
    ranked = values[order]
    ends = n[order].cumsum()
    # Rounding keeps a position such as 0.7 * 10 from falling just short of a whole rank.
    position = np.round(np.asarray(probabilities) * (ends[-1] - 1), 7)
    below = ranked[np.searchsorted(ends, np.floor(position), side="right")]
    above = ranked[np.searchsorted(ends, np.ceil(position), side="right")]
    return below + (position - np.floor(position)) * (above - below)
