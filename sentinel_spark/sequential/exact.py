"""The exact conditional test: exposed events are hypergeometric within each stored set."""

import heapq

import numpy as np
import pandas as pd
from scipy.special import gammaln

from sentinel_spark.sequential.look import Decision, Look, State
from sentinel_spark.sequential.spending import allowed_per_side, sides
from sentinel_spark.stats.conditional import null_variance
from sentinel_spark.stats.frames import arrays
from sentinel_spark.stats.survival import SET_COLUMNS
from sentinel_spark.study.analyses import Boundary

# A tail that equals the error allowed fits, whichever way rounding went.
_ROUNDING = 1 + 1e-9
_NEGLIGIBLE = 1e-150


def trimmed(lowest: int, mass: np.ndarray, negligible: float = _NEGLIGIBLE) -> tuple[int, np.ndarray]:
    """The distribution of a count that starts at `lowest`, without its negligible ends."""
    kept = np.flatnonzero(mass > negligible)
    return (lowest + int(kept[0]), mass[kept[0] : kept[-1] + 1]) if len(kept) else (lowest, np.zeros(1))


def _hypergeometric(people: int, exposed: int, events: int) -> tuple[int, np.ndarray]:
    lowest = max(0, events - (people - exposed))
    if events == 1 and 0 < exposed < people:
        return 0, np.array([1 - exposed / people, exposed / people])
    k = np.arange(lowest, min(events, exposed) + 1)
    log = -(gammaln(k + 1) + gammaln(exposed - k + 1) + gammaln(events - k + 1))
    log -= gammaln(people - exposed - events + k + 1)
    mass = np.exp(log - log.max())
    return trimmed(lowest, mass / mass.sum())


def add_sets(lowest: int, mass: np.ndarray, sets: np.ndarray) -> tuple[int, np.ndarray]:
    """The distribution of a count plus the exposed events of `sets`. Short ones are convolved first."""
    pieces = [(lowest, mass), *(_hypergeometric(*row) for row in sets[:, :3].tolist())]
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
    people, exposed, events, both = arrays(sets, *SET_COLUMNS, dtype=float)
    share = exposed / people
    spread = null_variance(people, exposed, events)
    observed = state.get("observed", 0) + int(both.sum())
    mean, variance = state.get("mean", 0.0) + float(events @ share), state.get("variance", 0.0) + float(spread.sum())
    statistic = (observed - mean) / variance**0.5 if variance > 0 else None
    return {**state, "observed": observed, "mean": mean, "variance": variance}, statistic


def exact_test(boundary: Boundary, look: Look, sets: pd.DataFrame, state: State) -> Decision:
    """Add this look's `sets` to the paths that have not signalled, and cut off the tails that fit the error."""
    state, statistic = accumulate(sets, state)
    rows = np.array(arrays(sets, *SET_COLUMNS, dtype=np.int64)).T
    lowest, mass = add_sets(state.get("lowest", 0), np.array(state.get("mass", [1.0])), rows)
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
        state[key] = state.get(key, 0.0) + float(tail[cut])
        alive &= sign * counts < sign * critical
        limits[sign] = (critical - state["mean"]) / state["variance"] ** 0.5
        signal |= room > 0 and sign * state["observed"] >= sign * critical
        tails.append(float(mass[sign * counts >= sign * state["observed"]].sum()))
    spent = state.get("spent_upper", 0.0) + state.get("spent_lower", 0.0)
    p_value = min(1.0, max(before + len(tails) * min(tails), _NEGLIGIBLE))
    return Decision(
        statistic,
        state | {"lowest": int(counts[alive][0]), "mass": mass[alive].tolist(), "alpha_spent": spent},
        upper=limits.get(1),
        lower=limits.get(-1),
        alpha_spent=spent,
        signal=signal,
        p_value=p_value if signal or look.final else None,
    )
