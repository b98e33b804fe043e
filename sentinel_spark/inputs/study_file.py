"""Read a study, and report every fault in it at once."""

import os
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

from pydantic import TypeAdapter, ValidationError

from sentinel_spark.errors import InputError
from sentinel_spark.inputs.text import decode
from sentinel_spark.inputs.yaml_file import parse_yaml
from sentinel_spark.study import limits
from sentinel_spark.study.checks import Sections, cross_check
from sentinel_spark.study.code_files import read_bytes
from sentinel_spark.study.messages import describe, locate
from sentinel_spark.study.model import Study

_MAPPINGS = ("codes", "covariates", "analyses")
_SINGLES = ("start", "data", "cohort", "follow_up", "looks")
_SHOWN_FAULTS = 100


def load_study(path: str | os.PathLike[str]) -> Study:
    """The study in a YAML file, with its code lists read and its paths resolved. No patient data is opened."""
    file = Path(path)
    try:
        raw, faults = parse_yaml(decode(read_bytes(file, limits.STUDY_BYTES)))
    except InputError as error:
        raise InputError(f"{file}: {error}") from None
    return _build(raw, file.parent, str(file), faults)


def study_from_dict(raw: dict[str, Any], folder: Path = Path(".")) -> Study:
    """The study that a file with these values would give, with paths relative to `folder`."""
    return _build(raw, Path(folder), "The study", [])


def _build(raw: Any, folder: Path, source: str, faults: list[str]) -> Study:
    if not isinstance(raw, dict):
        raise InputError(
            f"{source} must be a mapping with the keys name, start, data, follow_up, looks and analyses"
        )
    context = {"folder": folder.absolute()}
    try:
        study = Study.model_validate(raw, context=context)
    except ValidationError as failure:
        faults += describe(Study, failure)
        faults += cross_check(_valid_sections(_without_unknown_keys(raw, failure), context))
    else:
        faults += cross_check(
            Sections(raw, **{key: getattr(study, key) for key in _MAPPINGS + _SINGLES})
        )
        if not faults:
            return study
    faults = list(dict.fromkeys(faults))
    lines = faults[:_SHOWN_FAULTS] + [f"and {len(faults) - _SHOWN_FAULTS:,} more"] * (
        len(faults) > _SHOWN_FAULTS
    )
    count = "a fault" if len(faults) == 1 else f"{len(faults):,} faults"
    raise InputError("\n  ".join([f"{source} has {count}:", *lines]))


def _without_unknown_keys(raw: dict[str, Any], failure: ValidationError) -> dict[str, Any]:
    """So that a misspelt key does not hide the other faults of its section."""
    unknown = [
        error["loc"]
        for error in failure.errors(include_url=False)
        if error["type"] == "extra_forbidden"
    ]
    for location in unknown[:_SHOWN_FAULTS]:
        raw = _without(raw, locate(Study, location)[0])
    return raw


def _without(raw: Any, path: list[Any]) -> Any:
    if isinstance(raw, dict) and len(path) == 1:
        return {key: value for key, value in raw.items() if key != path[0]}
    if isinstance(raw, dict) and path[0] in raw:
        return {**raw, path[0]: _without(raw[path[0]], path[1:])}
    if isinstance(raw, list) and len(path) > 1:
        return [
            _without(item, path[1:]) if index == path[0] else item for index, item in enumerate(raw)
        ]
    return raw


@cache
def _adapter(key: str) -> TypeAdapter[Any]:
    return TypeAdapter(Study.model_fields[key].rebuild_annotation())


def _valid_sections(raw: dict[str, Any], context: dict[str, Any]) -> Sections:
    def valid(key: str, value: Any) -> Any:
        with suppress(ValidationError):
            return _adapter(key).validate_python(value, context=context)
        return None

    sections = {key: valid(key, raw.get(key)) for key in _SINGLES}
    for key in _MAPPINGS:
        entries = (
            raw[key] if isinstance(raw.get(key), dict) and len(raw[key]) <= limits.CODE_SETS else {}
        )
        sections[key] = {}
        for name, entry in entries.items():
            sections[key] |= valid(key, {name: entry}) or {}
    return Sections(raw, **sections)
