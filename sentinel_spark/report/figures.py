"""Every number that the page shows, summed and complete. Masking works on these, and drawing sees nothing else."""

import json
from dataclasses import dataclass

import numpy as np
import pandas as pd
from matplotlib.ticker import MaxNLocator

from sentinel_spark.report.null import null_distributions
from sentinel_spark.report.ordering import in_natural_order
from sentinel_spark.report.source import Record, deciding_looks
from sentinel_spark.store.schemas import EVERYONE, PREFERENCE, UPTAKE, table

ALL_SITES = ""
SITE = "(site)"
"""A variable whose levels are the sites."""
BOTH_ARMS = 2
SCORE_BINS = 20
_SUMS = ["people", "events", "person_days"]


@dataclass(frozen=True)
class Facts:
    results: pd.DataFrame
    """`look_results`, and `side`: 1 or -1 for a signal of more or of fewer events."""
    sites: pd.DataFrame
    balance: pd.DataFrame
    diagnostics: pd.DataFrame
    """Of this look, and of the look at which each analysis signalled."""
    null: pd.DataFrame
    levels: pd.DataFrame
    """look, variable, level, arm, people, events, person_days, mean, std_dev. Levels are in their natural order."""
    uptake: pd.DataFrame
    """site, month, arm, people: cumulative."""
    scores: pd.DataFrame
    """site, bin, arm, people."""
    attrition: pd.DataFrame
    changes: pd.DataFrame
    curves: pd.DataFrame
    at_risk: pd.DataFrame
    """arm, time, people, events: those still followed on a day, and the events up to it."""
    masked: bool = False


def gather(record: Record) -> Facts:
    tables = {
        name: _with_nan(name, rows)
        for name, rows in record.tables.items()
        if name != "null_histogram"
    }
    results = tables["look_results"].sort_values(["analysis", "look"], ignore_index=True)
    now = tables["descriptives"][tables["descriptives"]["look"] == record.look]
    checks = tables["diagnostics"]
    deciding = checks["analysis"].map(deciding_looks(results))
    return Facts(
        results=results.assign(side=[_side(record, row) for _, row in results.iterrows()]),
        sites=_by_site(tables["site_estimates"]),
        balance=tables["balance"],
        diagnostics=checks[(checks["look"] == record.look) | (checks["look"] == deciding)],
        null=null_distributions(record),
        levels=_levels(record, tables["descriptives"]),
        uptake=_uptake(record, now[now["variable"] == UPTAKE]),
        scores=_scores(now[now["variable"] == PREFERENCE]),
        attrition=_with_total(tables["attrition"], ["step", "rule"]),
        changes=_changes(tables["data_changes"]),
        curves=tables["survival_curves"].sort_values(["exposed", "time"]),
        at_risk=_at_risk(tables["survival_curves"], record.study.follow_up.days_not_at_risk),
    )


def _with_nan(name: str, rows: pd.DataFrame) -> pd.DataFrame:
    """Null numbers as NaN, however the table was read."""
    return rows.astype(
        {
            c: float
            for c in rows
            if table(name).types[c] in ("double", "long") and rows[c].dtype == "O"
        }
    )


def _side(record: Record, row: pd.Series) -> int:
    boundary = record.study.analyses[row["analysis"]].boundary
    if not (row["signal"] and boundary):
        return 0
    if boundary.direction == "two_sided":
        return 1 if row["statistic"] > 0 else -1
    return 1 if boundary.direction == "upper" else -1


def _by_site(rows: pd.DataFrame) -> pd.DataFrame:
    place = {site: index for index, site in enumerate(in_natural_order(rows["site"]))}
    return rows.sort_values(
        "site", key=lambda sites: sites.map(place), kind="stable", ignore_index=True
    )


def _sites_by_look(record: Record) -> dict[int, list[str]]:
    runs = record.tables["runs"].sort_values("look")
    return {
        look: in_natural_order(json.loads(sites))
        for look, sites in zip(runs["look"], runs["inputs"], strict=True)
    }


