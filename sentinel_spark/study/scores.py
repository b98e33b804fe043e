"""Weighted comorbidity scores: built in, or from a file."""

import re
from pathlib import Path
from typing import Any

from pydantic import Field, ValidationError, ValidationInfo

from sentinel_spark.study import limits
from sentinel_spark.study.base import Section, folder_of, hint
from sentinel_spark.study.codes import Codes
from sentinel_spark.study.comorbidity import SCORES
from sentinel_spark.study.list_rows import CodeList, CodeRow
from sentinel_spark.study.list_source import ListSource, reader_of
from sentinel_spark.study.messages import describe
from sentinel_spark.study.patterns import is_excluded
from sentinel_spark.study.resolving import resolve


class Condition(Codes):
    weight: float
    replaces: list[str] = Field([])
    """Milder conditions that do not count in a person who has this one."""


class Score(Section):
    conditions: dict[str, Condition] = Field(min_length=1, max_length=limits.SCORE_CONDITIONS)


def resolve_score(raw: Any, info: ValidationInfo) -> Any:
    """A built-in score's name, one of its conditions, or `{file: ...}` -> the full definition."""
    if raw is None or isinstance(raw, Score):
        return raw
    if isinstance(raw, str):
        return built_in(raw)
    if not isinstance(raw, dict) or not raw.get("file"):
        raise ValueError(f"must be {', '.join(SCORES)} or {{file: score.csv}}")
    try:
        source = ListSource.model_validate(raw)
    except ValidationError as failure:
        raise ValueError("\n".join(describe(ListSource, failure))) from None
    read_codes = reader_of(info)
    found = read_codes(
        folder_of(info), source, required=("condition", "weight"), optional=("replaces",)
    )
    return {"conditions": _conditions(found, Path(str(source.file)).name)}


def built_in(name: str) -> Score:
    """`elixhauser` is that score, and `elixhauser.obesity` is 1 for that condition alone."""
    score, _, condition = name.lower().partition(".")
    if score not in SCORES:
        raise ValueError(
            f"there is no built-in score `{score[:50]}`; {hint(score, SCORES)} (or {{file: "
            "score.csv})"
        )
    conditions = SCORES[score]
    if condition and condition not in conditions:
        raise ValueError(
            f"{score} has no condition `{condition[:50]}`; {hint(condition, conditions)}"
        )
    if condition:
        conditions = {condition: {"dx": conditions[condition]["dx"], "weight": 1}}
    return Score.model_validate({"conditions": dict(sorted(conditions.items()))})


def _conditions(found: CodeList, file: str) -> dict[str, Condition]:
    rows = _by_condition(found, file)
    conditions: dict[str, Condition] = {}
    for name, own in sorted(rows.items()):
        weights = {float(row.others["weight"].replace(",", ".")) for row in own}
        if len(weights) > 1:
            raise ValueError(f"{file}: the condition `{name}` has more than one weight")
        replaces = _replaced_by(name, rows, file)
        if all(is_excluded(row.code) for row in own):
            raise ValueError(f"{file}: the condition `{name}` has only excluded concepts")
        # The file's notes are given once, with its first condition.
        notes = [] if conditions else found.notes
        resolved = resolve(CodeList(own, notes, found.narrowed), None, each_code=True)
        condition = Condition.model_construct(
            weight=weights.pop(), replaces=replaces, **resolved.domains
        )
        conditions[name] = condition.with_reading(resolved)
    return conditions


def _by_condition(found: CodeList, file: str) -> dict[str, list[CodeRow]]:
    rows: dict[str, list[CodeRow]] = {}
    for row in found.rows:
        if not row.others["condition"]:
            raise ValueError(f"{file}, line {row.line}: `condition` is empty")
        if not re.fullmatch(r"[-+]?[0-9]{1,6}([.,][0-9]+)?", row.others["weight"]):
            raise ValueError(f"{file}, line {row.line}: `weight` is not a number")
        rows.setdefault(row.others["condition"].casefold(), []).append(row)
    return rows


def _replaced_by(name: str, rows: dict[str, list[CodeRow]], file: str) -> list[str]:
    """The milder conditions that do not count beside this one."""
    replaces = sorted({row.others["replaces"].casefold() for row in rows[name]} - {""})
    for milder in replaces:
        if milder not in rows:
            raise ValueError(
                f"{file}: `replaces` names no condition `{milder}`; {hint(milder, rows)}"
            )
        if any(row.others["replaces"].casefold() == name for row in rows[milder]):
            raise ValueError(f"{file}: `{name}` and `{milder}` cannot each replace the other")
    return replaces
