"""A site's side of the exact test: strata that never change, and the sets that each look adds."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from sentinel_spark.stats.cells import collapse, quantile_strata
from sentinel_spark.stats.propensity import fit_propensity
from sentinel_spark.stats.survival import SET_COLUMNS, event_sets, reaching

STRATUM = "stored stratum"
SEEN = "days seen"
UNASSIGNED = -2
"""Not yet given a stratum by this analysis."""
NO_STRATUM = -1
"""Considered, and left out for good."""


def default_strata(entrants: int) -> int:
    """The square root of a site's entrants at a look, from 10 to 1,000.

    With a fixed number, the confounding left inside a stratum stays while the standard error shrinks, so a large
    study signals falsely. At this rate that bias vanishes, and so does the share of information lost to stratifying.
    """
    return min(max(round(entrants**0.5), 10), 1000)


def propensity_strata(cells: pd.DataFrame, covariates: Sequence[str], count: int | None) -> np.ndarray:
    """entry look * 10,000 + quantile for the unassigned cells, by their score among their own look's entrants.

    People whose covariates occur in one arm only go in quantile 0 or 9,999, where they carry no weight.
    """
    strata = cells["entry_look"].to_numpy(np.int64) * 10_000
    if count == 1:
        return strata + 1
    propensity = fit_propensity(cells, [*covariates, "entry_look"])
    score, overlap, n = propensity.score, propensity.overlap, cells["n"].to_numpy()
    quantile = np.where(score == 1, 9_999, 0)
    entrants = overlap & (cells[STRATUM].to_numpy() == UNASSIGNED)
    for look in np.unique(strata[entrants]):
        rows = entrants & (strata == look)
        quantile[rows] = quantile_strata(score[rows], n[rows], count or default_strata(n[rows].sum()))
    return strata + quantile


def new_sets(cells: pd.DataFrame, time_to_event: bool) -> pd.DataFrame:
    """The sets of the events first seen at this look. `counted` marks people whose event is in an earlier set."""
    cells = cells[cells[STRATUM].to_numpy() >= 0]
    sets = _daily_sets(cells) if time_to_event else _window_sets(cells)
    # Sorted by their counts, so that the order says nothing of when the events happened.
    return sets[["stratum", *SET_COLUMNS]].sort_values(["stratum", *SET_COLUMNS], ignore_index=True).astype(np.int64)


def _window_sets(cells: pd.DataFrame) -> pd.DataFrame:
    n = cells["n"].to_numpy() * (cells["counted"].to_numpy() == 0)
    exposed, event = cells["exposed"].to_numpy(), cells["event"].to_numpy()
    columns = dict(zip(SET_COLUMNS, (n, n * exposed, n * event, n * event * exposed), strict=True))
    sets = collapse(pd.DataFrame({"stratum": cells[STRATUM].to_numpy(), **columns}), ["stratum"], SET_COLUMNS)
    return sets[sets["events"] > 0]


def _daily_sets(cells: pd.DataFrame) -> pd.DataFrame:
    """Days 1 to SEEN of a person's follow-up fell in earlier looks' periods, and the rest in this one's."""
    stratum, time, seen, exposed, event, n = (
        cells[column].to_numpy(np.int64) for column in (STRATUM, "time", SEEN, "exposed", "event", "n")
    )
    free = cells["counted"].to_numpy() == 0
    late = free & (event == 1) & (time <= seen)
    fresh = event_sets(stratum, time, exposed, n * event * (free & ~late))
    tardy = event_sets(stratum, time, exposed, n * late)
    # Someone whose event on the same day belongs to another set is not also a non-case in a late one.
    last_day_as_control = time - ((event == 1) & ~late)
    for column, weight in (("at_risk", n), ("at_risk_exposed", n * exposed)):
        days = fresh["stratum"].to_numpy(), fresh["time"].to_numpy()
        fresh[column] = reaching(stratum, time, weight * free, *days) - reaching(stratum, seen, weight * free, *days)
        days = tardy["stratum"].to_numpy(), tardy["time"].to_numpy()
        tardy[column] = reaching(stratum, last_day_as_control, weight, *days)
    return pd.concat([fresh, tardy])
