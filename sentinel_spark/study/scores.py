"""Weighted comorbidity scores: Charlson's, or one from a file."""

import re
from pathlib import Path
from typing import Any

from pydantic import Field, ValidationInfo

from sentinel_spark.study import limits
from sentinel_spark.study.base import Section, folder_of, hint
from sentinel_spark.study.charlson import CHARLSON
from sentinel_spark.study.code_files import CodeRow, read_codes
from sentinel_spark.study.codes import Codes, grouped


class Condition(Codes):
    weight: float
    replaces: list[str] = Field([])
    """Milder conditions that do not count in a person who has this one."""


class Score(Section):
    conditions: dict[str, Condition] = Field(min_length=1, max_length=limits.SCORE_CONDITIONS)


def resolve_score(raw: Any, info: ValidationInfo) -> Any:
    """`charlson` or `{file: ...}` -> the score's full definition."""
    if raw is None or isinstance(raw, Score):
        return raw
    if isinstance(raw, str) and raw.lower() == "charlson":
        return {"conditions": dict(sorted(CHARLSON.items()))}
    if isinstance(raw, dict) and list(raw) == ["file"] and isinstance(raw["file"], str):
        return _read_score(folder_of(info) / raw["file"])
    raise ValueError("must be `charlson` or {file: score.csv}")


def _read_score(path: Path) -> dict[str, Any]:
    rows: dict[str, list[CodeRow]] = {}
    for row in read_codes(path, required=("condition", "weight"), optional=("replaces",)):
        if not row.others["condition"]:
            raise ValueError(f"{path.name}, line {row.line}: `condition` is empty")
        if not re.fullmatch(r"[-+]?[0-9]{1,6}([.,][0-9]+)?", row.others["weight"]):
            raise ValueError(f"{path.name}, line {row.line}: `weight` is not a number")
        rows.setdefault(row.others["condition"].casefold(), []).append(row)
    conditions = {}
    for name, own in sorted(rows.items()):
        weights = {float(row.others["weight"].replace(",", ".")) for row in own}
        if len(weights) > 1:
            raise ValueError(f"{path.name}: the condition `{name}` has more than one weight")
        replaces = sorted({row.others["replaces"].casefold() for row in own} - {""})
        for milder in replaces:
            if milder not in rows:
                raise ValueError(f"{path.name}: `replaces` names no condition `{milder}`; {hint(milder, rows)}")
            if any(row.others["replaces"].casefold() == name for row in rows[milder]):
                raise ValueError(f"{path.name}: `{name}` and `{milder}` cannot each replace the other")
        conditions[name] = Condition.model_construct(weight=weights.pop(), replaces=replaces, **grouped(own))
    return {"conditions": conditions}
