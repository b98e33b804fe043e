"""The page: a pure function of a record."""

import re
from typing import Any

import pandas as pd
from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup, escape

from sentinel_spark.report import (
    analysis_plots,
    analysis_tables,
    checks,
    cohort_plots,
    cohort_tables,
    wording,
)
from sentinel_spark.report import protocol as plan
from sentinel_spark.report.drawing import drawing
from sentinel_spark.report.figures import BOTH_ARMS, Facts, gather
from sentinel_spark.report.formats import Formats, listed, percent, probability
from sentinel_spark.report.masking import masked
from sentinel_spark.report.source import Record
from sentinel_spark.report.wording import Finding
from sentinel_spark.store.schemas import EVERYONE


def render(record: Record, mask: bool = False) -> str:
    study, facts = record.study, gather(record)
    facts = masked(facts, record) if mask else facts
    formats = Formats(study.time_to_event, mask)
    findings = [
        Finding(name, record.methods[name], _own(facts.results, name).to_dict("records"))
        for name in study.analyses
    ]
    levels = cohort_tables.LevelTables(facts, study, record.look, formats)
    with drawing():
        sections = [
            _analysis(record, facts, finding, levels.order, formats) for finding in findings
        ]
        cohort = _cohort(record, facts, levels, formats)
    used = analysis_tables.in_reading_order(facts.diagnostics.drop_duplicates("diagnostic"))
    environment = Environment(
        loader=PackageLoader("sentinel_spark.report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["code"] = _with_code
    return environment.get_template("page.html").render(
        study=study,
        look=record.look,
        formats=formats,
        first=_first_screen(record, facts, findings, levels, formats),
        analyses=sections,
        cohort=cohort,
        checks=[
            checks.CHECKS[row["diagnostic"]] for row in used if row["diagnostic"] in checks.CHECKS
        ],
        plan=plan.study_plan(record),
    )


def _with_code(text: str) -> Markup:
    return Markup(re.sub(r"`([^`]+)`", r"<code>\1</code>", str(escape(text))))


def _own(rows: pd.DataFrame, analysis: str) -> pd.DataFrame:
    return rows[rows["analysis"] == analysis]


def _first_screen(
    record: Record,
    facts: Facts,
    findings: list[Finding],
    levels: cohort_tables.LevelTables,
    formats: Formats,
) -> dict[str, Any]:
    study, quoted = record.study, wording.lead(findings)
    exposed, comparator = (levels.cells[record.look, arm, EVERYONE, ""] for arm in (1, 0))
    sites = facts.uptake["site"].nunique() - 1
    unit = "events" if study.looks.max_events else "people"
    return {
        "signal": bool(quoted.signal),
        "headline": wording.headline(findings),
        "statement": wording.statement(quoted, study, formats),
        "others": wording.others(findings, quoted),
        "ended": bool(quoted.latest["last_look"]),
        "tiles": [
            *(
                (
                    label,
                    f"{formats.count(arm.events)} of {formats.count(arm.people)}",
                    "people had the outcome",
                )
                for label, arm in (
                    (study.labels.exposed, exposed),
                    (study.labels.comparator, comparator),
                )
            ),
            (
                "Planned sample",
                percent(quoted.latest["information_fraction"], 0),
                f"of {study.looks.maximum:,} {unit}, from {sites} site{'s' * (sites != 1)}",
            ),
        ],
        "summary": analysis_tables.summary(findings, formats),
        "warnings": [*_warnings(facts.diagnostics, record.look), *_remarks(findings)],
        "amended": record.tables["amendments"]["look"].drop_duplicates().astype(str).tolist(),
    }


def _warnings(diagnostics: pd.DataFrame, look: int) -> list[tuple[str, str, str]]:
    """Each check that warns, once: its title, its message, and where."""
    found: dict[tuple[str, str], dict[int, list[str]]] = {}
    warned = diagnostics[diagnostics["verdict"] == "warn"].sort_values(
        "look", ascending=False, kind="stable"
    )
    for row in analysis_tables.in_reading_order(
        warned.drop_duplicates(["diagnostic", "analysis", "site"])
    ):
        where = row["analysis"] or (f"site {row['site']}" if row["site"] else "the whole cohort")
        title = checks.check_named(row["diagnostic"]).title
        found.setdefault((title, row["message"]), {}).setdefault(row["look"], []).append(where)
    return [
        (
            *check,
            "; ".join(
                listed(places) + f" at the signal, look {at}" * (at != look)
                for at, places in by_look.items()
            ),
        )
        for check, by_look in found.items()
    ]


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
    record: Record, facts: Facts, finding: Finding, order: list[tuple[str, str]], formats: Formats
) -> dict[str, Any]:
    study, last_look = (
        record.study,
        record.look if finding.latest["last_look"] else max(record.study.cutoffs),
    )
    sites, diagnostics = (
        _own(facts.sites, finding.name).to_dict("records"),
        _own(facts.diagnostics, finding.name),
    )
    wide = analysis_tables.differences(_own(facts.balance, finding.name), order)
    plots = {
        "over_looks": [
            analysis_plots.statistic_by_look(finding, last_look),
            analysis_plots.estimate_by_look(finding, last_look, formats),
        ],
        "details": [
            analysis_plots.forest(
                sites, finding, formats, _heterogeneity(diagnostics, record.look, formats)
            ),
            analysis_plots.balance(wide) if finding.method.needs_comparator else None,
        ],
    }
    return {name: [plot for plot in drawn if plot] for name, drawn in plots.items()} | {
        "null": analysis_plots.null_distribution(_own(facts.null, finding.name), finding),
        "finding": finding,
        "statement": wording.statement(finding, study, formats),
        "plan": plan.analysis_plan(record.methods[finding.name]),
        "tests": analysis_tables.tests_by_look(finding, study, formats),
        "counts": analysis_tables.counts_by_look(finding, study, formats),
        "sites": analysis_tables.counts_by_site(sites, finding, study, formats),
        "balance": analysis_tables.balance_table(wide, formats),
        "diagnostics": analysis_tables.diagnostics_table(diagnostics, record.look, formats),
    }


def _heterogeneity(diagnostics: pd.DataFrame, look: int, formats: Formats) -> str:
    if formats.masked:
        return ""
    values = diagnostics[diagnostics["look"] == look].set_index("diagnostic")["value"]
    if checks.COCHRAN.name not in values:
        return "Too few sites have a regular estimate to measure heterogeneity."
    share, p_value = (
        percent(values[checks.HETEROGENEITY.name], 0),
        probability(values[checks.COCHRAN.name]),
    )
    return f"Heterogeneity: I² {share}, Cochran's p {p_value}."


def _cohort(
    record: Record, facts: Facts, levels: cohort_tables.LevelTables, formats: Formats
) -> dict[str, Any]:
    study, exposed = record.study, record.study.labels.exposed
    diagnostics = facts.diagnostics[facts.diagnostics["analysis"].isna()]
    return {
        "attrition": cohort_tables.attrition(facts, formats),
        "demographics": levels.by_arm(),
        "keys": cohort_plots.arm_keys(study),
        "uptake": cohort_plots.uptake(facts, study, record.look, formats),
        "overlap": cohort_plots.overlap(facts, study, formats),
        "curves": cohort_plots.kaplan_meier(facts, study),
        "at_risk": cohort_tables.numbers_at_risk(facts, study, formats),
        "time_bin": max(
            getattr(options, "time_bin_days", 1) for options in study.analyses.values()
        ),
        "first_look": record.look == levels.looks[0],
        "changes": cohort_tables.changes(facts, formats),
        "notes": cohort_tables.notes(facts, formats),
        "diagnostics": analysis_tables.diagnostics_table(diagnostics, record.look, formats),
        "by_look": [
            ("Events, everyone", "events", levels.by_look("events", BOTH_ARMS)),
            (f"Events, {exposed} only", "events", levels.by_look("events", 1)),
            ("People, everyone", "people", levels.by_look("people", BOTH_ARMS)),
            (f"People, {exposed} only", "people", levels.by_look("people", 1)),
        ],
    }
