"""How study, scenario and summary files are read, and how their faults are listed.

Every scalar is left as the text that was typed. YAML's own typing would turn the code 995.10 into
995.1, 00123 into octal and the site NO into false. Each key's model knows what it wants, and
converts the text itself.
"""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NoReturn

import yaml

from sentinel_spark.errors import InputError
from sentinel_spark.inputs.text import decode, read_bytes
from sentinel_spark.study import limits
from sentinel_spark.study.base import shortened

SHOWN_FAULTS = 100
_NULLS = {"", "~", "null", "Null", "NULL"}


def read_mapping(file: Path, keys: str) -> tuple[dict[str, Any], list[str]]:
    """The file's values, and the faults that did not stop it being read.

    `keys` says, for a message, what the mapping should hold.
    """
    try:
        raw, faults = parse_yaml(decode(read_bytes(file, limits.STUDY_BYTES)))
    except InputError as error:
        raise InputError(f"{file}: {error}") from None
    require_mapping(raw, file, keys)
    return raw, faults


def require_mapping(raw: Any, source: object, keys: str) -> None:
    if not isinstance(raw, dict):
        raise InputError(f"{source} must be a mapping with {keys}")


def refuse(source: object, faults: Sequence[str]) -> NoReturn:
    """Raise one error that lists each of the faults once."""
    distinct = list(dict.fromkeys(faults))
    count = "a fault" if len(distinct) == 1 else f"{len(distinct):,} faults"
    lines = [f"{source} has {count}:", *shortened(distinct, SHOWN_FAULTS)]
    raise InputError("\n  ".join(lines))


def parse_yaml(text: str) -> tuple[Any, list[str]]:
    """The document, and the faults that did not stop it being read (repeated keys)."""
    try:
        builder = _Builder(yaml.parse(text, Loader=getattr(yaml, "CSafeLoader", yaml.SafeLoader)))
        return builder.document(), builder.faults
    except yaml.MarkedYAMLError as error:
        line = f"line {error.problem_mark.line + 1}: " if error.problem_mark else ""
        advice = (
            "Check the indentation (spaces, not tabs), and put quotes around text that holds : "
            "# * [ or {"
        )
        raise InputError(f"{line}not valid YAML ({error.problem}). {advice}") from None
    except (yaml.YAMLError, UnicodeError):
        raise InputError("not a YAML file: it holds characters that are not text") from None


class _Builder:
    """Builds values from parser events, so that limits apply before anything large exists."""

    def __init__(self, events: Iterator[Any]) -> None:
        self.events = events
        self.anchors: dict[str, tuple[Any, int]] = {}
        self.faults: list[str] = []
        self.values = 0
        self.aliases = 0

    def document(self) -> Any:
        documents = [
            self._value(next(self.events), 0)
            for event in self.events
            if isinstance(event, yaml.DocumentStartEvent)
        ]
        documents = [document for document in documents if document is not None]
        if len(documents) > 1:
            raise InputError("the file holds several YAML documents (`---`); a study is one")
        return documents[0] if documents else None

    def _value(self, event: Any, depth: int) -> Any:
        line = event.start_mark.line + 1
        if depth > limits.NESTING:
            raise InputError(f"line {line}: nested more than {limits.NESTING} levels deep")
        if isinstance(event, yaml.AliasEvent):
            return self._alias(str(event.anchor), line)
        if event.tag not in (None, "!", "tag:yaml.org,2002:str"):
            raise InputError(
                f"line {line}: YAML tags are not supported; "
                "put quotes around text that starts with !"
            )
        before = self.values
        self._count(1, line)
        value: Any
        if isinstance(event, yaml.ScalarEvent):
            value = None if event.implicit[0] and event.value in _NULLS else event.value
        elif isinstance(event, yaml.SequenceStartEvent):
            value = [self._value(item, depth + 1) for item in self._until(yaml.SequenceEndEvent)]
        else:
            value = self._mapping(depth)
        if event.anchor:
            self.anchors[event.anchor] = (value, self.values - before)
        return value

    def _until(self, end: type) -> Iterator[Any]:
        while not isinstance(event := next(self.events), end):
            yield event

    def _mapping(self, depth: int) -> dict[str, Any]:
        own: dict[str, Any] = {}
        merged: dict[str, Any] = {}
        for event in self._until(yaml.MappingEndEvent):
            line = event.start_mark.line + 1
            key = self._value(event, depth + 1)
            value = self._value(next(self.events), depth + 1)
            if not isinstance(key, str):
                raise InputError(f"line {line}: a key must be text")
            if key == "<<":
                for part in value if isinstance(value, list) else [value]:
                    if not isinstance(part, dict):
                        raise InputError(f"line {line}: `<<` merges mappings only")
                    merged = part | merged
            elif key in own:
                shown = key[: limits.NAME_LENGTH]
                self.faults.append(f"line {line}: the key `{shown}` is given twice")
            else:
                own[key] = value
        return merged | own

    def _alias(self, anchor: str, line: int) -> Any:
        self.aliases += 1
        if self.aliases > limits.ALIASES:
            raise InputError(f"line {line}: more than {limits.ALIASES:,} YAML aliases")
        if anchor not in self.anchors:
            raise InputError(
                f"line {line}: the alias *{anchor[:50]} has no finished anchor before it"
            )
        value, size = self.anchors[anchor]
        self._count(size, line)
        return value

    def _count(self, values: int, line: int) -> None:
        self.values += values
        if self.values > limits.VALUES:
            raise InputError(
                f"line {line}: more than {limits.VALUES:,} values once YAML aliases are expanded"
            )
