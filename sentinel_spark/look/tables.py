"""Every table that the center stores for a look, without the study and look columns. No Spark."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from sentinel_spark.adjustment.balance import arm_moments, standardised_differences
from sentinel_spark.look.center import Analysed, LookOutcome, estimate_columns, stacked
from sentinel_spark.look.describe import UNADJUSTED
from sentinel_spark.look.diagnostics import diagnose
from sentinel_spark.look.site import PEOPLE
from sentinel_spark.methods.base import Parts
from sentinel_spark.methods.estimate import Counts, Estimate
from sentinel_spark.stats.survival import kaplan_meier
from sentinel_spark.store.packets import WHOLE_STUDY, Summary
from sentinel_spark.study.covariates import MISSING_LEVEL

Frames = dict[str, pd.DataFrame]


def look_tables(
    outcome: LookOutcome, summaries: Sequence[Summary], left_out: Sequence[str] = ()
) -> Frames:
    cohort, analyses = stacked(summaries, WHOLE_STUDY), outcome.analyses
    sites = sorted(summary.site for summary in summaries)
    continuous = {
        name
        for summary in summaries
        for name, kind in summary.covariates.items()
        if kind == "continuous"
    }
    tables = {
        "look_results": pd.DataFrame([analysed.row for analysed in analyses.values()]),
        "site_estimates": _by_analysis(
            {name: _site_estimates(one, sites, left_out) for name, one in analyses.items()}
        ),
        "balance": _by_analysis({name: _balance(one.parts) for name, one in analyses.items()}),
        "attrition": cohort["attrition"],
        "descriptives": _descriptives(cohort["descriptives"], continuous),
        "data_changes": cohort.get("data_changes", pd.DataFrame()),
        "survival_curves": _curves(cohort["exits"]) if "exits" in cohort else pd.DataFrame(),
    }
    for part in ("null_draws", "exact_sets"):
        tables[part] = _by_analysis(
            {name: one.decision.tables.get(part) for name, one in analyses.items()}
        )
    return tables | {"diagnostics": diagnose(analyses, tables, cohort)}


def _stack(frames: Sequence[pd.DataFrame]) -> pd.DataFrame:
    filled = [frame.dropna(axis=1, how="all") for frame in frames if len(frame)]
    if not filled:
        return pd.DataFrame()
    return pd.concat(filled, ignore_index=True).reindex(columns=frames[0].columns)


def _by_analysis(frames: dict[str, pd.DataFrame | None]) -> pd.DataFrame:
    return _stack(
        [
            frame.assign(analysis=name)
            for name, frame in frames.items()
            if frame is not None and len(frame)
        ]
    )


def _site_estimates(
    analysed: Analysed, sites: Sequence[str], left_out: Sequence[str]
) -> pd.DataFrame:
    method, rows = analysed.method, []
    for site in sites:
        own = {part: table[table["site"] == site] for part, table in analysed.parts.items()}
        present = PEOPLE in own and len(own[PEOPLE]) > 0
        if present and len(sites) == 1:
            estimate = analysed.estimate
        else:
            estimate = method.combine(own) if present else Estimate(Counts(), "no_people")
        included = present and site not in analysed.estimate.sites_left_out
        rows.append({"site": site, "included": included, **estimate_columns(method, estimate)})
    rows += [
        {"site": site, "included": False, "measure": method.measure, "status": "no_packet"}
        for site in left_out
    ]
    return pd.DataFrame(rows)


def _balance(parts: Parts) -> pd.DataFrame | None:
    if "balance" not in parts or parts["balance"].empty:
        return None
    weights = parts["weights"].groupby(["adjustment", "exposed"])["weight"].sum()
    moments = {
        name: arm_moments(sums, weights[name].to_numpy())
        for name, sums in parts["balance"].groupby("adjustment")
    }
    return _stack(
        [
            standardised_differences(m, moments[UNADJUSTED]).assign(adjustment=name)
            for name, m in moments.items()
        ]
    )


def _descriptives(rows: pd.DataFrame, continuous: set[str]) -> pd.DataFrame:
    """A small site may have seen only 0 and 1 of a number that is continuous elsewhere. Give its mean instead."""
    flags = rows["variable"].isin(continuous) & ~rows["level"].isin(["", MISSING_LEVEL])
    if not flags.any():
        return rows
    ones = rows[flags].assign(mean=rows["people"] * (rows["level"] == "1"), level="")
    means = ones.groupby(["site", "variable", "level", "exposed"], as_index=False).sum()
    means["mean"] /= means["people"]
    return _stack(
        [rows[~flags], means.assign(std_dev=np.sqrt(means["mean"] * (1 - means["mean"])))]
    )


def _curves(exits: pd.DataFrame) -> pd.DataFrame:
    return _stack(
        [kaplan_meier(rows).assign(exposed=arm) for arm, rows in exits.groupby("exposed")]
    )
