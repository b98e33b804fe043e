"""Counts of people at risk, and Kaplan-Meier curves."""

import numpy as np
import pandas as pd

from sentinel_spark.stats.cells import collapse

SET_COLUMNS = ["at_risk", "at_risk_exposed", "events", "events_exposed"]


def time_bins(days: np.ndarray, width: int) -> np.ndarray:
    return -(-days // width)


def reaching(
    stratum: np.ndarray, time: np.ndarray, weight: np.ndarray, set_stratum: np.ndarray, set_time: np.ndarray
) -> np.ndarray:
    """For each set, the total weight of the cells in its stratum whose time is at least the set's."""
    levels, stratum = np.unique(stratum, return_inverse=True)
    set_stratum = np.searchsorted(levels, set_stratum)
    span = int(max(time.max(initial=0), set_time.max(initial=0))) + 1
    key = stratum * span + time
    order = np.argsort(key, kind="stable")
    key, before = key[order], np.r_[0, np.cumsum(weight[order])]
    end, start = np.searchsorted(key, (set_stratum + 1) * span), np.searchsorted(key, set_stratum * span + set_time)
    return before[end] - before[start]


def event_sets(stratum: np.ndarray, time: np.ndarray, exposed: np.ndarray, events: np.ndarray) -> pd.DataFrame:
    """The events, and the exposed events, at each time in each stratum that has any."""
    rows = events > 0
    frame = pd.DataFrame(
        {
            "stratum": stratum[rows],
            "time": time[rows],
            "events": events[rows],
            "events_exposed": (events * exposed)[rows],
        }
    )
    return collapse(frame, ["stratum", "time"], ["events", "events_exposed"])


def risk_sets(cells: pd.DataFrame, stratum: np.ndarray) -> pd.DataFrame:
    """A row for each event time in each stratum, without the time: all that a Cox model of exposure alone needs."""
    time, exposed, n = (cells[column].to_numpy(np.int64) for column in ("time", "exposed", "n"))
    sets = event_sets(stratum, time, exposed, n * cells["event"].to_numpy(np.int64))
    where = sets["stratum"].to_numpy(), sets["time"].to_numpy()
    sets["at_risk"] = reaching(stratum, time, n, *where)
    sets["at_risk_exposed"] = reaching(stratum, time, n * exposed, *where)
    return sets[["stratum", *SET_COLUMNS]]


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
    fitter = KaplanMeierFitter().fit(time[weight > 0], event[weight > 0], weights=weight[weight > 0])
    limits = fitter.confidence_interval_.loc[table["time"]].to_numpy()
    table["at_risk"] = (table["events"] + table["censored"])[::-1].cumsum()
    table["survival"] = fitter.survival_function_.loc[table["time"]].to_numpy()[:, 0]
    # Before the first event the limits collapse onto 1, which would read as certainty.
    limits[table["events"].cumsum().to_numpy() == 0] = np.nan
    table["ci_low"], table["ci_high"] = limits.min(axis=1), limits.max(axis=1)
    return table
