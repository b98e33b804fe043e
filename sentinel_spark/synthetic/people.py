"""A row for each invented member: site, age, confounders, treatment, outcomes and enrollment."""

import math
from datetime import date
from itertools import accumulate

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from sentinel_spark.synthetic.draws import Draws
from sentinel_spark.synthetic.scenarios import LAST_DAY, Scenario

START = date(2017, 1, 1)
_SITE_SPREAD = 0.5
_MALE_RISK_RATIO = 1.2


def to_date(day: Column | str) -> Column:
    return F.date_add(F.lit(START), day)


def highest_rate(scenario: Scenario) -> float:
    """The daily rate of an unexposed person with every risk factor."""
    ratios = [
        scenario.age_ratio ** len(scenario.age_steps),
        *(c.risk_ratio for c in scenario.conditions),
    ]
    return scenario.daily_rate * math.prod(ratios) * _MALE_RISK_RATIO * math.exp(_SITE_SPREAD / 2)


def invent_people(
    ids: DataFrame, scenario: Scenario, sites: list[str], effect: float, draws: Draws
) -> DataFrame:
    """Give each PatID a life.

    `entry` is the day of first treatment, which for prevalent users is before day 0.
    """
    people = _with_traits(ids, scenario, sites, draws)
    people = _with_exposure_and_risk(people, scenario, draws)
    return scenario.history(_with_enrollment(people, scenario, draws), draws, effect)


def is_enrolled(day: Column) -> Column:
    """Whether a claim on this day would reach the insurer."""
    in_gap = day.between(F.col("gap_start"), F.col("gap_end"))
    return day.between(F.col("first_day"), F.col("last_day")) & ~in_gap


def _with_traits(ids: DataFrame, scenario: Scenario, sites: list[str], draws: Draws) -> DataFrame:
    # Each site is smaller than the one before it.
    # The cosine scatters uptake and risk without repeating itself.
    edges = list(accumulate(1 / (2 + number) for number in range(len(sites))))
    place = draws.uniform("site") * edges[-1]
    site_number = F.array_size(F.filter(F.lit(edges), lambda edge: edge < place))
    prevalent = draws.chance("prevalent", scenario.prevalent_share)
    prevalent_entry = draws.integer("entry", -180, -1)
    new_entry = draws.integer("entry", 0, LAST_DAY)
    return ids.withColumns(
        {
            "site": F.get(F.lit(sites), site_number),
            "site_shift": _SITE_SPREAD * F.cos(2.4 * site_number),
            "sex": draws.choice("sex", ["F", "M"]),
            "age_months": draws.integer("age", *scenario.age_months),
            "entry": F.when(prevalent, prevalent_entry).otherwise(new_entry),
            **{
                condition.name: draws.chance(condition.name, condition.prevalence)
                for condition in scenario.conditions
            },
        }
    )


def _with_exposure_and_risk(people: DataFrame, scenario: Scenario, draws: Draws) -> DataFrame:
    """Site, age and conditions confound upward: they raise the odds of exposure and the risk."""

    def times(ratio: float, present: Column) -> Column:
        return F.when(present, ratio).otherwise(1.0)

    odds = scenario.exposure_odds * F.exp("site_shift")
    rate = (
        scenario.daily_rate
        * F.exp(F.col("site_shift") / 2)
        * times(_MALE_RISK_RATIO, F.col("sex") == "M")
    )
    for step in scenario.age_steps:
        older = times(scenario.age_ratio, F.col("age_months") >= step)
        odds = odds * older
        rate = rate * older
    for condition in scenario.conditions:
        odds = odds * times(condition.exposure_odds_ratio, F.col(condition.name))
        rate = rate * times(condition.risk_ratio, F.col(condition.name))
    # Under 28 days are taken off, so age_months stays the completed months at entry.
    latest_birth = F.add_months(to_date("entry"), -F.col("age_months"))
    birth_date = F.date_sub(latest_birth, draws.integer("birthday", 0, 27))
    return people.withColumns(
        {
            "exposed": draws.chance("exposed", 1 - 1 / (1 + odds)),
            "rate": rate,
            "birth_date": birth_date,
        }
    )


def _with_enrollment(people: DataFrame, scenario: Scenario, draws: Draws) -> DataFrame:
    """Enrollment runs from first_day to last_day, less one gap.

    For most people the gap is after the data end.
    """
    entry = F.col("entry")
    death_day = entry + draws.wait("death", scenario.deaths_per_year / 365)
    near_entry = entry + draws.integer("gap start", -300, 300)
    gap_start = F.when(draws.chance("gap", 0.15), near_entry).otherwise(LAST_DAY + 1)
    born = F.datediff("birth_date", F.lit(START))
    return people.withColumns(
        {
            "death_day": death_day,
            "first_day": F.greatest(born, entry - draws.integer("joined", 100, 1100)),
            "last_day": F.least(death_day, entry + draws.wait("left", 1 / 1500), F.lit(LAST_DAY)),
            "gap_start": gap_start,
            "gap_end": gap_start + draws.integer("gap length", 10, 80) - 1,
            "drug_coverage": draws.chance("drug coverage", 0.98),
        }
    )
