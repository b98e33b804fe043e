"""The shorthand in which the built-in scores give their conditions."""

import re
from typing import Any

Definition = dict[str, dict[str, Any]]
"""A condition's name -> the fields of `scores.Condition`."""


def condition(weight: int, icd9: str, icd10: str, replaces: str = "") -> dict[str, Any]:
    """Each code stands for itself and those below it, unless it is marked with = as exact."""
    return {
        "weight": weight,
        "dx": {"09": _spelled_out(icd9), "10": _spelled_out(icd10)},
        "replaces": replaces.split(),
    }


def _spelled_out(codes: str) -> list[str]:
    found = []
    for code in codes.replace(".", "").split():
        if code.startswith("="):
            found.append(code[1:])
        elif ends := re.fullmatch(r"([A-Z]?)([0-9]+)-\1([0-9]+)", code):
            # By number, unlike a study's own range: the authors' C77-C80 holds neither C7A nor C7B.
            letter, low, high = ends.groups()
            numbers = range(int(low), int(high) + 1)
            found += [f"{letter}{number:0{len(low)}d}*" for number in numbers]
        else:
            found.append(f"{code}*")
    return found
