"""The study's parameters, and each analysis's method and boundary, in words."""

import inspect
import json
from collections.abc import Iterator
from typing import Any

from sentinel_spark.methods.base import Method
from sentinel_spark.report.formats import in_words, listed
from sentinel_spark.report.ordering import in_natural_order
from sentinel_spark.report.source import Record
from sentinel_spark.study.analyses import Analysis, PowerShape
from sentinel_spark.study.cohort_rules import CohortRules, FollowUp
from sentinel_spark.study.covariates import Covariate, number_text
from sentinel_spark.study.model import EVERY_SITE, Study

Entry = tuple[str, str]

_KINDS = {
    "permutation": "Permutation boundary",
    "exact": "Exact conditional test",
    "lan_demets": "Lan-DeMets boundary from normal theory",
}
_SHAPES = {"pocock": "Pocock", "obrien_fleming": "O'Brien-Fleming"}
_DIRECTIONS = {
    "upper": "one-sided, for more events among the exposed",
    "lower": "one-sided, for fewer events among the exposed",
    "two_sided": "two-sided, shared equally between more and fewer events",
}
_OPTIONS = {
    "adjust": "adjusted for",
    "adjust_for_look": "adjusted for entry look",
    "bootstrap": "bootstrap resamples for the interval",
    "combine": "what the test combines across sites",
    "estimation": "fitting of the score",
    "exact": "matched exactly on",
    "fixed_ratio": "only full sets",
    "historical": "historical period",
    "permute_within": "any permutation is within",
    "pooled": "one propensity model for all sites",
    "ps": "any propensity model is fitted by",
    "ratio": "comparators for each exposed person",
    "site_weights": "sites weighted by",
    "strata": "number of score strata, if used",
    "stratify": "stratified by",
    "time_bin_days": "days in a time bin",
    "trim": "weight trimming",
}


def analysis_plan(method: Method[Any]) -> list[Entry]:
    options, kind = method.options, type(method)
    summary = inspect.cleandoc(
        kind.__doc__ or getattr(inspect.getmodule(kind), "__doc__", None) or ""
    )
    summary = summary.partition("\n\n")[0]
    entries = [("Method", f"{' '.join(summary.split())} (`{options.method}`)")]
    own = options.model_dump(mode="json", exclude=set(Analysis.model_fields))
    chosen = options.model_dump(exclude_defaults=True)
    if own := {
        key: value for key, value in own.items() if value not in (None, []) or key in chosen
    }:
        said = "; ".join(
            f"{_OPTIONS.get(key) or in_words(key)}: {_value(value)}" for key, value in own.items()
        )
        entries.append(("Options", f"{said[0].upper()}{said[1:]}."))
    return [*entries, ("Boundary", _boundary(method))]


def _value(value: Any) -> str:
    if isinstance(value, dict):
        return " ".join(f"{key} {_value(inner)}" for key, inner in value.items() if inner != {})
    if isinstance(value, list):
        return (
            listed([item if isinstance(item, str) else _value(item) for item in value], most=20)
            or "none"
        )
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, int | float):
        return number_text(value)
    if value is None:
        return "none"
    return " ".join("propensity score" if word == "ps" else word for word in str(value).split("_"))


def _boundary(method: Method[Any]) -> str:
    boundary, own_strata = method.options.boundary, type(method).assign is not Method.assign
    if boundary is None:
        return "None. The analysis is estimated and cannot signal."
    kind = _KINDS.get(boundary.kind) or in_words(boundary.kind).capitalize()
    if boundary.kind == "permutation":
        kind += f" from {boundary.permutations:,} draws at each look"
    if boundary.kind == "exact" and not method.keeps_strata:
        kind = "Exact critical values"
    elif boundary.kind == "exact":
        strata = {None: "propensity score strata of ", 1: ""}.get(
            boundary.strata, f"up to {boundary.strata} propensity score strata of "
        )
        kind += (
            " within the method's own sets"
            if own_strata
            else f" within {strata}each site and entry look"
        )
        kind += ", tilted by each person's score" * method.tilts
    if boundary.kind not in _KINDS:
        shape = ""
    elif isinstance(boundary.shape, PowerShape):
        shape = f", with the shape of power {number_text(boundary.shape.power)}"
    else:
        shape = f", with the {_SHAPES[boundary.shape]} shape"
    return f"{kind}{shape}. Type I error {boundary.alpha:g} over all looks, {_DIRECTIONS[boundary.direction]}."


