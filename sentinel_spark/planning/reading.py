"""Scenario and summary files, read with the study file's rules and messages."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, NoReturn

from sentinel_spark.errors import InputError
from sentinel_spark.inputs.text import decode
from sentinel_spark.inputs.yaml_file import parse_yaml
from sentinel_spark.study import limits
from sentinel_spark.study.code_files import read_bytes

_SHOWN_FAULTS = 100


def read_mapping(file: Path, keys: str) -> tuple[dict[str, Any], list[str]]:
    """The file's values, and the faults that did not stop it being read."""
    try:
        raw, faults = parse_yaml(decode(read_bytes(file, limits.STUDY_BYTES)))
    except InputError as error:
        raise InputError(f"{file}: {error}") from None
    if not isinstance(raw, dict):
        raise InputError(f"{file} must be a mapping with {keys}")
    return raw, faults


def refuse(source: object, faults: Sequence[str]) -> NoReturn:
    faults = list(dict.fromkeys(faults))
    lines = faults[:_SHOWN_FAULTS] + [f"and {len(faults) - _SHOWN_FAULTS:,} more"] * (
        len(faults) > _SHOWN_FAULTS
    )
    count = "a fault" if len(faults) == 1 else f"{len(faults):,} faults"
    raise InputError("\n  ".join([f"{source} has {count}:", *lines]))
