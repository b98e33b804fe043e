"""Codes that an earlier release resolved wrongly.

A study begun on it goes on under the right ones, as an amendment. Each correction is known by the
old form and the new together, so that an edit of the study's codes is still refused.
"""

import hashlib
import json
from typing import Any

from sentinel_spark.study.code_types import DOMAINS
from sentinel_spark.study.codes import NARROWED
from sentinel_spark.study.patterns import is_bare_product, is_ndc_length, unmarked
from sentinel_spark.study.scores import built_in

Entry = dict[str, Any]
# The SHA-256 of `score: charlson` as version 0.2.0 stored it, with ranges that took in letters.
_FIRST_CHARLSON = "96a19cf18dc2a2ed4805af3a62aec347868e41d3d6c0abc94b891e97ddee41b1"
_CHARLSON = "the Charlson index now has exactly Quan's codes, without C4A, C7A and C7B"


def corrections(accepted: Entry, new: Entry) -> list[str]:
    """Bring into the protocol `accepted` the corrections that `new` has, and name them."""
    found = _corrected_code_sets(accepted.get("codes", {}), new.get("codes", {}), "code set ")
    for name, covariate in accepted.get("covariates", {}).items():
        before = covariate.get("score")
        after = new.get("covariates", {}).get(name, {}).get("score")
        if not before or not after or before == after:
            continue
        if _is_first_charlson(before) and after == _charlson():
            covariate["score"] = after
            found.append(f"corrected covariate {name}: {_CHARLSON}")
        else:
            label = f"covariate {name}, condition "
            found += _corrected_code_sets(before["conditions"], after["conditions"], label)
    return found


def _charlson() -> Entry:
    return built_in("charlson").model_dump(mode="json", exclude_defaults=True)


def _is_first_charlson(score: Entry) -> bool:
    return hashlib.sha256(json.dumps(score, sort_keys=True).encode()).hexdigest() == _FIRST_CHARLSON


def _corrected_code_sets(
    accepted: dict[str, Entry], new: dict[str, Entry], label: str
) -> list[str]:
    found = []
    for name in sorted(accepted.keys() & new.keys()):
        if accepted[name] != new[name] and (what := _correction(accepted[name], new[name])):
            accepted[name] = new[name]
            found.append(f"corrected {label}{name}: {what}")
    return found


def _correction(old: Entry, new: Entry) -> str | None:
    """What turned `old` into `new`, or None if it was no correction."""
    if _rest(old) != _rest(new):
        return None
    stored = _codes(old)
    before = {_as_ndc(*code) for code in stored}
    after = _codes(new)
    said = []
    if before != stored:
        said.append("its NDCs of 9 digits, or of the types 09 and 11, now match every package")
    if before == after and old.get("settings") == new.get("settings"):
        return "; ".join(said) or "its list is read in full, and matches the same claims"
    # Narrowing is a correction only once: from then on the stored protocol has the mark too.
    if NARROWED in old or NARROWED not in new:
        return None
    kept = {(domain, code_type, unmarked(code)) for domain, code_type, code in after}
    within = "settings" in new and set(new["settings"]) <= set(old.get("settings", ()))
    widened = "settings" in old and not within
    if widened or not kept <= before:
        return None
    narrowed = (
        "its list's groups, care settings and flags now apply, "
        f"to {len(kept):,} of its {len(before):,} codes"
    )
    return "; ".join([*said, narrowed])


def _rest(entry: Entry) -> Entry:
    correctable = (*DOMAINS, "settings", NARROWED)
    return {key: value for key, value in entry.items() if key not in correctable}


def _codes(entry: Entry) -> set[tuple[str, str, str]]:
    return {
        (domain, kind, code)
        for domain in DOMAINS
        for kind, own in entry.get(domain, {}).items()
        for code in own
    }


def _as_ndc(domain: str, code_type: str, code: str) -> tuple[str, str, str]:
    code_type = "ND" if is_ndc_length(domain, code_type, code) else code_type
    return domain, code_type, code + "*" * is_bare_product(code, code_type)
