"""The protocol of a running study: what may be added to it, and what may not change."""

import hashlib
import json
from typing import Any

from sentinel_spark.errors import InputError
from sentinel_spark.study.corrections import corrections

Protocol = dict[str, Any]
_SHOWN = 20


def protocol_hash(protocol: Protocol) -> str:
    return hashlib.sha256(json.dumps(protocol, sort_keys=True).encode()).hexdigest()


def differences(old: Any, new: Any, key: str = "") -> list[str]:
    """A line for each key whose value differs."""
    if old == new:
        return []
    if isinstance(old, dict | None) and isinstance(new, dict | None) and (old or new):
        old, new = old or {}, new or {}
        inner = (
            differences(old.get(k), new.get(k), f"{key}.{k}" if key else k)
            for k in sorted(old | new)
        )
        return [line for lines in inner for line in lines]
    if isinstance(old, list) and isinstance(new, list) and max(len(old), len(new)) > 8:
        before, after = ({json.dumps(item) for item in items} for items in (old, new))
        changed = [
            f"{word} {', '.join(sorted(items)[:8])}"
            for word, items in (("removed", before - after), ("added", after - before))
            if items
        ]
        return [f"{key}: {'; '.join(changed) or 'reordered'}"]
    was, now = (
        "(not given)" if value is None else json.dumps(value, ensure_ascii=False)
        for value in (old, new)
    )
    return [f"{key}: {was} -> {now}"]


def listed(lines: list[str]) -> str:
    more = [f"and {len(lines) - _SHOWN} more"] if len(lines) > _SHOWN else []
    return "".join(f"\n  {line}" for line in [*lines[:_SHOWN], *more])


def amendments(old: Protocol, new: Protocol, last_look: int, at_site: bool = False) -> list[str]:
    """What `new` adds to the protocol under which `last_look` was run, or corrects in its codes.

    Any other change is refused. A site accepts the skipping of a look that it has summarised, since only the center
    knows if that look was held.
    """
    accepted = json.loads(json.dumps(old))
    found = _added_looks(accepted["looks"], new["looks"], last_look, at_site)
    found += corrections(accepted, new)
    for name in sorted(new["analyses"].keys() - old["analyses"].keys()):
        accepted["analyses"][name] = new["analyses"][name]
        found.append(f"added analysis {name}")
    for site in new["sites"]:
        if site not in old["sites"]:
            accepted["sites"] = sorted([*accepted["sites"], site])
            for key in ("lag_days", "first_look") if old["sites"] else ():
                accepted[key] |= {site: new[key][site]} if site in new[key] else {}
            found.append(f"added site {site}")
    for site, look in old["first_look"].items():
        if look != (moved := new["first_look"].get(site, 1)) and min(look, moved) > last_look:
            accepted["first_look"][site] = moved
            found.append(f"site {site} joins at look {moved}")
    if refused := differences(accepted, new):
        raise InputError(
            f"The study file differs from the protocol under which look {last_look} was run:{listed(refused)}\n"
            "A running study can only add analyses, sites and later looks, or skip a look to come (`looks.skip`). "
            "Undo the change, or give the study a new name to start again."
        )
    return found


def _added_looks(accepted: Protocol, new: Protocol, last_look: int, at_site: bool) -> list[str]:
    """Bring into `accepted` the looks that were added or skipped after `last_look`, and name them."""
    before, after = accepted["dates"], new["dates"]
    if before[:last_look] != after[:last_look] or not set(before) <= set(after):
        return []
    found = [f"added a look on {day}" for day in after if day not in before]
    was_skipped = {after.index(before[look - 1]) + 1 for look in accepted.pop("skip", [])}
    now_skipped = {
        look for look in new.get("skip", []) if at_site or look > last_look
    } - was_skipped
    if skipped := was_skipped | now_skipped:
        accepted["skip"] = sorted(skipped)
    if found and "expected_sizes" in accepted and "expected_sizes" in new:
        accepted["expected_sizes"] = new["expected_sizes"]
    accepted["dates"] = after
    return found + [f"skipped look {look}" for look in sorted(now_skipped)]
