"""Care settings, as a study names them and as Sentinel's lists pack them with a diagnosis position."""

import re
from typing import Annotated, Literal, get_args

from pydantic import AfterValidator, BeforeValidator, Field

from sentinel_spark.study.base import listed

# The five of the SCDM, then those that PCORnet adds.
Setting = Literal["AV", "ED", "IP", "IS", "OA", "EI", "OS", "IC", "TH"]
Settings = Annotated[
    list[
        Annotated[
            Setting,
            BeforeValidator(lambda raw: raw.strip().upper() if isinstance(raw, str) else raw),
        ]
    ],
    Field(min_length=1),
    BeforeValidator(listed),
    AfterValidator(lambda settings: sorted(set(settings))),
]
_ANY_SETTING = ("**", "AA")
_ANY_POSITION = ("", "*", "A")
_POSITIONS = {
    "P": "principal",
    "S": "secondary",
    "X": "unclassified",
    ".": "missing",
    "_": "missing",
}
_NO_POSITION = "The position of a diagnosis (PDX) is not read, so this cannot be honoured"


def listed_settings(cell: str) -> tuple[str, ...]:
    """The settings in a cell such as `'IP*' 'ED*'`, where each is followed by a position. Empty for any setting."""
    tokens = re.findall(r"""[^\s,;'"\u2018\u2019\u201c\u201d]+""", cell.upper())
    if {"*", "ANY", "ALL"} & set(tokens):
        return ()
    pairs = [
        (token[at : at + 2], token[at + 2 : at + 3])
        for token in tokens
        for at in range(0, len(token), 3)
    ]
    for setting, position in pairs:
        if setting not in (*get_args(Setting), *_ANY_SETTING) or position not in (
            *_ANY_POSITION,
            *_POSITIONS,
        ):
            raise ValueError(f"`{cell[:40]}` is not a list of care settings such as IP* ED*")
    whole = {setting for setting, position in pairs if position in _ANY_POSITION}
    if whole & set(_ANY_SETTING):
        return ()
    for setting, position in pairs:
        if setting not in whole:
            raise ValueError(
                f"`{setting}{position}` asks for the {_POSITIONS[position]} position. {_NO_POSITION}; "
                f"to count every position, write {setting}*"
            )
    return tuple(sorted(whole))


def require_any_position(cell: str) -> None:
    """For lists that give the position a column of its own."""
    if cell.upper().strip("'\"") not in ("", "*", "ANY", "ALL", "NO", "N", "0", "FALSE"):
        raise ValueError(
            f"`{cell[:20]}` asks for a position, such as principal. {_NO_POSITION}; to count every position, empty it"
        )
