"""The state of each site's claims tables, over all their rows and whatever the cutoff."""

from collections import Counter
from collections.abc import Iterator
from datetime import date

import pyarrow as pa
from pyspark.sql import Column, DataFrame, Row, Window
from pyspark.sql import functions as F

from sentinel_spark.cohort.claim_facts import LONGEST_SUPPLY
from sentinel_spark.cohort.code_table import claim_types
from sentinel_spark.cohort.matching import Vocabulary, coded_claims, match
from sentinel_spark.cohort.slots import Slots
from sentinel_spark.inputs import notes
from sentinel_spark.inputs.picking import union
from sentinel_spark.inputs.spellings import STANDARD_SETTINGS
from sentinel_spark.inputs.tables import Claims
from sentinel_spark.study.code_types import DOMAINS
from sentinel_spark.study.codes import CodeSet
from sentinel_spark.study.patterns import OMOP, is_excluded

Figure = tuple[str, str, str, object]
"""Site, table, check and value."""
ALL_SITES = "(all sites)"
_SHOWN_CODES = 20
_KINDS = ("enrollment", "demographic", "death", *DOMAINS, "encounter")
_COLUMNS = {
    "last_day": "date",
    "medical": "string",
    "drug": "string",
    "sex": "string",
    "code_type": "string",
    "code": "string",
    "setting": "string",
    "visit_id": "string",
    "supply": "double",
}


def _checks() -> dict[str, tuple[tuple[str, ...], Column]]:
    """Each check, the tables that it applies to, and the rows that it counts."""
    clean = F.col("fault").isNull()
    code = F.col("code")
    in_range = (F.col("supply") > 0) & (F.col("supply") <= LONGEST_SUPPLY)
    supply_ok = F.coalesce(in_range, F.lit(False))
    others = tuple(kind for kind in _KINDS if kind != "demographic")
    code_type = F.col("code_type")
    setting = F.col("setting")
    # ICD-10 diagnoses start with a letter, and those of ICD-9 with a digit, E or V.
    not_icd_10 = (code_type == "10") & code.rlike("^[0-9]")
    not_icd_9 = (code_type == "09") & code.rlike("^[A-DF-UW-Z]")
    wrong_version = not_icd_10 | not_icd_9
    concept = code_type.startswith(OMOP)
    misshapen = code_type.isin("09", "10", "C4", "HC", "CH") & ~code.rlike("^[0-9A-Z]{0,7}$")
    return {
        "rows with an unreadable value": (_KINDS, ~clean),
        "rows with no date": (_KINDS, clean & F.col("day").isNull()),
        "rows with no person id": (_KINDS, F.col("person_id").isNull()),
        notes.NO_KNOWN_PERSON: (others, F.col("person_id").isNotNull() & ~F.col("known")),
        "spans that end before they start": (("enrollment",), F.col("last_day") < F.col("day")),
        f"supplies missing, not positive or over {LONGEST_SUPPLY} days": (
            ("rx",),
            clean & ~supply_ok,
        ),
        notes.NO_CODE: (
            DOMAINS,
            (F.coalesce(code, F.lit("")) == "") | code_type.isNull() | (concept & (code == "0")),
        ),
        notes.UNKNOWN_TYPES: (DOMAINS, ~concept & (F.length(code_type) != 2)),
        notes.MISSHAPEN_CODES: (("dx", "px"), misshapen),
        notes.WRONG_VERSION: (("dx",), wrong_version),
        notes.SHORT_NDCS: (("rx",), (code_type == "ND") & (F.length(code) != 11)),
        notes.NO_KNOWN_SETTING: (
            ("encounter",),
            setting.isNull() | ~setting.isin(*STANDARD_SETTINGS),
        ),
    }


def _stacked(claims: Claims) -> DataFrame | None:
    frames = []
    for kind in _KINDS:
        if (frame := claims.frame(kind)) is not None:
            rest = (
                F.col(n) if n in frame.columns else F.lit(None).cast(to).alias(n)
                for n, to in _COLUMNS.items()
            )
            frames.append(
                frame.select(
                    "site", "person_id", F.lit(kind).alias("kind"), "day", "fault", "note", *rest
                )
            )
    return union(frames) if frames else None


