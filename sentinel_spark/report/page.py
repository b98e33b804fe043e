"""The page: a pure function of the center's tables."""

import re
from typing import Any

import pandas as pd
from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup, escape

from sentinel_spark.look import checks
from sentinel_spark.report import (
    analysis_plots,
    analysis_tables,
    cohort_plots,
    cohort_tables,
    protocol,
    wording,
)
from sentinel_spark.report.aggregates import BOTH_ARMS, Aggregates, gather
from sentinel_spark.report.drawing import drawing
from sentinel_spark.report.formats import Formats, listed, percent, probability
from sentinel_spark.report.masking import masked
from sentinel_spark.report.source import ReportTables
from sentinel_spark.report.wording import Finding
from sentinel_spark.schemas import EVERYONE


def render(stored: ReportTables, mask: bool = False) -> str:
    """The report as one HTML page that needs no other file. `mask` hides counts from 1 to 10."""
    study = stored.study
    aggregates = gather(stored)
    if mask:
        aggregates = masked(aggregates, stored)
    formats = Formats(study.time_to_event, mask)
    findings = [
        Finding(name, stored.methods[name], _own(aggregates.results, name).to_dict("records"))
        for name in study.analyses
    ]
    levels = cohort_tables.LevelTables(aggregates, study, stored.look, formats)
    with drawing():
        sections = [
            _analysis(stored, aggregates, finding, levels.order, formats) for finding in findings
        ]
        cohort = _cohort(stored, aggregates, levels, formats)
    used = analysis_tables.in_reading_order(aggregates.diagnostics.drop_duplicates("diagnostic"))
    names = [row["diagnostic"] for row in used]
    return (
        _environment()
        .get_template("page.html")
        .render(
            study=study,
            look=stored.look,
            formats=formats,
            first=_first_screen(stored, aggregates, findings, levels, formats),
            analyses=sections,
            cohort=cohort,
            checks=[checks.CHECKS[name] for name in names if name in checks.CHECKS],
            parameters=protocol.describe_study(stored),
        )
    )


