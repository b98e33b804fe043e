"""The canonical tables, and how SCDM and OMOP tables map onto them.

Every one has site, person_id and fault, and then:

    enrollment   day, last_day, covered
    demographic  day (of birth), sex, note
    death        day
    rx, dx, px   day, code_type, code, setting, visit_id, supply
    encounter    day, setting, visit_id
"""

from collections.abc import Callable
from dataclasses import dataclass

from pyspark.sql import Column
from pyspark.sql import functions as F

from sentinel_spark.claims.cells import Cells
from sentinel_spark.study.patterns import OMOP

Columns = dict[str, Column]
ANCESTORS = "ancestors"
_YES = ("Y", "YES", "TRUE", "1")
_SCDM_SEXES = {"F": "F", "FEMALE": "F", "M": "M", "MALE": "M", "A": "A", "U": "U"}
_OMOP_SEXES = {"8532": "F", "8507": "M"}
_OMOP_SETTINGS = {"9201": "IP", "262": "IP", "9203": "ED", "9202": "AV", "42898160": "IS"}


@dataclass(frozen=True)
class Mapping:
    """How one table of a data model gives a canonical table. Columns go by their standard names in lower case."""

    table: str
    read: Callable[[Cells], Columns]
    day: str = ""
    code: str = ""
    optional: tuple[str, ...] = ()
    setting: str = ""
    """The column that is needed only when a code set is limited to some settings."""


def _lookup(text: Column, table: dict[str, str]) -> Column:
    return F.try_element_at(F.create_map(*(F.lit(part) for pair in table.items() for part in pair)), text)


def _null(kind: str) -> Column:
    return F.lit(None).cast(kind)


def _scdm_enrollment(cells: Cells) -> Columns:
    covered = cells.text("medcov").isin(*_YES) & cells.text("drugcov").isin(*_YES)
    return {
        "day": cells.date("enr_start"),
        "last_day": cells.date("enr_end", open_ended=True),
        "covered": F.coalesce(covered, F.lit(False)),
    }


def _scdm_demographic(cells: Cells) -> Columns:
    typed = cells.text("sex")
    known = _lookup(typed, _SCDM_SEXES)
    other = typed.isNotNull() & known.isNull()
    return {
        "day": cells.date("birth_date"),
        "sex": F.when(other, "U").otherwise(known),
        "note": F.when(other, "People whose sex is not F, M, A or U (taken as U)"),
    }


def _scdm_dispensing(cells: Cells) -> Columns:
    version_8 = "rx" in cells.types
    code_type = cells.code_type("rx_codetype") if version_8 else F.lit("ND")
    return {
        "day": cells.date("rxdate"),
        "code_type": code_type,
        "code": cells.code("rx" if version_8 else "ndc", code_type, drug=True),
        "setting": _null("string"),
        "visit_id": _null("string"),
        "supply": cells.number("rxsup"),
    }


def _scdm_coded(code: str) -> Callable[[Cells], Columns]:
    def read(cells: Cells) -> Columns:
        code_type = cells.code_type(f"{code}_codetype")
        return {
            "day": cells.date("adate"),
            "code_type": code_type,
            "code": cells.code(code, code_type, drug=False),
            "setting": cells.text("enctype"),
            "visit_id": _null("string"),
            "supply": F.lit(1.0),
        }

    return read


def _scdm_encounter(cells: Cells) -> Columns:
    return {"day": cells.date("adate"), "setting": cells.text("enctype"), "visit_id": cells.identifier("encounterid")}


def _omop_enrollment(cells: Cells) -> Columns:
    return {
        "day": cells.date("observation_period_start_date"),
        "last_day": cells.date("observation_period_end_date", open_ended=True),
        "covered": F.lit(True),
    }


