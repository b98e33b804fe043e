"""Counts of people at risk, and Kaplan-Meier curves."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from sentinel_spark.stats.cells import collapse, groups, merged
from sentinel_spark.stats.frames import arrays, frame_of

SET_COLUMNS = ["at_risk", "at_risk_exposed", "events", "events_exposed"]
Sets = dict[str, np.ndarray]


def time_bins(days: np.ndarray, width: int) -> np.ndarray:
    return -(-days // width)


def reaching(
    stratum: np.ndarray, time: np.ndarray, weights: Sequence[np.ndarray], sets: Sets
) -> list[np.ndarray]:
    """For each set, each weight's total over the cells in the set's stratum whose time is at least the set's.

    `sets` are in order of stratum and time.
    """
    count = len(sets["time"])
    if not count:
        return [np.zeros(0, dtype=np.int64) for _ in weights]
    ids = groups([np.concatenate([sets["stratum"], stratum])], count + len(stratum))[0]
    of_set, of_cell = ids[:count], ids[count:]
    span = int(max(time.max(initial=0), sets["time"].max())) + 1
    # A cell counts toward the last set that it reaches, and toward every earlier one in the stratum.
    last = np.searchsorted(of_set * span + sets["time"], of_cell * span + time, side="right") - 1
    (rows,) = ((last >= 0) & (of_set[last] == of_cell)).nonzero()
    ends, totals = np.searchsorted(of_set, of_set, side="right") - 1, []
    for weight in weights:
        own = np.bincount(last[rows], weight[rows], count).astype(np.int64)
        so_far = own.cumsum()
        totals.append(so_far[ends] - so_far + own)
    return totals


def event_sets(
    stratum: np.ndarray, time: np.ndarray, exposed: np.ndarray, events: np.ndarray
) -> Sets:
    """The events, and the exposed events, at each time in each stratum that has any."""
    (rows,) = events.nonzero()
    sums = {"events": events[rows], "events_exposed": events[rows] * exposed[rows]}
    return merged({"stratum": stratum[rows], "time": time[rows]}, sums)[0]


def risk_sets(cells: pd.DataFrame, stratum: np.ndarray) -> pd.DataFrame:
    """A row for each event time in each stratum, without the time: all that a Cox model of exposure alone needs."""
    time, exposed, event, n = arrays(cells, "time", "exposed", "event", "n", dtype=np.int64)
    sets = event_sets(stratum, time, exposed, n * event)
    sets["at_risk"], sets["at_risk_exposed"] = reaching(stratum, time, [n, n * exposed], sets)
    return frame_of({name: sets[name] for name in ("stratum", *SET_COLUMNS)})


def cells_of_sets(sets: pd.DataFrame) -> pd.DataFrame:
    """Cells with the same partial likelihood as the risk sets: each set becomes a stratum with one time."""
    everyone, exposed, events, both = (sets[column].to_numpy() for column in SET_COLUMNS)
    cells = pd.DataFrame(
        {
            "stratum": np.tile(np.arange(len(sets)), 4),
            "time": 1,
            "exposed": np.repeat([1, 1, 0, 0], len(sets)),
            "event": np.repeat([1, 0, 1, 0], len(sets)),
            "n": np.r_[both, exposed - both, events - both, everyone - exposed - events + both],
        }
    )
    return cells[cells["n"] > 0]


def kaplan_meier(exits: pd.DataFrame) -> pd.DataFrame:
    """The curve of one arm, from the `events` and `censored` at each `time`, with Greenwood log-log limits."""
    # Imported here because lifelines takes over a second to load, and only this function needs it.
    from lifelines import KaplanMeierFitter

    table = collapse(exits, ["time"], ["events", "censored"])
    weight = np.r_[table["events"], table["censored"]]
    time, event = np.tile(table["time"], 2), np.repeat([1, 0], len(table))
    fitter = KaplanMeierFitter().fit(
        time[weight > 0], event[weight > 0], weights=weight[weight > 0]
    )
    limits = fitter.confidence_interval_.loc[table["time"]].to_numpy()
    table["at_risk"] = (table["events"] + table["censored"])[::-1].cumsum()
    table["survival"] = fitter.survival_function_.loc[table["time"]].to_numpy()[:, 0]
    # Before the first event the limits collapse onto 1, which would read as certainty.
    limits[table["events"].cumsum().to_numpy() == 0] = np.nan
    table["ci_low"], table["ci_high"] = limits.min(axis=1), limits.max(axis=1)
    return table
