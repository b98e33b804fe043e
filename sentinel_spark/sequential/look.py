"""What a boundary is told about a look, and what it answers."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

State = dict[str, Any]
"""What a test carries from look to look, as JSON values. It is stored with each look and never recomputed."""

MapBatches = Callable[[Callable[[int], Any], Sequence[int]], list[Any]]
"""Applies a function to batch numbers, anywhere, and returns the answers in order."""


def map_here(function: Callable[[int], Any], batches: Sequence[int]) -> list[Any]:
    return [function(batch) for batch in batches]


@dataclass(frozen=True)
class Look:
    """`growth` gives each look still to come its expected size, as a multiple of this look's."""

    number: int
    fraction: float
    final: bool
    growth: dict[int, float]
    sites: tuple[str, ...]
    seed: int
    map_batches: MapBatches = map_here


@dataclass(frozen=True)
class Decision:
    """`upper` and `lower` are the boundaries on the signed z scale, None on a side that cannot signal.

    `information` is as in `Estimate`, from a test that has its own statistic.
    """

    statistic: float | None
    state: State
    upper: float | None = None
    lower: float | None = None
    alpha_spent: float | None = None
    signal: bool = False
    p_value: float | None = None
    boundary_error: float | None = None
    status: str = "ok"
    information: float | None = None
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
