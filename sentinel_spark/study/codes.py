"""Named sets of codes, typed in the study file or read from a file."""

from collections.abc import Iterator
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, ValidationInfo, field_validator, model_validator

from sentinel_spark.study import limits
from sentinel_spark.study.base import Section, Text, folder_of, listed
from sentinel_spark.study.code_files import DOMAINS, CodeRow, read_codes, summarise
from sentinel_spark.study.patterns import key_count, key_set, normal_code, normal_type, shared_key

# The five of the SCDM, then those that PCORnet adds.
Setting = Literal["AV", "ED", "IP", "IS", "OA", "EI", "OS", "IC", "TH"]
Settings = Annotated[
    list[Annotated[Setting, BeforeValidator(lambda raw: raw.strip().upper() if isinstance(raw, str) else raw)]],
    Field(min_length=1),
    BeforeValidator(listed),
    AfterValidator(lambda settings: sorted(set(settings))),
]
ByType = dict[str, list[str]]


class Codes(Section):
    """Domain -> code type -> codes, in normal form and sorted."""

    rx: ByType = Field({})
    dx: ByType = Field({})
    px: ByType = Field({})

    @field_validator(*DOMAINS, mode="before")
    @classmethod
    def _normalise(cls, raw: Any, info: ValidationInfo) -> ByType:
        if not isinstance(raw, dict):
            raise ValueError('give the codes under their code type, as in {"10": ["T78.3*"]}')
        found: dict[str, set[str]] = {}
        faults = []
        for typed, codes in raw.items():
            code_type, codes = normal_type(typed), listed(codes)
            if not isinstance(codes, list | tuple) or not 0 < len(codes) <= limits.CODES_IN_LIST:
                raise ValueError(f"code type {code_type} needs a list of 1 to {limits.CODES_IN_LIST:,} codes")
            for code in codes:
                try:
                    if type(code) not in (str, int):
                        raise ValueError("each code must be text, so that it keeps its digits")
                    found.setdefault(code_type, set()).add(normal_code(str(code), str(info.field_name), code_type))
                except ValueError as error:
                    faults.append(str(error))
        if faults:
            raise ValueError(summarise(faults))
        return {code_type: sorted(found[code_type]) for code_type in sorted(found)}

    def lists(self) -> Iterator[tuple[str, str, list[str]]]:
        """(domain, code type, codes) for each list."""
        return ((domain, kind, codes) for domain in DOMAINS for kind, codes in getattr(self, domain).items())

    def size(self) -> int:
        """The number of codes, with ranges spelled out."""
        return sum(key_count(code) for _, _, codes in self.lists() for code in codes)


def grouped(rows: list[CodeRow]) -> dict[str, Any]:
    """Rows of a code file as the fields of `Codes`."""
    found: dict[str, dict[str, set[str]]] = {}
    for row in rows:
        found.setdefault(row.domain, {}).setdefault(row.code_type, set()).add(row.code)
    return {domain: {kind: sorted(types[kind]) for kind in sorted(types)} for domain, types in found.items()}


class CodeSet(Codes):
    """Once loaded, the codes of `file` stand under their domains, and the set no longer names the file."""

    file: Text | None = None
    settings: Settings | None = None

    @model_validator(mode="after")
    def _resolve(self, info: ValidationInfo) -> Self:
        resolved = self
        if self.file is not None:
            typed = [CodeRow(0, domain, kind, code, {}) for domain, kind, codes in self.lists() for code in codes]
            rows = read_codes(folder_of(info) / self.file)
            resolved = self.model_copy(update={"file": None, **grouped(typed + rows)})
        if not 0 < resolved.size() <= limits.CODES_IN_LIST:
            raise ValueError(f"needs 1 to {limits.CODES_IN_LIST:,} codes, under `rx`, `dx` or `px` or in a `file`")
        if resolved.settings and not (resolved.dx or resolved.px):
            raise ValueError("`settings` applies to dx and px codes; a dispensing has no care setting")
        return resolved


def shared_code(first: Codes, second: Codes) -> str | None:
    """A code that both sets hold, described for a message."""
    for domain, code_type, codes in first.lists():
        others = getattr(second, domain).get(code_type)
        if others and (key := shared_key(key_set(codes), key_set(others))):
            return f"{domain} {code_type} {key}"
    return None
