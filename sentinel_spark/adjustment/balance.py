"""Covariate balance, from sums that add across sites."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from sentinel_spark.adjustment.quantile_strata import own_arm_chances
from sentinel_spark.stats.cells import collapse
from sentinel_spark.stats.frames import arrays
from sentinel_spark.study.covariates import MISSING_LEVEL

_SUMS = ["weight", "total", "squares"]


def stratum_weights(
    cells: pd.DataFrame, stratum: np.ndarray, logit: np.ndarray | None = None
) -> np.ndarray:
    """Weights that give both arms their stratum's size; 0 in a stratum with one arm, and outside any (id below 0).

    With `logit`, they also allow for the differences in score within a stratum.
    """
    n, exposed = arrays(cells, "n", "exposed")
    return np.nan_to_num(
        1 / own_arm_chances(stratum, np.zeros(len(n)) if logit is None else logit, n, exposed)
    )


def tilted_weights(cells: pd.DataFrame, stratum: np.ndarray, logit: np.ndarray) -> np.ndarray:
    """How far each cell's event would move a tilted test: its chance of the arm that it is not in."""
    return np.nan_to_num(1 - own_arm_chances(stratum, logit, *arrays(cells, "n", "exposed")))


def balance_sums(
    cells: pd.DataFrame, covariates: Sequence[str], weight: np.ndarray
) -> pd.DataFrame:
    """By arm: the total weight, and the weighted sum and sum of squares of each number and each level's indicator."""
    rows = []
    weight = weight * cells["n"].to_numpy()
    arms = [weight * (cells["exposed"].to_numpy() == arm) for arm in (0, 1)]
    for name in covariates:
        values = cells[name].values
        if values.dtype.kind == "f":
            known, filled = ~np.isnan(values), np.nan_to_num(values)
            rows += [
                (name, "", arm, w @ known, w @ filled, w @ filled**2) for arm, w in enumerate(arms)
            ]
            codes, levels = known.astype(int), [] if known.all() else [MISSING_LEVEL]
        else:
            codes, levels = pd.factorize(values, sort=True)
        for arm, w in enumerate(arms):
            totals = np.bincount(codes, w, len(levels))
            rows += [
                (name, level, arm, w.sum(), totals[i], totals[i]) for i, level in enumerate(levels)
            ]
    frame = pd.DataFrame(rows, columns=["covariate", "level", "exposed", *_SUMS])
    return frame.astype({"exposed": int} | dict.fromkeys(_SUMS, float))


def arm_moments(sums: pd.DataFrame, arm_weight: np.ndarray) -> pd.DataFrame:
    """Mean and variance by arm (0, 1) of each covariate and level. `arm_weight` is each arm's total weight.

    A site that lacks a level sends no row for it, so a level's share is taken of the whole arm.
    """
    pooled = collapse(sums, ["covariate", "level", "exposed"], _SUMS)
    weight = (
        pooled["weight"]
        .where(pooled["level"] == "", arm_weight[pooled["exposed"]])
        .replace(0, np.nan)
    )
    pooled["mean"] = pooled["total"] / weight
    pooled["variance"] = (pooled["squares"] / weight - pooled["mean"] ** 2).clip(lower=0)
    return pooled.pivot(
        index=["covariate", "level"], columns="exposed", values=["mean", "variance"]
    )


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
