"""Each covariate's raw value at entry."""

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from sentinel_spark.cohort.arrays import age, each, with_values
from sentinel_spark.cohort.facts import NO_LIMIT
from sentinel_spark.cohort.slots import Slots
from sentinel_spark.study.covariates import SEXES, Covariate
from sentinel_spark.study.scores import Score


def _numbers(values: list[int]) -> Column:
    """An array literal in one call to the JVM, where `lit` would make one for each element."""
    return F.split(F.lit(",".join(map(str, values))), ",").cast("array<int>")


def with_found(people: DataFrame, slots: Slots) -> DataFrame:
    """Adds `found`: the slots that have a claim in their window, and an encounter slot once for each encounter."""
    firsts = _numbers([-NO_LIMIT if slot.first_day is None else slot.first_day for slot in slots.all])
    lasts = _numbers([slot.last_day for slot in slots.all])
    is_count = _numbers([int(slot.codes is None) for slot in slots.all])

    def in_window(fact: Column) -> Column:
        slot, day = fact["slot"], fact["day"] - F.col("entry")
        return (slot >= slots.first_covariate) & day.between(F.get(firsts, slot), F.get(lasts, slot))

    def identity(fact: Column, place: Column) -> Column:
        """Equal for the claims of one code set, and for repeated rows of one encounter."""
        which = F.when(F.get(is_count, fact["slot"]) == 1, F.coalesce(fact["value"], place))
        return F.struct(fact["slot"].alias("slot"), which.alias("which"))

    found = each(F.array_distinct(F.transform(F.filter("facts", in_window), identity)), "slot")
    return with_values(people, found=F.when(F.col("entry").isNotNull(), found))


def covariate_value(name: str, covariate: Covariate, slots: Slots) -> Column:
    """From the columns entry, birth, sex and found."""
    kind, entry = covariate.kind(name), F.col("entry")
    if kind == "sex":
        return F.get(F.array(*map(F.lit, SEXES)), F.col("sex").cast("int") - 1)
    if kind == "age":
        unit = covariate.unit or (slots.rules.age.unit if slots.rules.age else "years")
        value = age(F.col("birth"), entry, unit)
    elif kind == "year":
        value = F.year(F.date_from_unix_date(entry))
    elif kind == "codes":
        value = F.array_contains("found", slots.covariates[name]).cast("int")
    elif kind == "encounters":
        value = F.size("found") - F.size(F.array_remove("found", slots.covariates[name]))
    else:
        assert covariate.score is not None
        value = _score(covariate.score, slots.conditions[name])
    number = value.cast("double")
    return F.regexp_replace(number.cast("string"), r"\.0$", "") if covariate.categorical else number


def _score(score: Score, numbers: dict[str, int]) -> Column:
    found = F.array_intersect("found", _numbers(list(numbers.values())))
    counted = found
    for name, condition in score.conditions.items():
        if milder := [numbers[other] for other in condition.replaces]:
            present = F.array_contains("found", numbers[name])
            counted = F.array_except(counted, F.when(present, _numbers(milder)).otherwise(F.array()))
    weights = F.split(F.lit(",".join(repr(own.weight) for own in score.conditions.values())), ",").cast("array<double>")
    base = min(numbers.values())
    total = F.aggregate(F.sort_array(counted), F.lit(0.0), lambda so_far, slot: so_far + F.get(weights, slot - base))
    # So that weights of 0.1 and 0.2 make the same score as one of 0.3.
    return F.round(total, 9)