def table_quality(claims: Claims, start: date) -> tuple[list[Figure], list[str]]:
    """The summary of every table that could be opened, and the faults in their values."""
    if (rows := _stacked(claims)) is None:
        return [], []
    person = ("person_id", "site")
    distinct = rows.repartition(*person).groupBy(rows.columns).agg(F.count("*").alias("copies"))
    with_people = [site for site, kind in claims.tables if kind == "demographic"]
    roster = F.when(F.col("site").isin(with_people), "demographic").otherwise("enrollment")
    known = F.max(F.col("kind") == roster).over(Window.partitionBy(*person))
    checks = _checks()
    copies = F.col("copies")
    totals = [F.sum(F.when(applies, copies).otherwise(0)) for _, applies in checks.values()]
    summary = (
        distinct.withColumn("known", known)
        .groupBy("site", "kind", "fault", "note")
        .agg(
            F.sum(copies).alias("rows"),
            F.sum(copies - 1).alias("repeats"),
            # As text, which Python can hold for any year.
            F.min("day").cast("string").alias("first"),
            F.max(F.greatest("day", "last_day")).cast("string").alias("last"),
            F.array(*totals).alias("counts"),
        )
        .collect()
    )
    faults: Counter[tuple[str, str, str]] = Counter()
    for row in summary:
        if row.fault:
            faults[row.site, row.kind, row.fault] += row.rows
    if claims.settle_date_order(faults):
        return table_quality(claims, start)
    figures = []
    for (site, kind), table in claims.tables.items():
        if kind in _KINDS:
            own = [row for row in summary if (row.site, row.kind) == (site, kind)]
            applies = {
                place: name
                for place, (name, (kinds, _)) in enumerate(checks.items())
                if kind in kinds
            }
            figures += [(site, table.name, check, value) for check, value in _summary(own, applies)]
            last = max((row.last for row in own if row.last), default=None)
            if kind != "demographic" and last and last < start.isoformat():
                figures.append((site, table.name, notes.BEFORE_START, sum(row.rows for row in own)))
    return figures, claims.describe(faults)


def _summary(parts: list[Row], checks: dict[int, str]) -> Iterator[tuple[str, object]]:
    yield notes.ROWS, sum(part.rows for part in parts)
    if dated := [part for part in parts if part.first]:
        yield (
            notes.DATES,
            f"{min(part.first for part in dated)} to {max(part.last for part in dated)}",
        )
    yield notes.DUPLICATES, sum(part.repeats for part in parts)
    yield from ((name, sum(part.counts[place] for part in parts)) for place, name in checks.items())
    noted: Counter[str] = Counter()
    for part in parts:
        noted.update(dict.fromkeys(filter(None, part.note.splitlines()), part.rows))
    yield from sorted(noted.items())


def unmatched_codes(claims: Claims, slots: Slots) -> list[Figure]:
    """The code sets that match no claim at a site, and the codes that match none at any site."""
    used = {slot.label: slot.codes for slot in slots.all if isinstance(slot.codes, CodeSet)}
    vocabulary = Vocabulary(claims, used.values())
    typed = [
        (name, domain, kind, code)
        for name, own in used.items()
        for domain, kind, codes in own.lists()
        for code in codes
        if not is_excluded(code)
    ]
    keys = [
        (key, number)
        for number, (_, domain, code_type, code) in enumerate(typed)
        for claim_type in claim_types(domain, code_type)
        for key in vocabulary.keys(domain, claim_type, [code])
    ]
    rows = coded_claims(claims)
    assert rows is not None, "A study has codes, and so needs a table of claims."
    distinct = rows.select("site", "kind", "code_type", "code").distinct()
    payload = {"typed": pa.array([number for _, number in keys], pa.int32())}
    hits = match(distinct, [key for key, _ in keys], payload)
    matched = hits.select("site", "typed").distinct().collect()
    figures: list[Figure] = []
    sets_at = {(hit["site"], typed[hit["typed"]][0]) for hit in matched}
    for site in sorted({site for site, _ in claims.tables}):
        if silent := [name for name in used if (site, name) not in sets_at]:
            figures.append((site, "codes", notes.SILENT_SETS, ", ".join(silent)))
    anywhere = {hit["typed"] for hit in matched}
    unmatched: dict[str, list[str]] = {}
    for number, (name, domain, code_type, code) in enumerate(typed):
        if number not in anywhere:
            unmatched.setdefault(name, []).append(f"{domain} {code_type} {code}")
    for name, codes in unmatched.items():
        more = f" and {len(codes) - _SHOWN_CODES:,} more" if len(codes) > _SHOWN_CODES else ""
        figures.append(
            (
                ALL_SITES,
                "codes",
                f"codes of {name} that match no claim",
                ", ".join(codes[:_SHOWN_CODES]) + more,
            )
        )
    return figures
