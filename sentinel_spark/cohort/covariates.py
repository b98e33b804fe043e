"""The claims around a person's entry: their first outcome, and each covariate's raw value."""

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from sentinel_spark.cohort.facts import PERSON, attach
from sentinel_spark.cohort.history import age
from sentinel_spark.cohort.slots import Slots
from sentinel_spark.cohort.windows import any_claim, has_slot, in_window
from sentinel_spark.study.covariates import SEXES, Covariate
from sentinel_spark.study.scores import Score


def with_claims(people: DataFrame, facts: DataFrame, slots: Slots) -> DataFrame:
    """Adds `outcome`, the day of the first at risk; `early_outcome`, if one came sooner; and the covariates' inputs."""
    slot, numbers = F.col("slot"), range(slots.outcome + 1, len(slots.all))
    counted = [number for number in numbers if slots.all[number].codes is None]
    claims = facts.where(slot >= slots.outcome).select(*PERSON, "slot", "day", "value")
    if counted:
        # Repeated rows of one encounter count once. Rows without an id each count.
        known = F.col("value").isNotNull()
        same = claims.groupBy(
            *PERSON, "slot", "value", F.when(~known, F.col("day")).alias("undistinguished")
        )
        claims = same.agg(
            F.min("day").alias("day"), F.when(known, 1).otherwise(F.count("*")).alias("times")
        )
    plan = slots.study.follow_up
    at_risk = F.col("day") - F.col("entry") >= (plan.window[0] if plan.window else plan.first_day)
    is_outcome = slot == slots.outcome
    return (
        attach(people, claims, in_window(slots))
        .groupBy(people.columns)
        .agg(
            F.min(F.when(is_outcome & at_risk, F.col("day"))).alias("outcome"),
            F.max(is_outcome & ~at_risk).alias("early_outcome"),
            *any_claim(numbers, "found"),
            *(
                F.sum(F.when(slot == n, F.col("times")).otherwise(0)).alias(f"encounters_{n}")
                for n in counted
            ),
        )
    )


def covariate_inputs(people: DataFrame) -> list[str]:
    """The columns, besides `entry`, that `covariate_value` reads."""
    return [
        "birth",
        "sex",
        *(name for name in people.columns if name.startswith(("found_", "encounters_"))),
    ]


def covariate_value(name: str, covariate: Covariate, slots: Slots) -> Column:
    kind, entry = covariate.kind(name), F.col("entry")
    if kind == "sex":
        return F.get(F.array(*map(F.lit, SEXES)), F.col("sex").cast("int") - 1)
    if kind == "age":
        value = age(
            F.col("birth"),
            entry,
            covariate.unit or (slots.rules.age.unit if slots.rules.age else "years"),
        )
    elif kind == "year":
        value = F.year(F.date_from_unix_date(entry))
    elif kind == "codes":
        value = has_slot(slots.covariates[name], "found")
    elif kind == "encounters":
        value = F.col(f"encounters_{slots.covariates[name]}")
    else:
        assert covariate.score is not None
        value = _score(covariate.score, slots.conditions[name])
    number = value.cast("double")
    return F.regexp_replace(number.cast("string"), r"\.0$", "") if covariate.categorical else number


def _score(score: Score, numbers: dict[str, int]) -> Column:
    terms = {
        name: has_slot(numbers[name], "found") * own.weight
        for name, own in score.conditions.items()
    }
    for name, own in score.conditions.items():
        for milder in own.replaces:
            terms[milder] *= 1 - has_slot(numbers[name], "found")
    # Rounded, so that weights of 0.1 and 0.2 make the same score as one of 0.3.
    return F.round(_total(list(terms.values())), 9)


def _total(terms: list[Column]) -> Column:
    """In halves, because a chain of hundreds of additions overflows the analyser's stack."""
    half = len(terms) // 2
    return _total(terms[:half]) + _total(terms[half:]) if half else terms[0]
