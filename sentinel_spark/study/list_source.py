"""What a study says of a code file, and how it asks its loader for the file's codes."""

from pathlib import Path
from typing import Annotated, Protocol

from pydantic import AfterValidator, BeforeValidator, Field, ValidationInfo

from sentinel_spark.study.base import Section, Text, listed
from sentinel_spark.study.code_types import normal_domain, normal_type
from sentinel_spark.study.list_rows import CodeList


def _as_typed(code_type: str) -> str:
    """Checked, but kept, because a spelling such as ICD-10-PCS also gives the domain."""
    normal_type(code_type)
    return code_type


Texts = Annotated[list[Text], Field(min_length=1), BeforeValidator(listed)]
Domains = Annotated[
    list[Annotated[str, AfterValidator(normal_domain)]],
    Field(min_length=1),
    BeforeValidator(listed),
]
CodeTypes = Annotated[
    list[Annotated[str, AfterValidator(_as_typed)]], Field(min_length=1), BeforeValidator(listed)
]


class ListSource(Section):
    """A code file, and how to read it."""

    file: Text | None = None
    sheet: Text | None = None
    column: Texts | None = None
    domain: Domains | None = None
    code_type: CodeTypes | None = None
    group: Texts | None = None
    where: dict[Text, Texts] | None = None
    prefix: bool | None = None


class CodeReader(Protocol):
    """Gives the rows that `source` chooses, with the other columns that a score asks for."""

    def __call__(
        self,
        folder: Path,
        source: ListSource,
        required: tuple[str, ...] = (),
        optional: tuple[str, ...] = (),
    ) -> CodeList: ...


def reader_of(info: ValidationInfo) -> CodeReader:
    """The reader that the study's loader put in the validation context."""
    reader = (info.context or {}).get("read_codes")
    if reader is None:
        raise ValueError("a `file` is read only by `load_study` or `study_from_dict`")
    return reader
