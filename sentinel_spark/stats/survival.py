"""Counts of people at risk, and Kaplan-Meier curves."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from sentinel_spark.stats.grouping import collapse, groups, merged
from sentinel_spark.stats.sets import Sets
from sentinel_spark.stats.table import Field, Table


class EventDays(Table):
    """Each time in each stratum at which there are events, in order of stratum and time."""

    stratum = Field(int)
    time = Field(int)
    events = Field(int)
    events_exposed = Field(int)


def time_bins(days: np.ndarray, width: int) -> np.ndarray:
    return -(-days // width)


def time_by(allowed: np.ndarray, time: np.ndarray) -> np.ndarray:
    """How much of `time`, in days at risk, had passed at a cutoff that `allowed` so many."""
    return np.clip(allowed, 0, time)


def event_days(
    stratum: np.ndarray, time: np.ndarray, exposed: np.ndarray, events: np.ndarray
) -> EventDays:
    (rows,) = events.nonzero()
    keys = {"stratum": stratum[rows], "time": time[rows]}
    sums = {"events": events[rows], "events_exposed": events[rows] * exposed[rows]}
    return EventDays(merged(keys, sums)[0])


def reaching(
    stratum: np.ndarray, time: np.ndarray, weights: Sequence[np.ndarray], days: EventDays
) -> list[np.ndarray]:
    """For each of `days`, each weight's total over its stratum's cells that last that long."""
    count = len(days)
    if not count:
        return [np.zeros(0, dtype=np.int64) for _ in weights]
    ids = groups([np.concatenate([days.stratum, stratum])], count + len(stratum))[0]
    of_day, of_cell = ids[:count], ids[count:]
    span = int(max(time.max(initial=0), days.time.max())) + 1
    # A cell counts toward the last day that it reaches, and every earlier one in the stratum.
    last = np.searchsorted(of_day * span + days.time, of_cell * span + time, side="right") - 1
    (rows,) = ((last >= 0) & (of_day[last] == of_cell)).nonzero()
    ends = np.searchsorted(of_day, of_day, side="right") - 1
    totals = []
    for weight in weights:
        own = np.bincount(last[rows], weight[rows], count).astype(np.int64)
        so_far = own.cumsum()
        totals.append(so_far[ends] - so_far + own)
    return totals


def risk_sets(
    stratum: np.ndarray, time: np.ndarray, exposed: np.ndarray, event: np.ndarray, n: np.ndarray
) -> Sets:
    """A set for each event time in each stratum: all that a Cox model of exposure alone needs."""
    days = event_days(stratum, time, exposed, n * event)
    at_risk, at_risk_exposed = reaching(stratum, time, [n, n * exposed], days)
    return Sets.of(
        stratum=days.stratum,
        at_risk=at_risk,
        at_risk_exposed=at_risk_exposed,
        events=days.events,
        events_exposed=days.events_exposed,
    )


def kaplan_meier(exits: pd.DataFrame) -> pd.DataFrame:
    """One arm's curve and Greenwood log-log limits, from `events` and `censored` by `time`."""
    # Imported here because lifelines takes over a second to load, and only this function needs it.
    from lifelines import KaplanMeierFitter

    table = collapse(exits, ["time"], ["events", "censored"])
    weight = np.r_[table["events"], table["censored"]]
    time = np.tile(table["time"], 2)
    event = np.repeat([1, 0], len(table))
    used = weight > 0
    fitter = KaplanMeierFitter().fit(time[used], event[used], weights=weight[used])

    limits = fitter.confidence_interval_.loc[table["time"]].to_numpy(copy=True)
    # Before the first event the limits collapse onto 1, which would read as certainty.
    limits[table["events"].cumsum().to_numpy() == 0] = np.nan
    return table.assign(
        at_risk=(table["events"] + table["censored"])[::-1].cumsum(),
        survival=fitter.survival_function_.loc[table["time"]].to_numpy()[:, 0],
        ci_low=limits.min(axis=1),
        ci_high=limits.max(axis=1),
    )