def _omop_person(cells: Cells) -> Columns:
    year, month, day = (cells.number(f"{part}_of_birth").try_cast("int") for part in ("year", "month", "day"))
    month, day = F.nullif(month, F.lit(0)), F.nullif(day, F.lit(0))
    parts = (year, F.coalesce(month, F.lit(7)), F.when(month.isNull(), 1).otherwise(F.coalesce(day, F.lit(15))))
    birth = F.when(year.isNotNull(), F.concat_ws("-", *(part.cast("string") for part in parts)).try_cast("date"))
    cells.flag(year.isNotNull() & birth.isNull(), "date", "year_of_birth")
    gender = cells.identifier("gender_concept_id")
    partial = year.isNotNull() & (month.isNull() | day.isNull())
    return {
        "day": birth,
        "sex": F.when(gender.isNotNull(), F.coalesce(_lookup(gender, _OMOP_SEXES), F.lit("U"))),
        "note": F.when(partial, "People with no month or day of birth (taken as the middle of the year or month)"),
    }


def omop_code_type(site: str) -> str:
    """Each site has its own vocabulary, and so its own descendants of a concept."""
    return f"{OMOP}:{site}"


def _omop_coded(day: str, concept: str) -> Callable[[Cells], Columns]:
    def read(cells: Cells) -> Columns:
        return {
            "day": cells.date(day),
            "code_type": F.concat(F.lit(omop_code_type("")), "site"),
            "code": cells.identifier(concept),
            "setting": _null("string"),
            "visit_id": cells.identifier("visit_occurrence_id"),
            "supply": F.lit(1.0),
        }

    return read


def _omop_drug(cells: Cells) -> Columns:
    columns = _omop_coded("drug_exposure_start_date", "drug_concept_id")(cells)
    given = cells.number("days_supply")
    span = F.datediff(cells.date("drug_exposure_end_date", open_ended=True), columns["day"]) + 1
    return columns | {"supply": F.when(given != 0, given).otherwise(span.cast("double"))}


def _omop_visit(cells: Cells) -> Columns:
    return {
        "day": cells.date("visit_start_date"),
        "setting": F.coalesce(_lookup(cells.identifier("visit_concept_id"), _OMOP_SETTINGS), F.lit("OA")),
        "visit_id": cells.identifier("visit_occurrence_id"),
    }


def _omop_ancestors(cells: Cells) -> Columns:
    return {name: cells.identifier(f"{name}_concept_id") for name in ("ancestor", "descendant")}


def _omop_claims(table: str, day: str, concept: str) -> Mapping:
    return Mapping(table, _omop_coded(day, concept), day, concept, setting="visit_occurrence_id")


MAPPINGS = {
    "scdm": {
        "enrollment": Mapping("enrollment", _scdm_enrollment, "enr_start"),
        "demographic": Mapping("demographic", _scdm_demographic),
        "death": Mapping("death", lambda cells: {"day": cells.date("deathdt")}, "deathdt"),
        "rx": Mapping("dispensing", _scdm_dispensing, "rxdate", "rx", optional=("ndc",)),
        "dx": Mapping("diagnosis", _scdm_coded("dx"), "adate", "dx", setting="enctype"),
        "px": Mapping("procedure", _scdm_coded("px"), "adate", "px", setting="enctype"),
        "encounter": Mapping("encounter", _scdm_encounter, "adate", optional=("encounterid",)),
    },
    "omop": {
        "enrollment": Mapping("observation_period", _omop_enrollment, "observation_period_start_date"),
        "demographic": Mapping("person", _omop_person, optional=("month_of_birth", "day_of_birth")),
        "death": Mapping("death", lambda cells: {"day": cells.date("death_date")}, "death_date"),
        "rx": Mapping("drug_exposure", _omop_drug, "drug_exposure_start_date", "drug_concept_id", ("days_supply",)),
        "dx": _omop_claims("condition_occurrence", "condition_start_date", "condition_concept_id"),
        "px": _omop_claims("procedure_occurrence", "procedure_date", "procedure_concept_id"),
        "encounter": Mapping("visit_occurrence", _omop_visit, "visit_start_date"),
        ANCESTORS: Mapping("concept_ancestor", _omop_ancestors),
    },
}
