"""Covariate balance, from sums that add across sites."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from sentinel_spark.adjustment.quantile_strata import own_arm_chances
from sentinel_spark.stats.cells import AnyCells, Cells
from sentinel_spark.stats.frames import Column
from sentinel_spark.stats.grouping import collapse
from sentinel_spark.stats.table import Field, Table
from sentinel_spark.study.covariates import MISSING_LEVEL


class BalanceSums(Table):
    """By arm: weighted sums of each number (whose level is ""), and of each level's indicator."""

    covariate = Field(str)
    level = Field(str)
    exposed = Field(int)
    weight = Field(float)
    total = Field(float)
    squares = Field(float)
    adjustment = Field(str)


class WeightSums(Table):
    """By adjustment and arm: the people who have a weight, and how large their weights are."""

    adjustment = Field(str)
    exposed = Field(int)
    n = Field(int)
    weight = Field(float)
    squares = Field(float)
    largest = Field(float)


def stratum_weights(
    cells: AnyCells, stratum: np.ndarray, logit: np.ndarray | None = None
) -> np.ndarray:
    """Weights that give both arms their stratum's size.

    They are 0 in a stratum with one arm, and outside any (a stratum below 0). With `logit`, they
    also allow for the differences in score within a stratum.
    """
    logit = np.zeros(len(cells)) if logit is None else logit
    return np.nan_to_num(1 / own_arm_chances(stratum, logit, cells.n, cells.exposed))


def tilted_weights(cells: Cells) -> np.ndarray:
    """How far each cell's event would move a tilted test: its chance of the other arm."""
    return np.nan_to_num(1 - own_arm_chances(cells.stratum, cells.logit, cells.n, cells.exposed))


def balance_sums(
    cells: AnyCells, covariates: Mapping[str, Column], adjustment: str, weight: np.ndarray
) -> BalanceSums:
    weight = weight * cells.n
    arms = [weight * (cells.exposed == arm) for arm in (0, 1)]
    rows: list[tuple[str, str, int, float, float, float]] = []
    for name, values in covariates.items():
        if values.dtype.kind == "f":
            known = ~np.isnan(values)
            filled = np.nan_to_num(values)
            for arm, own in enumerate(arms):
                rows.append((name, "", arm, own @ known, own @ filled, own @ filled**2))
            codes = known.astype(int)
            levels = [] if known.all() else [MISSING_LEVEL]
        else:
            codes, levels = pd.factorize(values, sort=True)
        for arm, own in enumerate(arms):
            totals = np.bincount(codes, own, len(levels))
            for level, total in zip(levels, totals, strict=False):
                rows.append((name, level, arm, own.sum(), total, total))
    return BalanceSums.of_rows([(*row, adjustment) for row in rows])


def weight_sums(cells: AnyCells, adjustment: str, weight: np.ndarray) -> WeightSums:
    rows = []
    for arm in (0, 1):
        used = (cells.exposed == arm) & (weight > 0)
        n = cells.n[used]
        own = weight[used]
        rows.append((adjustment, arm, n.sum(), n @ own, n @ own**2, own.max(initial=0)))
    return WeightSums.of_rows(rows)


def arm_moments(sums: BalanceSums, arm_weight: np.ndarray) -> pd.DataFrame:
    """Mean and variance by arm (0, 1) of each covariate and level, under one adjustment.

    A site that lacks a level sends no row for it, so a level's share is taken of `arm_weight`, the
    whole arm's.
    """
    keys = ["covariate", "level"]
    pooled = collapse(sums.frame(), [*keys, "exposed"], ["weight", "total", "squares"])
    is_number = pooled["level"] == ""
    weight = pooled["weight"].where(is_number, arm_weight[pooled["exposed"]]).replace(0, np.nan)
    pooled["mean"] = pooled["total"] / weight
    pooled["variance"] = (pooled["squares"] / weight - pooled["mean"] ** 2).clip(lower=0)
    return pooled.pivot(index=keys, columns="exposed", values=["mean", "variance"])


def standardised_differences(adjusted: pd.DataFrame, crude: pd.DataFrame) -> pd.DataFrame:
    """Differences of the adjusted means, in units of the crude pooled standard deviation."""
    spread = np.sqrt(crude["variance"].mean(axis=1, skipna=False)).reindex(adjusted.index)
    difference = adjusted["mean"][1] - adjusted["mean"][0]
    same = difference.abs() <= 1e-12 * adjusted["mean"][1].abs()
    return pd.DataFrame(
        {
            "mean_exposed": adjusted["mean"][1],
            "mean_comparator": adjusted["mean"][0],
            "std_difference": (difference / spread).mask(same, 0.0),
        }
    ).reset_index()
