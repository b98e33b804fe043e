"""One pass over the claims keeps the few facts that a study uses."""

from datetime import date

import pyarrow as pa
from pyspark.sql import Column, DataFrame, SparkSession
from pyspark.sql import functions as F

from sentinel_spark.claims.cells import fault_label
from sentinel_spark.claims.tables import Claims, union
from sentinel_spark.cohort.matching import ENCOUNTER, Key, Vocabulary, coded_claims, match
from sentinel_spark.cohort.slots import BIRTH, DEATH, SPAN, Slots
from sentinel_spark.study import limits
from sentinel_spark.study.covariates import SEXES
from sentinel_spark.study.patterns import OMOP

NO_LIMIT = 10_000_000
"""More days than lie between any two dates."""
PERSON = ("person_id", "site")
_BYTES_PER_PARTITION = 4_000_000
_FULL_LENGTH = {"ND": 11, "C4": 5}


def day_number(day: date) -> int:
    return (day - date(1970, 1, 1)).days


def first_days(slots: Slots) -> list[int]:
    """For each slot, the first day from entry on which its claims are looked at."""
    days = [-NO_LIMIT if slot.first_day is None else slot.first_day for slot in slots.all]
    if slots.study.time_to_event:
        # Outcomes before the first day at risk do not count, but the people who had one are counted.
        days[slots.outcome] = 0
    return days


def site_cutoff(cutoffs: dict[str, date]) -> Column:
    """As a lookup and not a number in the plan, so that every look reuses the same compiled code."""
    pairs = (F.lit(part) for site, cutoff in cutoffs.items() for part in (site, day_number(cutoff)))
    return F.try_element_at(F.create_map(*pairs), F.col("site"))


def gather(spark: SparkSession, claims: Claims, slots: Slots, cutoffs: dict[str, date]) -> DataFrame:
    """Rows of site, person_id, slot, day, value, kind, note, fault and row, partitioned by person.

    Days count from 1970. The value is a span's last day, a sex, a supply or an encounter's id. A row with no slot is
    there only so that its `note` or `fault` can be counted, which is what lets each table (`kind`) be read once.
    A claim that matches several slots comes once for each, with the same `row`.
    """
    cutoff = site_cutoff(cutoffs)
    frames = [_claim_facts(spark, claims, slots, cutoff)]
    for kind, read in (("enrollment", _spans), ("demographic", _births), ("death", _deaths)):
        if (frame := claims.frame(kind)) is not None:
            frames.append(read(_numbered(frame.withColumn("kind", F.lit(kind))), cutoff))
    used, nobody = F.col("used"), F.col("person_id").isNull()
    note = F.when(used & nobody, "Rows with no person id (set aside)").otherwise(F.col("note"))
    facts = union(frames).select(
        *PERSON,
        F.when(used & ~nobody, F.col("slot")).alias("slot"),
        "day",
        "value",
        "kind",
        F.when(F.col("fault").isNull(), note).alias("note"),
        "fault",
        "row",
    )
    return facts.repartition(_partitions(spark, claims), *PERSON)


