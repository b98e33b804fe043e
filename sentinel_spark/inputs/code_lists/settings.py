"""Care settings, as Sentinel's lists pack them with a diagnosis position."""

import re
from typing import get_args

from sentinel_spark.study.care_settings import Setting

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


def listed_settings(value: str) -> tuple[str, ...]:
    """The settings in a value such as `'IP*' 'ED*'`, each with a position after it.

    Empty for any.
    """
    tokens = re.findall(r"""[^\s,;'"\u2018\u2019\u201c\u201d]+""", value.upper())
    if {"*", "ANY", "ALL"} & set(tokens):
        return ()
    pairs = [
        (token[at : at + 2], token[at + 2 : at + 3])
        for token in tokens
        for at in range(0, len(token), 3)
    ]
    for setting, position in pairs:
        known_setting = setting in (*get_args(Setting), *_ANY_SETTING)
        known_position = position in (*_ANY_POSITION, *_POSITIONS)
        if not (known_setting and known_position):
            raise ValueError(f"`{value[:40]}` is not a list of care settings such as IP* ED*")
    whole = {setting for setting, position in pairs if position in _ANY_POSITION}
    if whole & set(_ANY_SETTING):
        return ()
    for setting, position in pairs:
        if setting not in whole:
            raise ValueError(
                f"`{setting}{position}` asks for the {_POSITIONS[position]} position. "
                f"{_NO_POSITION}; to count every position, write {setting}*"
            )
    return tuple(sorted(whole))


def require_any_position(value: str) -> None:
    """For lists that give the position a column of its own."""
    if value.upper().strip("'\"") not in ("", "*", "ANY", "ALL", "NO", "N", "0", "FALSE"):
        raise ValueError(
            f"`{value[:20]}` asks for a position, such as principal. {_NO_POSITION}; "
            "to count every position, empty it"
        )
