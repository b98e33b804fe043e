"""Invented claims in the Sentinel Common Data Model, version 8, with a known true effect."""

import math
from dataclasses import replace
from typing import Any, Literal

from pyspark.sql import Column, DataFrame, SparkSession
from pyspark.sql import functions as F

from sentinel_spark.engine.kinds import cores
from sentinel_spark.errors import InputError
from sentinel_spark.synthetic.draws import Draws
from sentinel_spark.synthetic.people import highest_rate, invent_people, is_enrolled, to_date
from sentinel_spark.synthetic.scenarios import LAST_DAY, SCENARIOS, Scenario

# The arguments of generate_claims that go with the example studies in conf/studies.
# Each cohort has about 200 events, so that an effect of 2 usually signals before the last look.
_EXAMPLE = {"sites": ["north", "south", "west"], "effect": 2.0, "seed": 1, "unrelated_visits": 1}
DEMO: dict[Literal["vaccine", "drug"], dict[str, Any]] = {
    "vaccine": {**_EXAMPLE, "members": 40_000, "rate_multiplier": 1.5},
    "drug": {**_EXAMPLE, "members": 14_000, "rate_multiplier": 1.5},
}

_VISITS = "array<struct<day:int,EncType:string,dx:string,px:string>>"
_MOST_VISITS = 1000
_MEMBERS_PER_PARTITION = 100_000
_UNRELATED_DIAGNOSES = 600
_UNRELATED_DRUGS = 200


def generate_claims(
    spark: SparkSession,
    scenario: Literal["vaccine", "drug"],
    *,
    members: int,
    sites: list[str],
    effect: float,
    seed: int,
    unrelated_visits: int = 2,
    rate_multiplier: float = 1.0,
    partitions: int | None = None,
) -> dict[str, DataFrame]:
    """Seven SCDM tables, each with a `site` column, for people first treated in mid-2016 to 2018.

    `effect` is the risk ratio on days 7 to 10 (vaccine), or the hazard ratio while treated (drug),
    among people of the same site, age group, sex and conditions. `members` is the total over all
    sites. `unrelated_visits` is a member's mean number of other visits, each of which brings about
    4.5 rows. `rate_multiplier` scales the outcome's rate. The rows are the same for any number of
    `partitions`.
    """
    model = _checked_scenario(scenario, effect, rate_multiplier)
    _check_sizes(members, sites, unrelated_visits, partitions)
    draws = Draws(seed)
    ids = spark.range(1, members + 1, numPartitions=partitions or _partitions(spark, members)).toDF(
        "PatID"
    )
    people = invent_people(ids, model, list(sites), effect, draws)
    visits = _visits(people, model, unrelated_visits, draws)
    return {
        "enrollment": _enrollment(people),
        "demographic": _demographic(people, draws),
        "dispensing": _dispensing(people, unrelated_visits, draws),
        "diagnosis": _diagnosis(visits, draws),
        "procedure": _procedure(visits),
        "encounter": _encounter(visits, draws),
        "death": _death(people),
    }


def _checked_scenario(name: str, effect: float, rate_multiplier: float) -> Scenario:
    if name not in SCENARIOS:
        raise InputError(f"There is no scenario {name!r}. Choose {' or '.join(SCENARIOS)}.")
    for argument, value in (("effect", effect), ("rate_multiplier", rate_multiplier)):
        if not 0 < value < math.inf:
            raise InputError(f"{argument} is a ratio and must be above 0, not {value}.")
    model = replace(SCENARIOS[name], daily_rate=SCENARIOS[name].daily_rate * rate_multiplier)
    if 4 * highest_rate(model) * max(effect, 1) > 1:
        raise InputError(
            "The risk over four days would pass 1 for some people. Lower effect or rate_multiplier."
        )
    return model


def _check_sizes(
    members: int, sites: list[str], unrelated_visits: int, partitions: int | None
) -> None:
    if members < 1:
        raise InputError(f"members must be at least 1, not {members}.")
    if isinstance(sites, str) or not sites or not all(sites) or len(set(sites)) < len(sites):
        raise InputError(f"sites must be a list of one or more different names, not {sites!r}.")
    if not 0 <= unrelated_visits <= _MOST_VISITS:
        raise InputError(
            f"unrelated_visits must be from 0 to {_MOST_VISITS}, not {unrelated_visits}."
        )
    if partitions is not None and partitions < 1:
        raise InputError(f"partitions must be at least 1, not {partitions}.")


