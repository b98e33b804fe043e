"""Hide counts from 1 to 10: every count becomes a range of ten, and whatever would sharpen a range is withheld.

Why the ranges are 0-10, 11-20, 21-30 and so on: a limit found by adding and subtracting them is a multiple of ten,
moved by one for each range whose lower end was used. The upper and lower limits of a count from 1 to 10 can
therefore meet only if ten lower ends are used, and every one of those counts lies exactly on its lower end.

A column that is not named here is blanked, so one that is added to a table stays hidden until it is named.
"""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from sentinel_spark.report import checks
from sentinel_spark.report.figures import BOTH_ARMS, Facts
from sentinel_spark.report.source import UNADJUSTED, Record
from sentinel_spark.store.schemas import EVERYONE

WIDTH = 10
WITHHELD = "withheld"
_COUNTS = ["n_exposed", "n_comparator", "events_exposed", "events_comparator"]
_ESTIMATES = ["estimate", "ci_low", "ci_high"]
_TESTS = ["statistic", "boundary", "boundary_lower", "alpha_spent", "p_value"]
_OF_EVENTS = [
    checks.DETECTABLE.name,
    checks.PER_PARAMETER.name,
    checks.HETEROGENEITY.name,
    checks.MONTE_CARLO.name,
]
_FEW_EVENTS = {
    "diagnostic": "few_events",
    "site": "",
    "subject": "",
    "verdict": "warn",
    "message": "An arm has ten events or fewer, so the result is uncertain, and the checks on events are withheld.",
}


def range_top(counts: pd.Series) -> pd.Series:
    return (np.ceil(counts.astype(float) / WIDTH) * WIDTH).clip(lower=WIDTH)


def masked(facts: Facts, record: Record) -> Facts:
    levels = _only(facts.levels, ["look", "variable", "level", "arm"], ["people", "events"])
    results = _results(facts.results, levels[levels["variable"] == EVERYONE], record)
    sites = _sites(facts.sites, results, record)
    return Facts(
        results=results,
        sites=sites,
        balance=_balance(facts.balance, facts.results),
        diagnostics=_diagnostics(facts.diagnostics, results, record),
        null=facts.null.iloc[:0],
        levels=levels,
        uptake=_only(facts.uptake, ["site", "month", "arm"], ["people"]),
        scores=_only(facts.scores, ["site", "bin", "arm"], ["people"]),
        attrition=_only(facts.attrition, ["site", "step", "rule"], ["people"]),
        changes=_only(facts.changes, ["site", "change"], ["people"]),
        curves=facts.curves.iloc[:0],
        at_risk=_only(facts.at_risk, ["arm", "time"], ["people", "events"]),
        masked=True,
    )


def _only(rows: pd.DataFrame, plain: Sequence[str], counts: Sequence[str] = ()) -> pd.DataFrame:
    return (
        rows[list(plain)]
        .assign(**{name: range_top(rows[name]) for name in counts})
        .reindex(columns=rows.columns)
    )


def _compared(rows: pd.DataFrame, record: Record) -> pd.DataFrame:
    """The counts behind each estimate. Where a method uses no comparators, the exposed stand for both arms."""
    alone = rows["analysis"].isin(
        [name for name, method in record.methods.items() if not method.needs_comparator]
    )
    return rows[_COUNTS].mask(
        alone, rows[["n_exposed"] * 2 + ["events_exposed"] * 2].set_axis(_COUNTS, axis=1)
    )


def _large(counts: pd.DataFrame) -> pd.Series:
    """Whether the ranges alone show that each arm has over ten people with an event, and over ten without."""
    events, people = counts[_COUNTS[2:]].to_numpy(), counts[_COUNTS[:2]].to_numpy()
    return pd.Series(((events > WIDTH) & (people - events >= 2 * WIDTH)).all(axis=1), counts.index)