def _partitions(spark: SparkSession, claims: Claims) -> int:
    """A stated number, because Spark would shuffle again for each join of partitions that it had merged itself.

    It would do the same for a single partition, so the smallest data get two.
    """
    setting = str(spark.conf.get("spark.sql.shuffle.partitions"))
    most = int(setting) if setting.isdigit() else 200
    sizes = [table.size for table in claims.tables.values() if table.size is not None]
    return min(most, 2 + sum(sizes) // _BYTES_PER_PARTITION) if len(sizes) == len(claims.tables) else most


def attach(people: DataFrame, other: DataFrame, condition: Column | None = None) -> DataFrame:
    """A left join by person. Both sides come from the same partitions, so a merge needs no shuffle or broadcast."""
    other = other.withColumnsRenamed({key: f"other_{key}" for key in PERSON}).hint("merge")
    same = [F.col(key) == F.col(f"other_{key}") for key in PERSON]
    joined = people.join(other, same if condition is None else [*same, condition], "left")
    return joined.drop(*(f"other_{key}" for key in PERSON))


def _numbered(frame: DataFrame) -> DataFrame:
    days = {name: F.unix_date(name) for name in ("day", "last_day") if name in frame.columns}
    return frame.withColumns(days | {"row": F.monotonically_increasing_id()})


def _facts(
    frame: DataFrame, slot: Column, value: Column, used: Column, note: Column, fault: Column | None = None
) -> DataFrame:
    fault = F.col("fault") if fault is None else F.coalesce("fault", fault)
    return frame.where(used | note.isNotNull() | fault.isNotNull()).select(
        "site",
        "kind",
        "person_id",
        "day",
        slot.alias("slot"),
        value.cast("long").alias("value"),
        F.coalesce(used, F.lit(False)).alias("used"),
        note.cast("string").alias("note"),
        fault.alias("fault"),
        "row",
    )


def _undated() -> Column:
    return F.when(F.col("day").isNull(), fault_label("no_date", "day"))


def _spans(enrollment: DataFrame, cutoff: Column) -> DataFrame:
    first, last, covered = F.col("day"), F.col("last_day"), F.col("covered")
    backwards = F.coalesce(last < first, F.lit(False))
    note = (
        F.when(~covered, "Enrollment spans without both medical and drug coverage (set aside)")
        .when(backwards, "Enrollment spans that end before they start (set aside)")
        .when(last.isNull(), "Enrollment spans with no end date (taken as still open)")
    )
    used = covered & ~backwards & (first <= cutoff)
    fault = F.when(covered, _undated())
    return _facts(enrollment, F.lit(SPAN), F.least(last, cutoff), used, F.when(first <= cutoff, note), fault)


def _births(demographic: DataFrame, _: Column) -> DataFrame:
    sex = F.array_position(F.array(*map(F.lit, SEXES)), F.col("sex"))
    return _facts(demographic, F.lit(BIRTH), sex, F.lit(True), F.col("note"))


def _deaths(death: DataFrame, cutoff: Column) -> DataFrame:
    note = F.when(F.col("day").isNull(), "Deaths with no date (set aside)")
    return _facts(death, F.lit(DEATH), F.lit(None), F.col("day") <= cutoff, note)


def _code_table(vocabulary: Vocabulary, slots: Slots) -> tuple[list[Key], dict[str, pa.Array]]:
    rows: list[tuple[Key, int, int | None]] = []
    for number, slot in enumerate(slots.all):
        if slot.codes is None:
            rows += [((ENCOUNTER, "", setting), number, None) for setting in slot.settings or []]
        else:
            rows += [(key, number, None) for codes in slot.codes.lists() for key in vocabulary.keys(*codes)]
    # What a code would look like had a spreadsheet dropped its leading zeros. A claim that matches is refused.
    keys = {key for key, _, _ in rows}
    for domain, code_type, code in sorted(keys):
        short, full = code.lstrip("0"), _FULL_LENGTH.get(code_type, 0)
        whole = len(code) == full and (domain, code_type, short) not in keys
        if full and short not in (code, "", "*") and (whole or code.endswith("*")):
            rows.append(((domain, code_type, short), 0, full - len(code) + len(short)))
    start = day_number(slots.study.start)
    first = first_days(slots)
    own = [slots.all[number] for _, number, _ in rows]
    return [key for key, _, _ in rows], {
        "slot": pa.array([number for _, number, _ in rows], pa.int32()),
        "short_length": pa.array([length for _, _, length in rows], pa.int32()),
        "earliest": pa.array([start + first[number] for _, number, _ in rows], pa.int32()),
        "settings": pa.array([slot.settings and ",".join(slot.settings) for slot in own], pa.string()),
    }


def _claim_facts(spark: SparkSession, claims: Claims, slots: Slots, cutoff: Column) -> DataFrame:
    vocabulary = Vocabulary(spark, claims, (slot.codes for slot in slots.all if slot.codes))
    keys, payload = _code_table(vocabulary, slots)
    hits = match(spark, _numbered(coded_claims(claims, keys)), keys, payload, F.col("fault").isNotNull())
    short = F.col("short_length")
    hits = hits.where(short.isNull() | (short == F.length("code")))
    visits = claims.frame(ENCOUNTER, OMOP)
    if visits is not None and any(slot.codes and slot.settings for slot in slots.all):
        key = ["site", "person_id", "visit_id"]
        settings = visits.groupBy(key).agg(F.min("setting").alias("visit_setting"))
        hits = hits.join(settings, key, "left").withColumn("setting", F.coalesce("setting", "visit_setting"))
    limited = F.col("settings").isNotNull() & (F.col("kind") != "rx")
    in_setting = ~limited | (F.find_in_set("setting", "settings") > 0)
    in_time = F.col("day").between(F.col("earliest"), cutoff)
    product = F.col("slot") < len(slots.products)
    no_supply = product & ~F.coalesce(F.col("supply") > 0, F.lit(False))
    note = F.when(no_supply, "Records of either arm without a positive supply (set aside)").when(
        limited & F.col("setting").isNull(), "Claims that match a code set with `settings` but have none (set aside)"
    )
    supply = F.ceil(F.greatest(F.least("supply", F.lit(limits.DAYS)), F.lit(0)))
    visit = F.when(F.col("visit_id").isNotNull(), F.xxhash64("visit_id"))
    value = F.when(product, supply).when(F.col("kind") == ENCOUNTER, visit)
    fault = F.when(short.isNotNull(), fault_label("zeros", "code")).when(in_setting, _undated())
    return _facts(hits, F.col("slot"), value, in_time & in_setting & ~no_supply, F.when(in_time, note), fault)
