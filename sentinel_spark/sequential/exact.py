"""The exact conditional test: each stored set has a known null law for its exposed events."""

import heapq

import numpy as np
import pandas as pd

from sentinel_spark.sequential.look import Decision, Look, State
from sentinel_spark.sequential.spending import allowed_per_side, sides
from sentinel_spark.stats.frames import column_of
from sentinel_spark.stats.set_laws import SetLaws
from sentinel_spark.study.analyses import Boundary

# A tail that equals the error allowed fits, whichever way rounding went.
_ROUNDING = 1 + 1e-9
_NEGLIGIBLE = 1e-150


def trimmed(
    lowest: int, mass: np.ndarray, negligible: float = _NEGLIGIBLE
) -> tuple[int, np.ndarray]:
    """The distribution of a count that starts at `lowest`, without its negligible ends."""
    kept = np.flatnonzero(mass > negligible)
    return (
        (lowest + int(kept[0]), mass[kept[0] : kept[-1] + 1])
        if len(kept)
        else (lowest, np.zeros(1))
    )


def add_sets(lowest: int, mass: np.ndarray, sets: pd.DataFrame) -> tuple[int, np.ndarray]:
    """The distribution of a count plus the exposed events of `sets`. Short ones are convolved first."""
    if not len(sets):
        return lowest, mass
    laws = [trimmed(*law) if len(law[1]) > 50 else law for law in SetLaws(sets).each()]
    pieces = [(lowest, mass), *laws]
    heap = [(len(piece), index, start, piece) for index, (start, piece) in enumerate(pieces)]
    heapq.heapify(heap)
    while len(heap) > 1:
        (_, index, start, first), (_, _, other, second) = heapq.heappop(heap), heapq.heappop(heap)
        start, piece = start + other, np.convolve(first, second)
        if len(piece) > 50:
            start, piece = trimmed(start, piece)
        heapq.heappush(heap, (len(piece), index, start, piece))
    return heap[0][2], heap[0][3]


def accumulate(sets: pd.DataFrame, state: State) -> tuple[State, float | None]:
    """The running count of exposed events with its null mean and variance, and the statistic that they give."""
    observed = state.get("observed", 0)
    mean = state.get("mean", 0.0)
    variance = state.get("variance", 0.0)
    if len(sets):
        laws = SetLaws(sets)
        gained_mean, gained_variance = laws.moments(laws.log_chance)
        observed += int(column_of(sets, "events_exposed").sum())
        mean += gained_mean
        variance += gained_variance
    statistic = (observed - mean) / variance**0.5 if variance > 0 else None
    return {**state, "observed": observed, "mean": mean, "variance": variance}, statistic


def exact_test(boundary: Boundary, look: Look, sets: pd.DataFrame, state: State) -> Decision:
    """Add this look's `sets` to the paths that have not signalled, and cut off the tails that fit the error."""
    state, statistic = accumulate(sets, state)
    lowest, mass = add_sets(state.get("lowest", 0), np.array(state.get("mass", [1.0])), sets)
    state |= {"lowest": lowest, "mass": mass.tolist()}
    before = state.get("alpha_spent", 0.0)
    if statistic is None:
        return Decision(None, state, alpha_spent=before, status="no_information")

    counts, alive = lowest + np.arange(len(mass)), np.ones(len(mass), dtype=bool)
    limits, tails, signal = {}, [], False
    for sign in sides(boundary):
        key = "spent_upper" if sign == 1 else "spent_lower"
        inward = slice(None, None, -sign)
        tail = np.r_[0.0, np.cumsum(mass[inward])]
        room = allowed_per_side(boundary, look) * _ROUNDING - state.get(key, 0.0)
        cut = max(int(np.searchsorted(tail, room, side="right")) - 1, 0)
        critical = int(counts[inward][0]) + sign * (1 - cut)
        tails.append(
            state.get(key, 0.0) + float(mass[sign * counts >= sign * state["observed"]].sum())
        )
        state[key] = state.get(key, 0.0) + float(tail[cut])
        alive &= sign * counts < sign * critical
        limits[sign] = (critical - state["mean"]) / state["variance"] ** 0.5
        signal |= room > 0 and sign * state["observed"] >= sign * critical
    spent = state.get("spent_upper", 0.0) + state.get("spent_lower", 0.0)
    # Each side has its own half of the error and spends it at its own pace, so each has its own p-value to double.
    p_value = min(1.0, max(len(tails) * min(tails), _NEGLIGIBLE))
    if signal and p_value <= boundary.alpha * _ROUNDING:
        p_value = min(p_value, boundary.alpha)
    return Decision(
        statistic,
        state
        | {"lowest": int(counts[alive][0]), "mass": mass[alive].tolist(), "alpha_spent": spent},
        upper=limits.get(1),
        lower=limits.get(-1),
        alpha_spent=spent,
        signal=signal,
        p_value=p_value if signal or look.final else None,
    )
