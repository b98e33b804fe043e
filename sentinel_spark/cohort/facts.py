"""One pass over the claims keeps the few facts that a study uses."""

from datetime import date

from pyspark.sql import Column, DataFrame, SparkSession
from pyspark.sql import functions as F

from sentinel_spark.cohort.code_table import UNTYPED, code_table
from sentinel_spark.cohort.matching import ENCOUNTER, Vocabulary, coded_claims, match
from sentinel_spark.cohort.slots import BIRTH, DEATH, SPAN, Slots
from sentinel_spark.inputs import notes
from sentinel_spark.inputs.columns import fault_label, joined_notes
from sentinel_spark.inputs.spellings import STANDARD_SETTINGS, STANDARD_TYPES
from sentinel_spark.inputs.tables import Claims, union
from sentinel_spark.study import limits
from sentinel_spark.study.covariates import SEXES
from sentinel_spark.study.patterns import OMOP

NO_LIMIT = 10_000_000
"""More days than lie between any two dates."""
LONGEST_SUPPLY = 366
PERSON = ("person_id", "site")
_BYTES_PER_PARTITION = 4_000_000
_LONGEST_LIFE = 43_830  # 120 years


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


def gather(
    spark: SparkSession,
    claims: Claims,
    vocabulary: Vocabulary,
    slots: Slots,
    cutoffs: dict[str, date],
) -> DataFrame:
    """Rows of site, person_id, slot, day, value, fill, reversal, kind, note, fault and row, partitioned by person.

    Days count from 1970. The value is a span's last day, a sex, a supply or an encounter's id. A row with no slot is
    there only so that its `note` or `fault` can be counted, which is what lets each table (`kind`) be read once.
    A claim that matches several slots comes once for each, with the same `row`. Dispensings of one code and size
    have the same `fill`; if any row is a `reversal`, the facts must go through `without_reversed`.
    """
    cutoff = site_cutoff(cutoffs)
    frames = [_claim_facts(spark, claims, vocabulary, slots, cutoff)]
    for kind, read in (("enrollment", _spans), ("demographic", _births), ("death", _deaths)):
        if (frame := claims.frame(kind)) is not None:
            no_fill = {"fill": F.lit(None).cast("long"), "reversal": F.lit(False)}
            frames.append(
                read(_numbered(frame.withColumns({"kind": F.lit(kind), **no_fill})), slots, cutoff)
            )
    used, nobody = F.col("used"), F.col("person_id").isNull()
    note = F.when(used & nobody, notes.NO_PERSON).otherwise(F.col("note"))
    facts = union(frames).select(
        *PERSON,
        F.when(used & ~nobody, F.col("slot")).alias("slot"),
        "day",
        "value",
        "fill",
        "reversal",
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
    return (
        min(most, 2 + sum(sizes) // _BYTES_PER_PARTITION)
        if len(sizes) == len(claims.tables)
        else most
    )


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
    frame: DataFrame,
    slot: Column,
    value: Column,
    used: Column,
    note: Column,
    fault: Column | None = None,
) -> DataFrame:
    fault = F.col("fault") if fault is None else F.coalesce("fault", fault)
    facts = frame.select(
        "site",
        "kind",
        "person_id",
        "day",
        slot.alias("slot"),
        value.cast("long").alias("value"),
        "fill",
        "reversal",
        F.coalesce(used, F.lit(False)).alias("used"),
        note.alias("note"),
        fault.alias("fault"),
        "row",
    )
    return facts.where(F.col("used") | (F.col("note") != "") | F.col("fault").isNotNull())


def _only_placeholder() -> Column:
    return F.col("day").isNull() & F.col("note").contains(notes.PLACEHOLDER)


def _undated() -> Column:
    return F.when(F.col("day").isNull() & ~_only_placeholder(), fault_label("no_date", "day"))


def _spans(enrollment: DataFrame, slots: Slots, cutoff: Column) -> DataFrame:
    asked = slots.rules.enrollment
    first, last = F.col("day"), F.col("last_day")
    medical = F.col("medical").isin(asked.medical_coverage)
    drug = (F.col("drug") == "Y") | F.lit(not asked.drug_coverage)
    covered = medical & drug
    both_asked = asked.medical_coverage == ["Y"] and asked.drug_coverage
    dispensed = any(slots.study.codes[name].rx for name in slots.products)
    backwards = F.coalesce(last < first, F.lit(False))
    dated_note = joined_notes(
        F.col("note"),
        F.when(~covered, notes.NOT_COVERED if both_asked else notes.NOT_COVERED_AS_ASKED)
        .when(backwards, notes.BACKWARDS)
        .when(last.isNull(), notes.STILL_OPEN),
        F.when(~medical & drug & (F.col("medical") == "A"), notes.AMBULATORY_ONLY),
        F.when(medical & ~drug & F.lit(not dispensed), notes.NO_DRUG_COVERAGE),
    )
    note = F.when(first <= cutoff, dated_note).when(
        covered & _only_placeholder(), notes.PLACEHOLDER_SET_ASIDE
    )
    used = covered & ~backwards & (first <= cutoff)
    return _facts(
        enrollment, F.lit(SPAN), F.least(last, cutoff), used, note, F.when(covered, _undated())
    )


def _births(demographic: DataFrame, slots: Slots, _: Column) -> DataFrame:
    too_old = F.col("day") < day_number(slots.study.start) - _LONGEST_LIFE
    note = joined_notes(F.col("note"), F.when(too_old, notes.TOO_OLD))
    people = demographic.withColumns({"day": F.when(~too_old, F.col("day")), "note": note})
    sex = F.array_position(F.array(*map(F.lit, SEXES)), F.col("sex"))
    return _facts(people, F.lit(BIRTH), sex, F.lit(True), F.col("note"))


def _deaths(death: DataFrame, _: Slots, cutoff: Column) -> DataFrame:
    day = F.col("day")
    note = F.when(day.isNull(), joined_notes(F.col("note"), F.lit(notes.UNDATED_DEATH)))
    return _facts(
        death, F.lit(DEATH), F.lit(None), day <= cutoff, note.when(day <= cutoff, F.col("note"))
    )


def _hits(spark: SparkSession, claims: Claims, vocabulary: Vocabulary, slots: Slots) -> DataFrame:
    """Each claim, with its visit's setting, once for each key that it matches. A faulty one comes unmatched."""
    start = day_number(slots.study.start)
    keys, payload = code_table(vocabulary, slots, [start + day for day in first_days(slots)])
    stored_type = F.col("code_type")
    known = stored_type.isin(sorted({*STANDARD_TYPES, *(code_type for _, code_type, _ in keys)}))
    types = {"stored_type": stored_type, "code_type": F.when(known, stored_type).otherwise(UNTYPED)}
    hits = match(
        spark,
        _numbered(coded_claims(claims, keys).withColumns(types)),
        keys,
        payload,
        F.col("fault").isNotNull(),
    )
    short = F.col("short_length")
    hits = hits.where(short.isNull() | (short == F.length("code")))
    limited = any(slot.codes and slot.settings for slot in slots.all)
    if not limited or (visits := claims.frame(ENCOUNTER, OMOP)) is None:
        return hits.withColumn("unknown_visit", F.lit(False))
    key = ["site", "person_id", "visit_id"]
    settings = visits.groupBy(key).agg(
        F.min("setting").alias("visit_setting"),
        F.min(F.col("note").contains(notes.UNKNOWN_VISIT)).alias("unknown_visit"),
    )
    return hits.join(settings, key, "left").withColumn(
        "setting", F.coalesce("setting", "visit_setting")
    )


def _setting_note() -> Column:
    """For a claim that matches a code set with `settings`."""
    setting = F.col("setting")

    def asked(name: str) -> Column:
        return F.col("settings").contains(name)

    return (
        F.when(setting.isNull(), notes.NO_SETTING)
        .when(~setting.isin(*STANDARD_SETTINGS), notes.UNKNOWN_SETTING)
        .when(
            (setting == "EI") & ~asked("EI") & (asked("IP") | asked("ED")), notes.ADMITTED_FROM_ED
        )
        .when(F.col("unknown_visit"), notes.IN_UNKNOWN_VISIT)
    )


def _supply_note(slots: Slots) -> Column:
    """For a record of either arm. A supply's length matters only to the end of treatment."""
    supply = F.col("supply")
    note = F.when(supply.isNull() | (supply <= 0), notes.NO_SUPPLY)
    if not slots.study.follow_up.on_treatment:
        return note
    return note.when(supply > LONGEST_SUPPLY, notes.LONG_SUPPLY).when(
        supply % 1 != 0, notes.PART_OF_A_DAY
    )


def _claim_facts(
    spark: SparkSession, claims: Claims, vocabulary: Vocabulary, slots: Slots, cutoff: Column
) -> DataFrame:
    kind, supply, counts = F.col("kind"), F.col("supply"), F.col("counts")
    fill = F.when(kind == "rx", F.xxhash64("code_type", "code", F.abs(supply)))
    reversal = F.coalesce(supply < 0, F.lit(False))
    hits = _hits(spark, claims, vocabulary, slots).withColumns({"fill": fill, "reversal": reversal})

    limited = F.col("settings").isNotNull() & (kind != "rx")
    in_setting = ~limited | (F.find_in_set("setting", "settings") > 0)
    in_time = F.col("day").between(F.col("earliest"), cutoff)
    product = F.col("slot") < len(slots.products)
    # A reversal keeps its slot until it has found its fill.
    supplied = ~product | (supply != 0)
    used = counts & in_time & in_setting & supplied

    untyped = F.col("code_type") == UNTYPED
    own_notes = joined_notes(
        F.col("note"),
        F.when(product, _supply_note(slots)),
        F.when(limited & (kind != ENCOUNTER), _setting_note()),
    )
    note = (
        F.when(in_time & untyped, notes.UNTYPED)
        .when(in_time, own_notes)
        .when(in_setting & _only_placeholder(), notes.PLACEHOLDER_SET_ASIDE)
    )
    fault = (
        F.when(F.col("short_length").isNotNull(), fault_label("zeros", "code"))
        # No study could name such a type, so it may well be another spelling of one that this study names.
        .when(untyped & (F.length("stored_type") != 2), fault_label("code_type", "code_type"))
        .when(counts & in_setting, _undated())
    )
    days = F.ceil(F.greatest(F.least(supply, F.lit(limits.DAYS)), F.lit(0)))
    visit = F.when(F.col("visit_id").isNotNull(), F.xxhash64("visit_id"))
    value = F.when(product, days).when(kind == ENCOUNTER, visit)
    return _facts(hits, F.col("slot"), value, used, note, fault)
