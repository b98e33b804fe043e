"""The ways in which lists and claims spell a domain and a code type."""

import re
from functools import lru_cache

from sentinel_spark.study.names import BLANKS

DOMAINS = ("rx", "dx", "px")
OMOP = "omop"

_DOMAIN_NAMES = {
    **dict.fromkeys(("rx", "drug", "dispensing"), "rx"),
    **dict.fromkeys(("dx", "diagnosis", "condition"), "dx"),
    **dict.fromkeys(("px", "procedure"), "px"),
}
# Our code type, the domains that the spelling allows, and the spellings: names, OIDs and the ends
# of FHIR's URIs.
_SYSTEMS = [
    ("09", "", "9 ICD9 ICD09 ICD9CM"),
    ("09", "dx", "ICD9DX ICD9CMDX 2.16.840.1.113883.6.103"),
    ("09", "px", "ICD9PROC ICD9PCS ICD9PX ICD9CMPX ICD9CMPROC 2.16.840.1.113883.6.104"),
    ("10", "", "0 I10 ICD10"),
    ("10", "dx", "ICD10CM ICD10DX 2.16.840.1.113883.6.90"),
    ("10", "px", "ICD10PCS ICD10PROC 2.16.840.1.113883.6.4 CODINGICD10"),
    ("11", "", "ICD11 ICD11CM"),
    ("C4", "px", "CPT CPT4 2.16.840.1.113883.6.12"),
    ("C2", "px", "CPT2 CPTCATEGORYII"),
    ("C3", "px", "CPT3 CPTCATEGORYIII"),
    (
        "HC",
        "px",
        "HCPCS HCPC CPT/HCPCS HCPCS/CPT HCPCSLEVELII HCPCSRELEASECODESETS 2.16.840.1.113883.6.285",
    ),
    ("CV", "px", "CVX 2.16.840.1.113883.12.292"),
    ("RE", "px", "REV REVENUE UBREV"),
    ("ND", "rx px", "NDC NDC9 NDC11 2.16.840.1.113883.6.69"),
    ("RN", "rx", "RXNORM 2.16.840.1.113883.6.88"),
    ("SM", "", "SNOMED SNOMEDCT SCT 2.16.840.1.113883.6.96"),
    (OMOP, "", "OMOP"),
]
SPELLINGS = {
    name: (ours, domains.split()) for ours, domains, names in _SYSTEMS for name in names.split()
}
_TWO_CHARACTERS = {
    "C4": ["px"],
    "C2": ["px"],
    "C3": ["px"],
    "HC": ["px"],
    "CV": ["px"],
    "ND": ["rx", "px"],
}


def _spelling(typed: str) -> str:
    text = typed.strip(BLANKS).upper().removeprefix("URN:OID:")
    if text.startswith(("HTTP://", "HTTPS://")):
        text = "CODINGICD10" if text.endswith("/CODING/ICD10") else text.rpartition("/")[2]
    return re.sub(r"[\s_\-\u2010-\u2015]", "", text)


@lru_cache(maxsize=256)  # Asked again for each row of a list.
def known_type(typed: str) -> str | None:
    spelling = _spelling(typed)
    if spelling in SPELLINGS:
        return SPELLINGS[spelling][0]
    return spelling if re.fullmatch(r"[0-9A-Z]{2}", spelling) else None


def normal_type(typed: object) -> str:
    if code_type := known_type(str(typed)):
        return code_type
    raise ValueError(
        f"`{str(typed).strip(BLANKS)[:40]}` is not a code type; use ICD-9-CM, ICD-10-CM, "
        "ICD-10-PCS, NDC, CPT, HCPCS, CVX, omop or the data's two characters"
    )


def domains_of(typed: object) -> list[str]:
    """The domains that a code type can be in, the usual one first.

    Empty if its spelling does not say.
    """
    spelling = _spelling(str(typed))
    return SPELLINGS[spelling][1] if spelling in SPELLINGS else _TWO_CHARACTERS.get(spelling, [])


def known_domain(typed: object) -> str | None:
    return _DOMAIN_NAMES.get(str(typed).strip(BLANKS).lower())


def normal_domain(typed: object) -> str:
    if domain := known_domain(typed):
        return domain
    raise ValueError(f"the domain `{str(typed)[:20]}` is not one of {', '.join(DOMAINS)}")
