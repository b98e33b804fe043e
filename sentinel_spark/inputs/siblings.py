"""Unread columns that look like further codes of a claim, as DX2 does beside DX.

A reader gives only the columns that it is asked for, so these are found by asking for likely names.
"""

import re
from collections.abc import Iterable

from sentinel_spark.inputs.sources import Source
from sentinel_spark.study.columns import MOST_NAMES
from sentinel_spark.study.names import header_key

# As Medicare, Medicaid, MarketScan, Optum, HCUP and Tuva name them.
_USUAL_STEMS = {
    "dx": ("DX", "DIAG", "I10_DX", "ICD_DGNS_CD", "ICD9_DGNS_CD", "DGNS_CD", "DIAGNOSIS_CODE"),
    "px": (
        "PX",
        "PROC",
        "I10_PR",
        "ICD_PRCDR_CD",
        "ICD9_PRCDR_CD",
        "PRCDR_CD",
        "HCPCS_CD",
        "PROCEDURE_CODE",
    ),
}
EVERY_NUMBER = range(1, MOST_NAMES)


def likely_names(code: str, read: list[str], numbers: Iterable[int] = (1, 2)) -> dict[str, str]:
    """Our name -> theirs, for what further columns beside those `read` could be called."""
    stems = list(_USUAL_STEMS.get(code, ()))
    tried = set(numbers)
    for name in read:
        stem = name.rstrip("0123456789")
        stems.append(re.sub(r"[_ -]+$", "", stem))
        if digits := name[len(stem) :]:
            tried.add(int(digits) + 1)
    names = (
        f"{stem}{gap}{number:0{width}}"
        for stem in stems
        for number in sorted(tried)
        for gap in ("", "_")
        for width in (1, 2)
    )
    taken = set(map(header_key, read))
    distinct = {header_key(name): name for name in names if header_key(name) not in taken}
    return {f"sibling_{place}": name for place, name in enumerate(distinct.values())}


def found(table: Source | None, asked: dict[str, str]) -> list[str]:
    """Their names for those of the columns `asked` for that the table has."""
    present = {name for part in table.parts for name in part.columns} if table else set()
    return [theirs for ours, theirs in asked.items() if ours in present]
