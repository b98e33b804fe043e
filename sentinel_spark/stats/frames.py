"""Cheap ways into and out of a DataFrame.

A look handles hundreds of small frames, and a simulation thousands of looks. pandas' public constructor and indexing
check and wrap every column, which there costs several times the statistics. These use the private layer beneath
them, which is why pandas is held to version 2. No other module may; the tests hold each to its public equivalent.
"""

from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd
from pandas._libs.internals import BlockPlacement
from pandas.core.internals.blocks import (
    NumpyBlock,
    ensure_block_shape,
    maybe_coerce_values,
    new_block_2d,
)
from pandas.core.internals.managers import BlockManager

Column = Any
"""A NumPy array, with text as objects, or a pandas array such as a Categorical."""


@lru_cache(maxsize=256)
def _header(names: tuple[str, ...]) -> tuple[pd.Index, list[BlockPlacement]]:
    return pd.Index(names, dtype=object), [BlockPlacement(place) for place in range(len(names))]


@lru_cache(maxsize=256)
def _row_numbers(count: int) -> pd.Index:
    return pd.RangeIndex(count)


def frame_of(columns: Mapping[str, Column]) -> pd.DataFrame:
    """A frame that shares these columns' memory. There must be at least one."""
    (count,), (header, places) = set(map(len, columns.values())), _header(tuple(columns))
    blocks = [
        NumpyBlock(values[None], place, 2)
        if type(values) is np.ndarray and values.dtype.kind in "ifbO"
        else new_block_2d(ensure_block_shape(maybe_coerce_values(values), 2), place)
        for values, place in zip(columns.values(), places, strict=True)
    ]
    axes = [header._view(), _row_numbers(count)._view()]
    manager = BlockManager(tuple(blocks), axes, False)
    manager._blknos, manager._blklocs = np.arange(len(blocks)), np.zeros(len(blocks), dtype=np.intp)
    return pd.DataFrame._from_mgr(manager, axes)


def column_of(frame: pd.DataFrame, name: str) -> Column:
    """The column itself, which must not be changed."""
    manager = frame._mgr
    return manager.iget_values(manager.axes[0]._engine.get_loc(name))


def columns_of(frame: pd.DataFrame) -> dict[str, Column]:
    manager = frame._mgr
    blocks, places = (
        manager.blocks,
        zip(manager.blknos.tolist(), manager.blklocs.tolist(), strict=True),
    )
    return dict(
        zip(
            manager.axes[0].tolist(),
            [blocks[block].iget(row) for block, row in places],
            strict=True,
        )
    )


def arrays(frame: pd.DataFrame, *names: str, dtype: type | None = None) -> list[np.ndarray]:
    return [np.asarray(column_of(frame, name), dtype) for name in names]


def take(
    frame: pd.DataFrame, rows: np.ndarray | slice, names: Sequence[str] | None = None
) -> pd.DataFrame:
    """Some rows, by mask or position, numbered afresh."""
    if isinstance(rows, np.ndarray) and rows.dtype == bool:
        rows = slice(None) if rows.all() else np.flatnonzero(rows)
    columns = columns_of(frame)
    return frame_of({name: columns[name][rows] for name in names or columns})


def with_columns(frame: pd.DataFrame, columns: Mapping[str, Column]) -> pd.DataFrame:
    return frame_of({**columns_of(frame), **columns})


def without(frame: pd.DataFrame, *names: str) -> pd.DataFrame:
    """Less any of these columns that it has."""
    return frame_of(
        {name: values for name, values in columns_of(frame).items() if name not in names}
    )


def stack(frames: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """The frames' rows, one frame after another."""
    first, *others = tables = [columns_of(frame) for frame in frames]
    for table in others:
        if table.keys() != first.keys() or any(
            table[name].dtype != first[name].dtype for name in first
        ):
            return pd.concat(frames, ignore_index=True)
    return frame_of({name: _joined([table[name] for table in tables]) for name in first})


def _joined(pieces: list[Column]) -> Column:
    if isinstance(pieces[0], np.ndarray):
        return np.concatenate(pieces)
    if isinstance(pieces[0], pd.Categorical) and all(
        piece.dtype is pieces[0].dtype for piece in pieces
    ):
        codes = np.concatenate([piece.codes for piece in pieces])
        return pd.Categorical.from_codes(codes, dtype=pieces[0].dtype, validate=False)
    return pd.concat([pd.Series(piece) for piece in pieces]).array
