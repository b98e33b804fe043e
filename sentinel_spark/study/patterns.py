"""One code as typed -> its normal form, and the keys that it matches.

The normal forms are `9951` (that code), `T783*` (a prefix) and `401-405` (a range of prefixes).
"""

import re
import string
from collections.abc import Iterable

from sentinel_spark.study import limits
from sentinel_spark.study.text import BLANKS

OMOP = "omop"
AS_TEXT = "Import the column as text from the original source and save the list again"
_ALPHABET = string.digits + string.ascii_uppercase
_NDC_LAYOUTS = {(4, 4, 2), (5, 3, 2), (5, 4, 1), (5, 4, 2)}
_FULL_LENGTH = {("rx", "ND"): 11, ("px", "ND"): 11, ("px", "C4"): 5, ("dx", "09"): 3, ("px", "09"): 2}


def normal_type(typed: object) -> str:
    code_type = str(typed).strip(BLANKS).upper()
    if code_type == OMOP.upper():
        return OMOP
    if code_type == "9":
        return "09"
    if not re.fullmatch(r"[0-9A-Z]{2}", code_type):
        raise ValueError(
            f"`{code_type[:20]}` is not a code type; use the data's two characters "
            "(09 or 10 for ICD, ND for NDC, C4 for CPT, HC for HCPCS) or omop"
        )
    return code_type


def normal_code(typed: str, domain: str, code_type: str, *, from_file: bool = False) -> str:
    if len(typed) > 2 * limits.CODE_LENGTH:
        raise ValueError(f"a code has at most {limits.CODE_LENGTH} characters")
    shown = f"`{typed.strip(BLANKS)}`"
    code = re.sub(r"[\s\u200b\ufeff]", "", typed).upper()
    # Spreadsheet users protect a code's zeros as ="00093" or '00093.
    code = re.sub(r"""^="(.*)"$|^'(.*)$""", r"\1\2", code)
    code = re.sub("[\u2010-\u2015\u2212]", "-", code)
    if re.fullmatch(r"\d([.,]\d+)?E\+\d+|\d[.,]\d+E\d+", code):
        raise ValueError(f"{shown} is a code that a spreadsheet turned into a number, losing digits. {AS_TEXT}")
    if code_type == OMOP:
        if not re.fullmatch(r"[0-9]{1,18}", code) or not int(code):
            raise ValueError(f"{shown} is not an OMOP concept id, which is a whole number above 0")
        return str(int(code))
    parts = code.split("-")
    if code_type == "ND" and len(parts) == 3:
        if tuple(map(len, parts)) not in _NDC_LAYOUTS or not re.fullmatch(r"[0-9-]+", code):
            raise ValueError(f"{shown} is not an NDC in the layout 4-4-2, 5-3-2, 5-4-1 or 5-4-2")
        return parts[0].zfill(5) + parts[1].zfill(4) + parts[2].zfill(2)
    if code_type == "ND" and len(parts) == 2 and len(parts[0]) < 9:
        raise ValueError(f"{shown} is part of an NDC; for every package, write its first 9 digits (5 + 4) and *")
    stems = [_stem(part, shown, code_type) for part in parts]
    if len(stems) == 1:
        stem, is_prefix = stems[0]
        if not is_prefix or "." in code:
            _check_zeros(code.split(".")[0], shown, domain, code_type, from_file)
        return stem + "*" * is_prefix
    low, high = stems[0][0], stems[-1][0]
    if len(stems) > 2 or len(low) != len(high) or low > high:
        raise ValueError(f"{shown} is not a range: that has two ends of equal length, the lower first, as in 401-405")
    if key_count(f"{low}-{high}") > limits.CODES_IN_RANGE:
        raise ValueError(f"{shown} spans more than {limits.CODES_IN_RANGE:,} codes; use shorter prefixes")
    return f"{low}-{high}"


def _stem(part: str, shown: str, code_type: str) -> tuple[str, bool]:
    # X is a real character in ICD-10 (T78.3XXA) but never in ICD-9, where 250.1x is a prefix.
    wildcard = r"(\*+|X+)$" if code_type == "09" else r"(\*+|\.X+)$"
    stem, is_prefix = re.subn(wildcard, "", part)
    stem = stem.replace(".", "")
    if not re.fullmatch(rf"[0-9A-Z]{{1,{limits.CODE_LENGTH}}}", stem) or (code_type == "09" and "X" in stem):
        raise ValueError(f"{shown} is not a code: use letters, digits and dots, with * or .x only at the end")
    return stem, bool(is_prefix)


def _check_zeros(digits: str, shown: str, domain: str, code_type: str, from_file: bool) -> None:
    """Refuse a code that is too short for its type, as it is once a spreadsheet has read it as a number."""
    full = _FULL_LENGTH.get((domain, code_type), 0)
    if not digits.isdigit() or len(digits) >= full:
        return
    lost = not digits.startswith("0")
    if code_type == "ND" and (len(digits) == 10 or (lost and (from_file or len(digits) >= 7))):
        raise ValueError(
            f"the NDC {shown} has {len(digits)} digits, not 11; a spreadsheet may have dropped its leading zeros. "
            "Give all 11 digits as text, or the NDC with its hyphens, or end a prefix with *"
        )
    if lost and from_file:
        raise ValueError(f"{shown} is too short; a spreadsheet may have dropped its leading zeros. {AS_TEXT}")


def key_count(code: str) -> int:
    """How many keys a code stands for, without listing a numeric range."""
    low, _, high = code.partition("-")
    return int(high) - int(low) + 1 if high.isdigit() and low.isdigit() else len(keys(code))


def keys(code: str) -> list[str]:
    """The exact codes and the prefixes (ending in *) that a normal form stands for."""
    low, _, high = code.partition("-")
    if not high:
        return [code]
    if low.isdigit() and high.isdigit():
        return [f"{number:0{len(low)}d}*" for number in range(int(low), int(high) + 1)]
    return [f"{prefix}*" for prefix in _between(low, high)]


def _between(low: str, high: str) -> list[str]:
    """The fewest prefixes that cover low to high, digits before letters, so that C00-C96 holds C7A."""
    rest = len(low) - 1
    prefixes = []
    for first in _ALPHABET[_ALPHABET.index(low[0]) : _ALPHABET.index(high[0]) + 1]:
        start, end = low[1:] if first == low[0] else "0" * rest, high[1:] if first == high[0] else "Z" * rest
        whole = not start.strip("0") and not end.strip("Z")
        prefixes += [first] if whole else [first + tail for tail in _between(start, end)]
    return prefixes


def covering(key: str, others: set[str]) -> str | None:
    """A prefix among `others` that matches everything `key` does, other than `key` itself."""
    stem = key.rstrip("*")
    prefixes = (stem[:length] + "*" for length in range(1, len(stem) + 1))
    return next((prefix for prefix in prefixes if prefix != key and prefix in others), None)


def key_set(codes: Iterable[str]) -> set[str]:
    return {key for code in codes for key in keys(code)}


def shared_key(first: set[str], second: set[str]) -> str | None:
    """A key that matches a claim which both sets match."""
    both = [key for a, b in ((first, second), (second, first)) for key in a if key in b or covering(key, b)]
    return min(both, default=None)
