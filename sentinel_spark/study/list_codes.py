"""One row of a code list -> its codes, each with a domain, a type and its limits."""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

from sentinel_spark.study.care_settings import listed_settings, require_any_position
from sentinel_spark.study.code_types import (
    OMOP,
    domains_of,
    known_domain,
    known_type,
    normal_domain,
    normal_type,
)
from sentinel_spark.study.list_choice import ListSource
from sentinel_spark.study.list_columns import Layout, name_key
from sentinel_spark.study.list_rows import CodeRow, Note, cell_text
from sentinel_spark.study.patterns import ALONE, AS_TEXT, EXCLUDED, normal_code

_TRUE = ("true", "t", "yes", "y", "1")
_FALSE = ("false", "f", "no", "n", "0", "")
_EXACT_DIGITS = 15  # A spreadsheet keeps no more.


@dataclass
class RowReader:
    layout: Layout
    source: ListSource
    tally: Counter[Note] = field(default_factory=Counter)
    """How many codes each note holds for."""

    def text(self, cells: list[Any], purpose: str) -> str:
        place = self.layout.places.get(purpose)
        return "" if place is None else cell_text(cells[place])

    def flag(self, cells: list[Any], purpose: str) -> bool:
        if (text := self.text(cells, purpose).lower()) not in _TRUE + _FALSE:
            raise ValueError(
                f"`{text[:20]}` under {self.layout.name(self.layout.places[purpose])} is not true or false"
            )
        return text in _TRUE

    def read(self, line: int, cells: list[Any], others: dict[str, str]) -> Iterator[CodeRow]:
        filled = [place for place in self.layout.codes if cell_text(cells[place])]
        if not filled:
            raise ValueError("`code` is empty")
        for place in filled:
            spelling = self._type_spelling(cells, place)
            domains = [] if spelling is None else self._domains(cells, spelling)
            if not domains:
                self.tally[Note("passed over by the study's `domain` or `code_type`")] += 1
            for domain in domains:
                code_type, code = self._code(cells, place, domain, str(spelling))
                yield CodeRow(line, domain, code_type, code, others, self._settings(cells, domain))

    def _type_spelling(self, cells: list[Any], place: int) -> str | None:
        """None if the study asks for other types."""
        implied = self.layout.codes[place]
        asked = self.source.code_type or []
        asked_types = [normal_type(spelling) for spelling in asked]
        # The vocabulary beside a concept id is that of the concept's own code.
        if implied == OMOP or (asked_types == [OMOP] and self.source.column):
            return OMOP
        if "code_type" in self.layout.places:
            if not (own := self.text(cells, "code_type")):
                raise ValueError("`code_type` is empty")
        elif len(asked) == 1 and len(self.layout.codes) == 1:
            return asked[0]
        else:
            own = str(implied)
        if asked:
            return own if known_type(own) in asked_types else None
        try:
            normal_type(own)
        except ValueError as error:
            raise ValueError(
                f"{error}. To leave such rows out, list the types to keep under `code_type`"
            ) from None
        return own

    def _domains(self, cells: list[Any], spelling: str) -> list[str]:
        asked = self.source.domain or []
        own = self.text(cells, "domain")
        if asked and normal_type(spelling) == OMOP and not self._is_own_layout():
            # As in ATLAS, where the table is chosen apart from the concepts, whose descendants may be in any domain.
            if own and known_domain(own) not in asked:
                self.tally[
                    Note("of another domain, and so can match only through descendants", True)
                ] += 1
            return asked
        if "domain" in self.layout.places:
            if not own:
                raise ValueError("`domain` is empty")
            if asked:
                return [domain for domain in asked if domain == known_domain(own)]
            try:
                return [normal_domain(own)]
            except ValueError as error:
                raise ValueError(
                    f"{error}. Say where to look for this list's codes, as in `domain: dx`"
                ) from None
        possible = domains_of(spelling)
        if asked:
            return [domain for domain in asked if domain in possible or not possible]
        if not possible:
            raise ValueError(
                f"the code type {spelling} does not say what these codes are; add `domain: dx`, or px or rx"
            )
        # A vaccine's NDC is billed by pharmacies and by clinics.
        return possible if self.layout.vaccine_table else possible[:1]

    def _is_own_layout(self) -> bool:
        """Whether each row says for itself that it is a concept, and in which domain to look for it."""
        return (
            not self.source.column
            and OMOP not in self.layout.codes.values()
            and "domain" in self.layout.places
        )

    def _code(self, cells: list[Any], place: int, domain: str, spelling: str) -> tuple[str, str]:
        cell = cells[place]
        code_type = normal_type(spelling)
        text = cell_text(cell)
        if is_ndc_length(domain, code_type, text):
            code_type = "ND"
        elif code_type in ("C4", "HC") and spelling.upper() != code_type:
            # Lists call both levels of HCPCS by either name. Claims do not: level II starts with a letter.
            by_shape = "C4" if text.lstrip("='\"")[:1].isdigit() else "HC"
            if by_shape != code_type:
                self.tally[
                    Note(f"listed as {spelling} but taken as {by_shape}, by the first character")
                ] += 1
            code_type = by_shape
        _require_intact(cell, domain, code_type)
        if code_type == "CV" and spelling.upper() != "CV" and text.isdigit():
            text = text.zfill(2)
        code = normal_code(text, domain, code_type, from_file=True)
        if code_type == OMOP:
            return code_type, self._concept(cells, code)
        if self.flag(cells, "exclude") and not self._chosen_by("exclude"):
            raise ValueError(
                "only OMOP concepts can be excluded; to leave such rows out, choose rows with `where`"
            )
        if self.flag(cells, "descendants") and not self.source.prefix:
            raise ValueError(
                "only OMOP concepts have descendants; `prefix: true` matches the codes that start so"
            )
        if self.source.prefix and domain != "rx" and "-" not in code and not code.endswith("*"):
            # The NHS pads a category that has no subdivisions, as in I10X.
            code = (re.sub(r"^([A-Z]\d\d)X$", r"\1", code) if code_type == "10" else code) + "*"
        return code_type, code

    def _chosen_by(self, purpose: str) -> bool:
        """Whether the study asks for these very rows, as it would for a list's exclusions."""
        name = self.layout.name(self.layout.places[purpose])
        return name_key(name) in map(name_key, self.source.where or {})

    def _concept(self, cells: list[Any], concept: str) -> str:
        excluded = self.flag(cells, "exclude")
        has_flag = "descendants" in self.layout.places
        alone = self.layout.concepts_alone or (has_flag and not self.flag(cells, "descendants"))
        if self.flag(cells, "mapped"):
            self.tally[
                Note("marked Mapped, which adds nothing: only standard concept ids are matched")
            ] += 1
        if self.text(cells, "standard").lower() in ("n", "non-standard") and not excluded:
            self.tally[
                Note(
                    "not standard, and so unlikely to match: only standard concept ids are matched",
                    True,
                )
            ] += 1
        return EXCLUDED * excluded + ALONE * alone + concept

    def _settings(self, cells: list[Any], domain: str) -> tuple[str, ...]:
        cell = self.text(cells, "settings")
        if domain == "rx":
            if cell.strip("*'\" "):
                self.tally[
                    Note("of dispensings with a care setting, which a dispensing does not have")
                ] += 1
            return ()
        purpose = "settings"
        try:
            settings = listed_settings(cell)
            purpose = "position"
            require_any_position(self.text(cells, purpose))
        except ValueError as error:
            raise ValueError(
                f"under {self.layout.name(self.layout.places[purpose])}, {error}"
            ) from None
        return settings


def is_ndc_length(domain: str, code_type: str, code: str) -> bool:
    """Whether a drug's code type, 09 or 11, only gives the number of digits in its NDC."""
    return (
        domain == "rx"
        and code_type in ("09", "11")
        and code.isdigit()
        and len(code) == int(code_type)
    )


def _require_intact(cell: Any, domain: str, code_type: str) -> None:
    """Refuse a cell whose type shows that the code may have been altered."""
    if isinstance(cell, str):
        return
    if isinstance(cell, bool | list | dict):
        raise ValueError("a code must be text or a number")
    if not isinstance(cell, int | float):
        raise ValueError(f"the spreadsheet turned this code into a date. {AS_TEXT}")
    text = cell_text(cell)
    digits = len(text.replace(".", ""))
    if code_type == "09" and digits < (5 if domain == "dx" else 4):
        raise ValueError(
            f"`{text}` is stored as a number, in which 250, 250.0 and 250.00 are the same. {AS_TEXT}"
        )
    if digits > _EXACT_DIGITS and code_type != OMOP:
        raise ValueError(
            f"`{text[:40]}` is stored as a number, which keeps only {_EXACT_DIGITS} digits. {AS_TEXT}"
        )
