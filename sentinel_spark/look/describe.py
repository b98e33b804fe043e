"""What a site says about its cohort for the report and the diagnostics. No Spark."""

from typing import Any

import numpy as np
import pandas as pd

from sentinel_spark.adjustment.balance import balance_sums, stratum_weights, tilted_weights
from sentinel_spark.adjustment.calendar import ENTRY_DAY, ENTRY_WEEK
from sentinel_spark.adjustment.propensity import fit_propensity
from sentinel_spark.adjustment.stored_strata import LOGIT, STRATUM
from sentinel_spark.look.sharing import allows
from sentinel_spark.methods.base import ELAPSED, Method, Parts
from sentinel_spark.stats.cells import DAYS, collapse
from sentinel_spark.stats.frames import arrays, with_columns
from sentinel_spark.stats.survival import time_bins
from sentinel_spark.store.schemas import EVERYONE, PREFERENCE, UPTAKE
from sentinel_spark.study.covariates import MISSING_LEVEL
from sentinel_spark.study.model import Study

UNADJUSTED = "none"
TO_COME = "follow_up_to_come"
_SCORE_BINS = 20


def describe_cohort(study: Study, look: int, cells: pd.DataFrame, kinds: dict[str, str]) -> Parts:
    tables = [
        _counts(cells, EVERYONE, np.full(len(cells), "")),
        _counts(cells, UPTAKE, _entry_months(study, cells[ENTRY_DAY].to_numpy())),
        *(_covariate(cells, name, kind) for name, kind in kinds.items()),
    ]
    if (preference := _preference_scores(study, cells)) is not None:
        bins = np.minimum((np.round(preference, 9) * _SCORE_BINS).astype(int), _SCORE_BINS - 1)
        tables.append(_counts(cells, PREFERENCE, bins / _SCORE_BINS))
    parts = {"descriptives": pd.concat(tables, ignore_index=True)}
    if study.time_to_event and allows(study.sharing, "risk_sets"):
        # No finer than the coarsest time that any analysis was given, or this table would undo its binning.
        width = max(getattr(options, "time_bin_days", 1) for options in study.analyses.values())
        events = cells["n"] * cells["event"]
        time = time_bins(cells["time"].to_numpy(), width) * width + study.follow_up.days_not_at_risk
        exits = pd.DataFrame(
            {
                "exposed": cells["exposed"],
                "time": time,
                "events": events,
                "censored": cells["n"] - events,
            }
        )
        parts["exits"] = collapse(exits, ["exposed", "time"], ["events", "censored"])
    if study.time_to_event:
        parts[TO_COME] = _days_to_come(study, look, cells)
    return parts


def _entry_months(study: Study, day: np.ndarray) -> np.ndarray:
    """Calendar months, of which the study's first is 1."""
    months = (np.datetime64(study.start) + day).astype("datetime64[M]")
    return 1 + (months - np.datetime64(study.start, "M")).astype(np.int64)


def _days_to_come(study: Study, look: int, cells: pd.DataFrame) -> pd.DataFrame:
    """For this look and each later one, the days at risk that today's people would still have to come after it.

    People go on leaving at the rate seen so far. Without `max_days`, follow-up runs to the last planned look.
    """
    time, elapsed, event, n = arrays(cells, "time", ELAPSED, "event", "n")
    limit = (study.follow_up.max_days or np.inf) - study.follow_up.days_not_at_risk
    unfinished = time < limit
    followed = unfinished & (time == elapsed) & (event == 0)
    leaving = max(n @ (unfinished & ~followed) / (n @ time), 1e-12)
    people = np.bincount(time[followed], n[followed])
    ahead = {
        later: (day - study.cutoffs[look]).days
        for later, day in study.cutoffs.items()
        if later >= look
    }
    left = limit - np.arange(len(people)) if study.follow_up.max_days else max(ahead.values())

    def gained(days: float) -> float:
        return float(np.sum(people * -np.expm1(-leaving * np.minimum(left, days))) / leaving)

    to_come = [round(gained(np.inf) - gained(days)) for days in ahead.values()]
    return pd.DataFrame({"after_look": list(ahead), "days": to_come})


def _counts(cells: pd.DataFrame, variable: str, level: Any) -> pd.DataFrame:
    sums = {"people": cells["n"], "events": cells["n"] * cells["event"], "person_days": cells[DAYS]}
    table = collapse(
        pd.DataFrame({"level": level, "exposed": cells["exposed"], **sums}),
        ["level", "exposed"],
        list(sums),
    )
    table = table.assign(
        variable=variable, level=table["level"].astype(str), mean=np.nan, std_dev=np.nan
    )
    return table[["variable", "level", "exposed", *sums, "mean", "std_dev"]]


def _covariate(cells: pd.DataFrame, name: str, kind: str) -> pd.DataFrame:
    values = cells[name].values
    if kind == "category":
        return _counts(cells, name, values)
    known = ~np.isnan(values)
    if kind == "flag":
        return _counts(
            cells,
            name,
            pd.Categorical.from_codes(
                np.where(known, values, 2).astype(int), ["0", "1", MISSING_LEVEL]
            ),
        )
    table = _counts(cells, name, pd.Categorical.from_codes(1 - known, ["", MISSING_LEVEL]))
    for row in table.index[table["level"] == ""]:
        arm = known & (cells["exposed"].to_numpy() == table.at[row, "exposed"])
        n = cells["n"].to_numpy()[arm]
        mean = np.average(values[arm], weights=n)
        table.loc[row, ["mean", "std_dev"]] = (
            mean,
            np.average((values[arm] - mean) ** 2, weights=n) ** 0.5,
        )
    return table


def _preference_scores(study: Study, cells: pd.DataFrame) -> np.ndarray | None:
    """The propensity score as it would be if half of the site were exposed (Walker and others, 2013)."""
    share = np.average(cells["exposed"], weights=cells["n"])
    if share in (0, 1):
        return None
    score = fit_propensity(cells, [*study.covariates, "entry_look"]).score
    return score * (1 - share) / (score * (1 - share) + (1 - score) * share)


def describe_adjustment(method: Method[Any], cells: pd.DataFrame) -> Parts:
    """Sums from which the center finds balance, before adjustment and under each one that the analysis makes."""
    adjustments = {UNADJUSTED: np.ones(len(cells))}
    if own := method.weights(cells):
        adjustments[own[0]] = own[1]
    if method.tilts:
        adjustments["exact strata"] = tilted_weights(cells, *arrays(cells, STRATUM, LOGIT))
    elif method.boundary_kind == "exact":
        adjustments["exact strata"] = stratum_weights(cells, cells[STRATUM].to_numpy())
    cells = with_columns(cells, {ENTRY_WEEK: cells[ENTRY_WEEK].to_numpy(float)})
    sums, sizes = [], []
    for name, weight in adjustments.items():
        sums.append(
            balance_sums(cells, [*method.covariates, ENTRY_WEEK], weight).assign(adjustment=name)
        )
        for arm in (0, 1):
            rows = (cells["exposed"].to_numpy() == arm) & (weight > 0)
            n, w = cells["n"].to_numpy()[rows], weight[rows]
            sizes.append(
                (name, arm, int(n.sum()), float(n @ w), float(n @ w**2), float(w.max(initial=0)))
            )
    columns = ["adjustment", "exposed", "n", "weight", "squares", "largest"]
    return {
        "balance": pd.concat(sums, ignore_index=True),
        "weights": pd.DataFrame(sizes, columns=columns),
    }
