"""What each column of a code list is for. Names are compared without case or punctuation."""

import re
from dataclasses import dataclass

from sentinel_spark.errors import InputError
from sentinel_spark.study.base import hint
from sentinel_spark.study.code_types import OMOP
from sentinel_spark.study.names import header_key

# For each purpose, the names that lists give its column.
# Of several in one file, the first here is taken.
_PURPOSES = {
    "domain": "domain codecat code_category domain_id",
    "code_type": (
        "code_type codetype type code_system_name code_system coding_system vocabulary_id "
        "vocabulary"
    ),
    "group": "group covarname value_set_name concept_set_name",
    "settings": "caresettingprincipal care_setting enctype settings",
    "position": "principal pdx",
    "exclude": "exclude is_excluded excluded",
    "descendants": "descendants include_descendants",
    "mapped": "mapped include_mapped",
    "standard": "standard_concept",
}
# Columns of codes whose name gives their type.
_TYPED_COLUMNS = {
    OMOP: "concept_id",
    "NDC": "ndc11 ndc9 ndc_code sale_ndc11 use_ndc11",
    "CPT": "cpt cpt_code",
    "HCPCS": "hcpcs hcpcs_code",
    "ICD9": "icd9 icd9_code",
    "ICD10": "icd10 icd10_code",
    "ICD10CM": "icd10cm icd10cm_code",
    "CVX": "cvx cvx_code",
}
# Sentinel keeps the codes of a cohort's exposure, outcome and exclusions under one group, told
# apart by these.
_ROLES = "indexcriteria fupcriteria condlevel condinclusion subcondlevel subcondinclusion covarnum"
_ROLES += " " + " ".join(f"t{kind}_{role}" for kind in range(1, 7) for role in ("index", "fup"))
# Rules that Sentinel's lists attach to a code, and that a code set cannot hold.
_RULES = "codesupply excludesupply codedays condfrom condto covfrom covto"
_TRANSPORT_NAME_LENGTH = 8

# Above its header, VSAC has a row such as "Code System, CPT". The header outscores it by these.
_VSAC = "code_system_version code_system_oid"
_HEADER = " ".join(
    ["code ndc", *_TYPED_COLUMNS.values(), _PURPOSES["domain"], _PURPOSES["code_type"], _VSAC]
)
HEADER_NAMES = [*_HEADER.split(), *_HEADER.replace("_", "").split()]


def name_key(name: str) -> str:
    return re.sub(r"[_.]", "", header_key(name))


@dataclass
class Layout:
    """Columns by their place in the header."""

    header: list[str]
    codes: dict[int, str | None]
    """The columns of codes, each with the code type that its name implies."""
    places: dict[str, int]
    """By purpose."""
    roles: list[int]
    rules: list[int]
    must_choose_group: bool
    vaccine_table: bool
    concepts_alone: bool
    """ATLAS's included concepts come of its flags, so adding descendants would undo exclusions."""

    def name(self, place: int) -> str:
        return self.header[place].strip()


def places_of(header: list[str], names: str) -> list[int]:
    """The columns that have any of these names, in the order of the names."""
    found = []
    for name in names.split():
        # A SAS transport file cuts its names short.
        cut_short = name_key(name[:_TRANSPORT_NAME_LENGTH])
        found += [
            place
            for place, own in enumerate(header)
            if name_key(own) == name_key(name)
            or (len(own) == _TRANSPORT_NAME_LENGTH and name_key(own) == cut_short)
        ]
    return list(dict.fromkeys(found))


def place_of(header: list[str], name: str) -> int | None:
    """The one column that has exactly this name."""
    found = [place for place, own in enumerate(header) if name_key(own) == name_key(name)]
    if len(found) > 1:
        raise InputError(f"it has two columns named {name}")
    return found[0] if found else None


def named_place(header: list[str], name: str) -> int:
    if (place := place_of(header, name)) is None:
        raise InputError(f"it has no column `{name}`; {hint(name, filter(None, header))}")
    return place


def find_layout(header: list[str], named: list[str]) -> Layout:
    """`named` are the columns of codes, if the study says which they are."""
    places = {}
    for purpose, names in _PURPOSES.items():
        if found := places_of(header, names):
            places[purpose] = named_place(header, header[found[0]])
    typed = {
        place: code_type
        for code_type, names in _TYPED_COLUMNS.items()
        for place in places_of(header, names)
    }
    typed |= dict.fromkeys(places_of(header, "ndc"), "NDC")
    code_places = [named_place(header, name) for name in named] or _code_places(header, typed)

    from_atlas = bool(places_of(header, "concept_set_id"))
    vaccines = [place for place, code_type in typed.items() if code_type == "CVX"]
    if from_atlas and "group" not in places:
        places["group"] = named_place(header, "name")
    # The CDC's tables list every vaccine.
    # A list with a plain `code` or `ndc` is someone's selection from them.
    vaccine_table = bool(vaccines) and not places_of(header, "code ndc")
    must_choose_group = "group" in places or vaccine_table
    if "group" not in places and (optional := vaccines or places_of(header, "category")):
        places["group"] = optional[0]
    return Layout(
        header=header,
        codes={place: typed.get(place) for place in code_places},
        places=places,
        roles=places_of(header, _ROLES),
        rules=places_of(header, _RULES),
        must_choose_group=must_choose_group,
        vaccine_table=vaccine_table,
        concepts_alone=from_atlas and "descendants" not in places,
    )


def _code_places(header: list[str], typed: dict[int, str]) -> list[int]:
    for name in ("code", "ndc", "concept_id"):
        if (place := place_of(header, name)) is not None:
            return [place]
    # Beside other codes, a CVX code only says which vaccine they are for.
    if found := [place for place, code_type in typed.items() if code_type != "CVX"] or list(typed):
        return found
    raise InputError("it has no column `code`; name its column of codes with `column`")