def _partitions(spark: SparkSession, members: int) -> int:
    return max(cores(spark), math.ceil(members / _MEMBERS_PER_PARTITION))


def _enrollment(people: DataFrame) -> DataFrame:
    last_before = F.least("last_day", F.col("gap_start") - 1)
    first_after = F.greatest("first_day", F.col("gap_end") + 1)
    before_gap = F.struct(F.col("first_day").alias("a"), last_before.alias("b"))
    after_gap = F.struct(first_after.alias("a"), F.col("last_day").alias("b"))
    either_side = people.select("*", F.inline(F.array(before_gap, after_gap)))
    spans = either_side.where(F.col("a") <= F.col("b"))
    return spans.select(
        "site",
        "PatID",
        to_date("a").alias("Enr_Start"),
        to_date("b").alias("Enr_End"),
        F.lit("Y").alias("MedCov"),
        F.when(F.col("drug_coverage"), "Y").otherwise("N").alias("DrugCov"),
    )


def _demographic(people: DataFrame, draws: Draws) -> DataFrame:
    return people.select(
        "site",
        "PatID",
        F.col("birth_date").alias("Birth_Date"),
        F.col("sex").alias("Sex"),
        draws.choice("hispanic", "YNNNNU").alias("Hispanic"),
        draws.choice("race", "0012334555555555").alias("Race"),
    )


def _death(people: DataFrame) -> DataFrame:
    return people.where(F.col("death_day") <= LAST_DAY).select(
        "site", "PatID", to_date("death_day").alias("DeathDt")
    )


def _dispensing(people: DataFrame, unrelated_visits: int, draws: Draws) -> DataFrame:
    number = F.col("number")
    product = _skewed(draws.uniform("other drug", number), _UNRELATED_DRUGS)
    unrelated = {
        "day": draws.integer("other fill", F.col("first_day"), F.col("last_day"), number),
        "code": F.concat(F.lit("99998"), (100_000 + product).cast("string")),
        "supply": F.when(draws.chance("long supply", 0.25, number), 90).otherwise(30),
    }
    other_fills = draws.integer("other fills", 0, unrelated_visits)
    fills = _claims(people, F.col("fills"), unrelated, other_fills)
    return fills.where(F.col("drug_coverage")).select(
        "site",
        "PatID",
        to_date("day").alias("RxDate"),
        F.col("code").alias("Rx"),
        F.lit("ND").alias("Rx_CodeType"),
        F.col("supply").alias("RxSup"),
        F.col("supply").cast("double").alias("RxAmt"),
    )


def _visits(
    people: DataFrame, scenario: Scenario, unrelated_visits: int, draws: Draws
) -> DataFrame:
    """One row per encounter, with its main diagnosis `dx` and its procedures `px`.

    `dx` is null where the encounter is unrelated.
    """

    def visit(day: Column, setting: Column, dx: str | None, px: Column | None = None) -> Column:
        px = F.lit(None).cast("string") if px is None else px
        return F.struct(
            day.alias("day"),
            setting.alias("EncType"),
            F.lit(dx).cast("string").alias("dx"),
            px.alias("px"),
        )

    office = F.lit("AV")
    # A condition is coded twice, further apart than a short gap in enrollment, so that a gap does
    # not hide it.
    conditions = [
        visit(
            F.when(F.col(c.name), F.col("entry") - draws.integer(f"{c.name} {low}", low, high)),
            office,
            c.code,
        )
        for c in scenario.conditions
        for low, high in ((1, 60), (120, 180))
    ]
    outcome_setting = draws.choice("outcome setting", ["ED", "ED", "IP"])
    lists = [
        F.array(*conditions),
        F.transform("shots", lambda shot: visit(shot["day"], office, "Z23", shot["codes"])),
        F.transform("outcome_days", lambda day: visit(day, outcome_setting, scenario.outcome_code)),
    ]
    # Sail joins lists only if their types agree even in what may be null.
    scripted = F.concat(*(visits.cast(_VISITS) for visits in lists))
    number = F.col("number")
    unrelated = {
        "day": draws.integer("visit day", F.col("first_day"), F.col("last_day"), number),
        "EncType": draws.choice("setting", ["AV"] * 7 + ["OA", "ED", "IP"], number),
        "dx": F.lit(None).cast("string"),
        "px": F.lit(None).cast("string"),
    }
    other_visits = draws.integer("visits", 0, 2 * unrelated_visits)
    return _claims(people, scripted, unrelated, other_visits).select(
        "site",
        "PatID",
        (F.col("PatID") * 10 * _MOST_VISITS + number).alias("EncounterID"),
        to_date("day").alias("ADate"),
        "EncType",
        "dx",
        "px",
    )


