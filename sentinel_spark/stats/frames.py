"""Between a DataFrame and its columns as arrays, without copying them."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

Column = Any
"""A NumPy array, with text as objects, or a pandas array such as a Categorical."""


def frame_of(columns: Mapping[str, Column]) -> pd.DataFrame:
    """A frame that shares these columns' memory."""
    return pd.DataFrame(dict(columns), copy=False)


def column_of(frame: pd.DataFrame, name: str) -> Column:
    """The column itself, which must not be changed."""
    series = frame[name]
    return series.to_numpy() if isinstance(series.dtype, np.dtype) else series.array


def columns_of(frame: pd.DataFrame) -> dict[str, Column]:
    return {name: column_of(frame, name) for name in frame.columns}


def arrays(frame: pd.DataFrame, *names: str, dtype: type | None = None) -> list[np.ndarray]:
    return [np.asarray(column_of(frame, name), dtype) for name in names]


def positions(rows: np.ndarray | slice) -> np.ndarray | slice:
    """A mask as positions, which are quicker to apply, or as a slice that copies nothing."""
    if isinstance(rows, np.ndarray) and rows.dtype == bool:
        return slice(None) if rows.all() else np.flatnonzero(rows)
    return rows


def take(
    frame: pd.DataFrame, rows: np.ndarray | slice, names: Sequence[str] | None = None
) -> pd.DataFrame:
    """Some rows, by mask or position, numbered afresh."""
    rows = positions(rows)
    return frame_of({name: column_of(frame, name)[rows] for name in names or frame.columns})


def with_columns(frame: pd.DataFrame, columns: Mapping[str, Column]) -> pd.DataFrame:
    return frame_of({**columns_of(frame), **columns})