def _environment() -> Environment:
    environment = Environment(
        loader=PackageLoader("sentinel_spark.report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["code"] = _with_code
    return environment


def _with_code(text: str) -> Markup:
    return Markup(re.sub(r"`([^`]+)`", r"<code>\1</code>", str(escape(text))))


def _own(rows: pd.DataFrame, analysis: str) -> pd.DataFrame:
    return rows[rows["analysis"] == analysis]


def _first_screen(
    stored: ReportTables,
    aggregates: Aggregates,
    findings: list[Finding],
    levels: cohort_tables.LevelTables,
    formats: Formats,
) -> dict[str, Any]:
    quoted = wording.lead(findings)
    return {
        "signal": bool(quoted.signal),
        "headline": wording.headline(findings),
        "statement": wording.statement(quoted, stored.study, formats),
        "others": wording.others(findings, quoted),
        "ended": bool(quoted.latest["last_look"]),
        "tiles": _tiles(stored, aggregates, quoted, levels, formats),
        "summary": analysis_tables.summary(findings, formats),
        "warnings": [*_warnings(aggregates.diagnostics, stored.look), *_remarks(findings)],
        "amended": stored.tables["amendments"]["look"].drop_duplicates().astype(str).tolist(),
    }


def _tiles(
    stored: ReportTables,
    aggregates: Aggregates,
    quoted: Finding,
    levels: cohort_tables.LevelTables,
    formats: Formats,
) -> list[tuple[str, str, str]]:
    """The figures under the headline: each one's title, value and unit."""
    study = stored.study
    tiles = []
    for arm, label in ((1, study.labels.exposed), (0, study.labels.comparator)):
        total = levels.counts[stored.look, arm, EVERYONE, ""]
        value = f"{formats.count(total.events)} of {formats.count(total.people)}"
        tiles.append((label, value, "people had the outcome"))
    sites = aggregates.uptake["site"].nunique() - 1
    unit = "events" if study.looks.max_events else "people"
    reached = percent(quoted.latest["information_fraction"], 0)
    of = f"of {study.looks.maximum:,} {unit}, from {sites} site{'s' * (sites != 1)}"
    return [*tiles, ("Planned sample", reached, of)]


def _warnings(diagnostics: pd.DataFrame, look: int) -> list[tuple[str, str, str]]:
    """Each check that warns, once: its title, its message, and where."""
    found: dict[tuple[str, str], dict[int, list[str]]] = {}
    warned = diagnostics[diagnostics["verdict"] == "warn"]
    latest_first = warned.sort_values("look", ascending=False, kind="stable")
    distinct = latest_first.drop_duplicates(["diagnostic", "analysis", "site"])
    for row in analysis_tables.in_reading_order(distinct):
        where = row["analysis"] or (f"site {row['site']}" if row["site"] else "the whole cohort")
        title = checks.check_named(row["diagnostic"]).title
        found.setdefault((title, row["message"]), {}).setdefault(row["look"], []).append(where)
    return [(*check, _applies_to(by_look, look)) for check, by_look in found.items()]


def _applies_to(by_look: dict[int, list[str]], look: int) -> str:
    return "; ".join(
        listed(places) if at == look else f"{listed(places)} at the signal, look {at}"
        for at, places in by_look.items()
    )


def _remarks(findings: list[Finding]) -> list[tuple[str, str, str]]:
    """What the analyses themselves report about this look, in the form of warnings."""
    found: dict[str, list[str]] = {}
    for finding in findings:
        if why := wording.reasons(finding.latest):
            found.setdefault(why, []).append(finding.name)
    return [
        ("At this look", f"{wording.capital(why)}.", listed(names)) for why, names in found.items()
    ]


def _analysis(
    stored: ReportTables,
    aggregates: Aggregates,
    finding: Finding,
    order: list[tuple[str, str]],
    formats: Formats,
) -> dict[str, Any]:
    study = stored.study
    last_look = stored.look if finding.latest["last_look"] else max(study.cutoffs)
    sites = _own(aggregates.sites, finding.name).to_dict("records")
    diagnostics = _own(aggregates.diagnostics, finding.name)
    heterogeneity = _heterogeneity(diagnostics, stored.look, formats)
    wide = analysis_tables.differences(_own(aggregates.balance, finding.name), order)
    over_looks = [
        analysis_plots.statistic_by_look(finding, last_look),
        analysis_plots.estimate_by_look(finding, last_look, formats),
    ]
    details = [
        analysis_plots.forest(sites, finding, formats, heterogeneity),
        analysis_plots.balance(wide) if finding.method.needs_comparator else None,
    ]
    return {
        "over_looks": [plot for plot in over_looks if plot],
        "details": [plot for plot in details if plot],
        "null": analysis_plots.null_distribution(_own(aggregates.null, finding.name), finding),
        "finding": finding,
        "statement": wording.statement(finding, study, formats),
        "parameters": protocol.describe_analysis(stored.methods[finding.name]),
        "tests": analysis_tables.tests_by_look(finding, study, formats),
        "counts": analysis_tables.counts_by_look(finding, study, formats),
        "sites": analysis_tables.counts_by_site(sites, finding, study, formats),
        "balance": analysis_tables.balance_table(wide, formats),
        "diagnostics": analysis_tables.diagnostics_table(diagnostics, stored.look, formats),
    }


def _heterogeneity(diagnostics: pd.DataFrame, look: int, formats: Formats) -> str:
    if formats.masked:
        return ""
    values = diagnostics[diagnostics["look"] == look].set_index("diagnostic")["value"]
    if checks.COCHRAN.name not in values:
        return "Too few sites have a regular estimate to measure heterogeneity."
    share = percent(values[checks.HETEROGENEITY.name], 0)
    p_value = probability(values[checks.COCHRAN.name])
    return f"Heterogeneity: I² {share}, Cochran's p {p_value}."


def _cohort(
    stored: ReportTables,
    aggregates: Aggregates,
    levels: cohort_tables.LevelTables,
    formats: Formats,
) -> dict[str, Any]:
    study = stored.study
    exposed = study.labels.exposed
    time_bins = [getattr(options, "time_bin_days", 1) for options in study.analyses.values()]
    diagnostics = aggregates.diagnostics[aggregates.diagnostics["analysis"].isna()]
    return {
        "attrition": cohort_tables.attrition(aggregates, formats),
        "demographics": levels.by_arm(),
        "keys": cohort_plots.arm_keys(study),
        "uptake": cohort_plots.uptake(aggregates, study, stored.look, formats),
        "overlap": cohort_plots.overlap(aggregates, study, formats),
        "curves": cohort_plots.kaplan_meier(aggregates, study),
        "at_risk": cohort_tables.numbers_at_risk(aggregates, study, formats),
        "time_bin": max(time_bins),
        "first_look": stored.look == levels.looks[0],
        "changes": cohort_tables.changes(aggregates, formats),
        "notes": cohort_tables.notes(aggregates, formats),
        "diagnostics": analysis_tables.diagnostics_table(diagnostics, stored.look, formats),
        "by_look": [
            ("Events, everyone", "events", levels.by_look("events", BOTH_ARMS)),
            (f"Events, {exposed} only", "events", levels.by_look("events", 1)),
            ("People, everyone", "people", levels.by_look("people", BOTH_ARMS)),
            (f"People, {exposed} only", "people", levels.by_look("people", 1)),
        ],
    }