def _encounter(visits: DataFrame, draws: Draws) -> DataFrame:
    discharge = F.when(
        F.col("EncType") == "IP",
        F.date_add("ADate", draws.integer("stay", 0, 4, F.col("EncounterID"))),
    )
    return visits.select(
        "site", "PatID", "EncounterID", "ADate", discharge.alias("DDate"), "EncType"
    )


def _diagnosis(visits: DataFrame, draws: Draws) -> DataFrame:
    encounter = F.col("EncounterID")
    line = F.col("line")
    count = F.when(F.col("dx").isNull(), draws.integer("diagnoses", 1, 3, encounter)).otherwise(1)
    lines = visits.select("*", F.explode(F.sequence(F.lit(1), count)).alias("line"))
    # Shaped like ICD-10 codes, in chapters that no scenario uses: H10.0, K10.0, L10.0, M10.0,
    # N10.0, H11.0 and so on.
    rank = _skewed(draws.uniform("diagnosis", encounter, line), _UNRELATED_DIAGNOSES)
    unrelated = F.concat(
        F.lit("HKLMN").substr(rank % 5 + 1, F.lit(1)),
        (10 + F.floor(rank / 5) % 60).cast("string"),
        F.lit("."),
        F.floor(rank / 300).cast("string"),
    )
    return lines.select(
        "site",
        "PatID",
        "EncounterID",
        "ADate",
        "EncType",
        F.coalesce("dx", unrelated).alias("DX"),
        F.lit("10").alias("Dx_Codetype"),
        F.when(F.col("EncType") == "IP", F.when(line == 1, "P").otherwise("S")).alias("PDX"),
    )


def _procedure(visits: DataFrame) -> DataFrame:
    setting = F.col("EncType")
    examination = F.when(setting == "IP", "99222").when(setting == "ED", "99283").otherwise("99213")
    return visits.select(
        "site",
        "PatID",
        "EncounterID",
        "ADate",
        "EncType",
        F.explode(F.split(F.coalesce("px", examination), ",")).alias("PX"),
        F.lit("C4").alias("PX_CodeType"),
    )


def _claims(
    people: DataFrame, scripted: Column, unrelated: dict[str, Column], count: Column
) -> DataFrame:
    """A row for each struct of `scripted` and `count` draws of `unrelated`, on days enrolled.

    `unrelated` may use the claim's `number`. It is drawn after the explode, because Spark compiles
    expressions on rows but interprets those inside an array, and these are most of the claims.
    """
    # `sequence` cannot be empty.
    # Nor is it asked to be: everyone has a scripted claim, if only one with no day.
    numbers = F.sequence(F.lit(0), F.array_size("scripted") + count - 1)
    rows = people.withColumn("scripted", scripted).withColumn("number", F.explode(numbers))
    is_scripted = F.col("number") < F.array_size("scripted")
    claim = F.get("scripted", F.col("number"))
    values = {
        name: F.when(is_scripted, claim[name]).otherwise(other) for name, other in unrelated.items()
    }
    return rows.withColumns(values).where(is_enrolled(F.col("day")))


def _skewed(uniform: Column, size: int) -> Column:
    """A rank below `size`, with the low ranks much the commonest, as with real codes."""
    return F.floor(F.pow(uniform, 3) * size).cast("int")
