"""The small tables that describe how a cohort was made."""

from collections.abc import Iterable

import pandas as pd

from sentinel_spark.study.model import Study


def last_rule(study: Study) -> str:
    return "At least one day of follow-up" if study.time_to_event else "Risk window complete by the cutoff"


def attrition_table(rules: list[str], left: dict[str, list[int]]) -> pd.DataFrame:
    """From the people left at each site after each rule. Steps count from 1."""
    rows = [
        (site, step, rule, people)
        for site in sorted(left)
        for step, (rule, people) in enumerate(zip(rules, left[site], strict=True), 1)
    ]
    return pd.DataFrame(rows, columns=["site", "step", "rule", "people"]).astype({"step": "int64", "people": "int64"})


def notes_table(notes: Iterable[tuple[str, str, int]]) -> pd.DataFrame:
    rows = sorted(note for note in notes if note[2])
    return pd.DataFrame(rows, columns=["site", "note", "count"]).astype({"count": "int64"})