def _levels(record: Record, rows: pd.DataFrame) -> pd.DataFrame:
    """A level that nobody had at a look counts 0, but a site that was not in the look has no count."""
    rows = rows[~rows["variable"].isin([UPTAKE, PREFERENCE])].rename(columns={"exposed": "arm"})
    # An early look may have seen only 0 and 1 of a number that is continuous later.
    continuous = rows["variable"][rows["mean"].notna()].unique()
    flags = rows["variable"].isin(continuous) & rows["level"].isin(["0", "1"])
    rows.loc[flags, "mean"], rows.loc[flags, "std_dev"] = rows["level"][flags].astype(float), 0.0
    rows.loc[flags, "level"] = ""
    everyone = rows[rows["variable"] == EVERYONE]
    rows = pd.concat(
        [rows, everyone.assign(variable=SITE, level=everyone["site"])], ignore_index=True
    )
    keys = ["look", "variable", "level", "arm"]
    arms = _pooled(rows, keys)
    pooled = pd.concat([arms, _pooled(arms.assign(arm=BOTH_ARMS), keys)])

    sites = _sites_by_look(record)
    seen = pooled.groupby("variable")["level"].unique()
    order = [(EVERYONE, "")]
    for name, covariate in record.study.covariates.items():
        order += [
            (name, level)
            for level in in_natural_order(seen.get(name, []), covariate.level_labels())
        ]
    order += [
        (SITE, site)
        for site in in_natural_order(site for names in sites.values() for site in names)
    ]
    grid = [
        (look, variable, level, arm)
        for variable, level in order
        for look in sites
        if variable != SITE or level in sites[look]
        for arm in (0, 1, BOTH_ARMS)
    ]
    return (
        pd.DataFrame(grid, columns=keys)
        .merge(pooled, how="left", on=keys)
        .fillna(dict.fromkeys(_SUMS, 0))
    )


def _pooled(rows: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    """Sums, and the mean and standard deviation of all the rows' people together."""
    group = rows.groupby(keys).ngroup().to_numpy()
    pooled = rows[keys].iloc[np.unique(group, return_index=True)[1]].reset_index(drop=True)
    for column in _SUMS:
        pooled[column] = np.bincount(group, rows[column])
    share, own_mean = (
        rows["people"].to_numpy() / pooled["people"].to_numpy()[group],
        rows["mean"].to_numpy(),
    )
    mean = np.bincount(group, share * own_mean)
    variance = np.bincount(
        group, share * (rows["std_dev"].to_numpy() ** 2 + (own_mean - mean[group]) ** 2)
    )
    return pooled.assign(mean=mean, std_dev=np.sqrt(variance))


def _filled(rows: pd.DataFrame, axes: dict[str, list]) -> pd.DataFrame:
    """People at every combination of `axes`, so that which rows exist says nothing."""
    grid = pd.MultiIndex.from_product(list(axes.values()), names=list(axes))
    return rows.groupby(list(axes))["people"].sum().reindex(grid, fill_value=0).reset_index()


def _with_total(rows: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    """With rows for ALL_SITES in front, where every site has the key."""
    groups = rows.groupby(keys)["people"]
    total = (
        groups.sum()
        .where(groups.size() == rows["site"].nunique())
        .reset_index()
        .assign(site=ALL_SITES)
    )
    return pd.concat([total, _by_site(rows)[list(total)]], ignore_index=True)


def _uptake(record: Record, rows: pd.DataFrame) -> pd.DataFrame:
    start, cutoff = record.study.start, record.study.cutoffs[record.look]
    months = list(range(1, 12 * (cutoff.year - start.year) + cutoff.month - start.month + 2))
    rows = rows.assign(month=rows["level"].astype(int), arm=rows["exposed"])
    counts = _filled(
        rows, {"site": _sites_by_look(record)[record.look], "month": months, "arm": [0, 1]}
    )
    counts["people"] = counts.groupby(["site", "arm"])["people"].cumsum()
    return _with_total(counts, ["month", "arm"])


def _scores(rows: pd.DataFrame) -> pd.DataFrame:
    rows = rows.assign(
        bin=(rows["level"].astype(float) * SCORE_BINS).round().astype(int), arm=rows["exposed"]
    )
    return _filled(
        rows,
        {"site": in_natural_order(rows["site"]), "bin": list(range(SCORE_BINS)), "arm": [0, 1]},
    )


def _changes(rows: pd.DataFrame) -> pd.DataFrame:
    axes = {"site": in_natural_order(rows["site"]), "change": sorted(set(rows["change"]))}
    return _with_total(_filled(rows, axes), ["change"])


def _at_risk(curves: pd.DataFrame, days_not_at_risk: int) -> pd.DataFrame:
    rows = []
    if len(curves):
        # Where time is binned, the counts are known only at the ends of bins.
        at_risk = curves["time"] - days_not_at_risk
        width, end = int(np.gcd.reduce(at_risk)), int(at_risk.max())
        ticks = MaxNLocator(7, integer=True, steps=[1, 2, 3, 5, 10]).tick_values(0, end / width)
        days = sorted(
            {
                max(width * int(tick) + days_not_at_risk, 0)
                for tick in ticks
                if 0 <= width * tick <= end
            }
        )
        for arm, own in curves.groupby("exposed"):
            for day in days:
                people = (own["events"] + own["censored"])[own["time"] >= day].sum()
                rows.append((arm, day, people, own["events"][own["time"] <= day].sum()))
    return pd.DataFrame(rows, columns=["arm", "time", "people", "events"])