def study_plan(record: Record) -> list[Entry]:
    study, amendments = record.study, record.tables["amendments"]
    looks = study.looks.model_copy(update={"skip": []}).cutoffs(study.start)
    planned = (
        f"{look}: {day} (day {(day - study.start).days}{', skipped' * (look in study.looks.skip)})"
        for look, day in looks.items()
    )
    covariates = "; ".join(_covariate(study, name, one) for name, one in study.covariates.items())
    sizes = study.looks.expected_sizes
    entries = [
        ("Study", study.name),
        ("Exposed", study.labels.exposed),
        ("Comparator", study.labels.comparator),
        ("Outcome", study.labels.outcome),
        ("Start", str(study.start)),
        ("Follow-up", _follow_up(study.follow_up)),
        *(
            _cohort(study.cohort)
            if study.cohort
            else [("Cohort", "Read from a ready-made cohort file.")]
        ),
        ("Covariates", covariates or "None"),
        ("Sites", "; ".join(_sites(record))),
        ("Looks", "; ".join(planned)),
        (
            "Maximum events" if study.looks.max_events else "Maximum sample size",
            f"{study.looks.maximum:,}",
        ),
        ("Expected sizes", "; ".join(f"{size:,}" for size in sizes) if sizes else ""),
        ("Most that a site may share", in_words(study.sharing or "")),
        (
            "Amendments",
            "; ".join(f"at look {row.look}, {row.change}" for row in amendments.itertuples())
            or "None",
        ),
        ("Seed", str(record.run["seed"])),
        ("Protocol hash", record.run["study_hash"]),
        ("Look made by", f"Sentinel Spark {record.run['package_version']}"),
    ]
    return [(name, text) for name, text in entries if text]


def _follow_up(follow_up: FollowUp) -> str:
    if follow_up.window:
        return "Yes or no: an event on days {} to {} after entry.".format(*follow_up.window)
    text = "Time to event" + f" from day {follow_up.first_day}" * (follow_up.first_day != 1)
    if treated := follow_up.on_treatment:
        text += f" while treated (gaps of up to {treated.gap_days} days bridged, {treated.extension_days} days added)"
    return text + (
        f", for at most {follow_up.max_days} days." if follow_up.max_days else ", with no limit."
    )


def _days(window: tuple[int | None, int]) -> str:
    first, last = (str(day).replace("-", "\N{MINUS SIGN}") for day in window)
    return f"up to day {last}" if window[0] is None else f"on days {first} to {last}"


def _cohort(rules: CohortRules) -> Iterator[Entry]:
    exposed, comparator = (" with ".join(arm.all) for arm in (rules.exposed, rules.comparator))
    yield "Code sets", f"Exposed: {exposed}; comparator: {comparator}; outcome: {rules.outcome}"
    enrollment = rules.enrollment
    yield (
        "Enrollment",
        f"{enrollment.days_before} days before entry, with gaps of up to {enrollment.max_gap_days} days",
    )
    yield "Washout", f"{rules.washout_days} days"
    if age := rules.age:
        limits = [
            f"{word} {years}"
            for word, years in (("at least", age.min), ("at most", age.max))
            if years is not None
        ]
        yield "Age", f"{listed(limits)} {age.unit}" if limits else ""
    for name, own in (("Excluded", rules.exclude), ("Required", rules.require)):
        yield name, "; ".join(f"{rule.codes} {_days(rules.days(rule.window))}" for rule in own)


def _covariate(study: Study, name: str, covariate: Covariate) -> str:
    details = []
    if study.cohort and (covariate.codes or covariate.encounters or covariate.score):
        source = f"codes {covariate.codes}" if covariate.codes else covariate.kind(name)
        details.append(f"{source} {_days(study.cohort.days(covariate.window))}")
    if covariate.unit:
        details.append(f"in {covariate.unit}")
    if covariate.cuts:
        details.append(f"cut at {', '.join(map(number_text, covariate.cuts))}")
    return f"{name} ({', '.join(details)})" if details else name


def _sites(record: Record) -> Iterator[str]:
    protocol, runs = record.protocol, record.tables["runs"].sort_values("look")
    missed: dict[str, list[str]] = {}
    first: dict[str, int] = {}
    for run in runs.itertuples():
        for site in json.loads(run.sites_left_out):
            missed.setdefault(site, []).append(str(run.look))
        first = dict.fromkeys([*json.loads(run.inputs), *missed], run.look) | first
    for site in in_natural_order({*protocol["sites"], *protocol["first_look"], *first}):
        joins = first.get(site) or protocol["first_look"].get(site, 1)
        details = [f"from look {joins}"] if joins > runs["look"].iloc[0] else []
        if lag := protocol["lag_days"].get(site, protocol["lag_days"].get(EVERY_SITE)):
            details.append(f"data end {lag} days before each cutoff")
        if site in missed:
            details.append(f"left out of look {listed(missed[site])}")
        yield f"{site} ({', '.join(details)})" if details else site
