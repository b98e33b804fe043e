"""The events expected of a site's exposed people, from given rates or from a historical period."""

import numpy as np
import pandas as pd

from sentinel_spark.errors import InputError
from sentinel_spark.stats.cells import group_ids
from sentinel_spark.stats.design import design
from sentinel_spark.stats.glm import fit_glm, mean_of, predictable
from sentinel_spark.study.analyses import Rate
from sentinel_spark.study.covariates import MISSING_LEVEL, number_text


def given_rates(cells: pd.DataFrame, rates: list[Rate], site: str) -> np.ndarray:
    """Each cell's rate. Exactly one must apply: a guess would go straight into the test."""
    names = sorted({name for rate in rates for name in rate.where})
    pattern, first = group_ids(cells := cells.assign(site=site), names)
    levels = {name: np.array([_level(value) for value in cells[name].values[first]], dtype=object) for name in names}
    applies = np.ones((len(rates), len(first)), dtype=bool)
    for row, rate in zip(applies, rates, strict=True):
        for name, chosen in rate.where.items():
            row &= np.isin(levels[name], chosen)
    for index in np.flatnonzero(applies.sum(axis=0) != 1)[:1]:
        who = " and ".join(f"{name} is `{levels[name][index]}`" for name in names) or "levels are not given"
        raise InputError(
            f"`rates` has {'more than one' if applies[:, index].any() else 'no'} rate for the exposed people at site "
            f"{site} whose {who}. Exactly one entry must apply to each exposed person."
        )
    return (np.array([rate.rate for rate in rates]) @ applies)[pattern]


def _level(value: float | str) -> str:
    if isinstance(value, str):
        return value
    return MISSING_LEVEL if np.isnan(value) else number_text(float(value))


def historical_rates(cells: pd.DataFrame, past: pd.DataFrame, size: np.ndarray, terms: list[str]) -> np.ndarray:
    """Each cell's rate by a Poisson regression on `past`, which has events and `size` people or days in each row.

    NaN for a cell with a level that had no events in the past: a rate of 0 would make any event a signal.
    """
    both = pd.concat([cells[[*terms, "n"]], past[[*terms, "n"]]], ignore_index=True)
    pattern, first = group_ids(both, terms)
    matrix, then = design(both, terms, rows=first), pattern[len(cells) :]
    events = np.bincount(then, (past["n"] * past["event"]).to_numpy(), len(first))
    size = np.bincount(then, size, len(first))
    fit = fit_glm(matrix, events, size, "poisson")
    known = fit.converged & predictable(matrix, size * fit.regular, matrix)
    return np.where(known, mean_of(matrix @ fit.beta, "poisson"), np.nan)[pattern[: len(cells)]]