def _results(rows: pd.DataFrame, totals: pd.DataFrame, record: Record) -> pd.DataFrame:
    """An estimate can be solved for its counts. So it stays only where they, and their growth, are over ten."""
    plain = ["analysis", "look", "cutoff_date", "measure", "signal", "side", "last_look"]
    safe = _only(rows, plain, [*_COUNTS, "n_left_out"])
    counts, shown = _compared(safe, record), pd.Series(False, safe.index)
    signals, looks = sorted(safe["look"][safe["signal"]]), sorted(set(safe["look"]), reverse=True)
    for look in dict.fromkeys([record.look, *signals, *looks]):
        others = counts[shown].to_numpy()
        for index in safe.index[_large(counts) & (safe["look"] == look)]:
            shown[index] = (np.abs(others - counts.loc[index].to_numpy()) >= 2 * WIDTH).all()
    for column in (*_ESTIMATES, *_TESTS):
        safe[column] = rows[column].where(shown)
    plan = record.study.looks
    reached = totals[totals["arm"] == BOTH_ARMS].set_index("look")[
        "events" if plan.max_events else "people"
    ]
    return safe.assign(
        status=rows["status"].where(shown | (rows["status"] == "after_signal"), ""),
        note=[_without_counts(note, kept) for note, kept in zip(rows["note"], shown, strict=True)],
        information_fraction=(safe["look"].map(reached) / plan.maximum).clip(upper=1),
        withheld=~shown,
    )


def _without_counts(note: str | None, statuses: bool) -> str:
    """A note is statuses, which are single words and can say that a count is 0, and remarks, which may hold one."""
    parts = note.split("; ") if isinstance(note, str) else []
    return "; ".join(
        part for part in parts if (statuses or " " in part) and not re.search(r"\d", part)
    )


def _sites(rows: pd.DataFrame, results: pd.DataFrame, record: Record) -> pd.DataFrame:
    safe = _only(rows, ["analysis", "look", "site", "measure", "included"], _COUNTS)
    absent = rows["status"] == "no_packet"
    combined = results["analysis"][~results[WITHHELD] & (results["look"] == record.look)]
    shown = _large(_compared(safe, record)) & safe["analysis"].isin(combined)
    # The combined estimate less the sites that are shown describes those that are not, so they need a large one.
    for _, own in safe[~absent].groupby("analysis"):
        candidates = own[shown[own.index] & own["included"]]
        if len(candidates) and not shown[own.index].all():
            shown[candidates[_COUNTS[2:]].sum(axis=1).idxmin()] = False
    for column in _ESTIMATES:
        safe[column] = rows[column].where(shown)
    return safe.assign(status=rows["status"].where(shown | absent, ""), withheld=~(shown | absent))


def _balance(rows: pd.DataFrame, results: pd.DataFrame) -> pd.DataFrame:
    """The difference in a rare level gives its count, and so do the differences in the covariate's other levels."""
    sizes = results[results["look"] == results["look"].max()].set_index("analysis")
    crude = rows[rows["adjustment"] == UNADJUSTED]
    rare = pd.Series(False, crude.index)
    for arm in ("exposed", "comparator"):
        share, people = crude[f"mean_{arm}"], crude["analysis"].map(sizes[f"n_{arm}"])
        fewest = np.minimum(share.abs(), (1 - share).abs()) * people
        rare |= ~(fewest > WIDTH + 0.5) | (people <= WIDTH)
    keys = ["analysis", "covariate"]
    hidden = rows.set_index(keys).index.isin(crude[rare].set_index(keys).index)
    kept = rows[~hidden]
    return _only(kept, [*keys, "level", "adjustment"]).assign(
        std_difference=kept["std_difference"].round(2)
    )


def _diagnostics(rows: pd.DataFrame, results: pd.DataFrame, record: Record) -> pd.DataFrame:
    """Where an arm has few events, a verdict on them would narrow their range. One warning stands for those."""
    few = (
        results[(_compared(results, record)[_COUNTS[2:]] <= WIDTH).any(axis=1)]
        .set_index(["analysis", "look"])
        .index
    )
    counts = rows["diagnostic"].isin(
        [checks.CHANGES.name, checks.ROWS_NOTED.name, checks.EARLY_EVENTS.name]
    )
    telling = rows["diagnostic"].isin(_OF_EVENTS) & rows.set_index(["analysis", "look"]).index.isin(
        few
    )
    value = (
        rows["value"]
        .where(rows["diagnostic"] == checks.SITES_OUT.name)
        .mask(counts, range_top(rows["value"]))
    )
    safe = _only(
        rows,
        ["look", "analysis", "site", "diagnostic", "subject", "threshold", "verdict", "message"],
    )
    kept = safe.assign(value=value)[~telling & (counts | (rows["verdict"] != "note"))].to_dict(
        "records"
    )
    looked_at = set(zip(rows["analysis"], rows["look"], strict=True))
    warnings = [
        _FEW_EVENTS | {"analysis": name, "look": look}
        for name, look in few
        if (name, look) in looked_at
    ]
    return pd.DataFrame([*kept, *warnings], columns=rows.columns)
