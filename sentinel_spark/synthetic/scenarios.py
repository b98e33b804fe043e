"""Who is treated with what, and who has the outcome, in the two invented populations.

No number here is evidence.

Days count from the start of the study. Each scenario's `history` adds three arrays to a table of
people: `fills` (day, code, supply), `shots` (day, codes with commas between) and `outcome_days`.
"""

from collections.abc import Callable
from dataclasses import dataclass

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from sentinel_spark.synthetic.draws import Draws

LAST_DAY = 729

MMRV = "90710"
MMR = "90707"
VARICELLA = "90716"
# Invented product codes.
ACE_INHIBITORS = ("99999010101", "99999010201", "99999010301")
BETA_BLOCKERS = ("99999020101", "99999020201", "99999020301")

_SUPPLY = 30
_JITTER = 7
# A drug acts this long after its course is due to end: the latest refill's delay, and two weeks.
_LINGER = _JITTER + 14


@dataclass(frozen=True)
class Condition:
    """A confounder that shows in the claims as a diagnosis in the half year before entry."""

    name: str
    code: str
    prevalence: float
    exposure_odds_ratio: float
    risk_ratio: float


@dataclass(frozen=True)
class Scenario:
    age_months: tuple[int, int]
    # Each of these ages, once reached, multiplies the odds of exposure and the risk by `age_ratio`.
    age_steps: tuple[int, ...]
    age_ratio: float
    conditions: tuple[Condition, ...]
    # For the youngest, healthy people at an average site: the odds of exposure, and the outcome's
    # daily rate.
    exposure_odds: float
    daily_rate: float
    deaths_per_year: float
    prevalent_share: float
    outcome_code: str
    history: Callable[[DataFrame, Draws, float], DataFrame]


def _vaccinations(people: DataFrame, draws: Draws, effect: float) -> DataFrame:
    """One dose. MMRV multiplies the risk of a seizure by `effect`, on days 7 to 10 only."""
    entry = F.col("entry")
    rate = F.col("rate")
    exposed = F.col("exposed")
    codes = (
        F.when(exposed, MMRV)
        .when(draws.chance("MMR alone", 0.06), MMR)
        .otherwise(f"{MMR},{VARICELLA}")
    )
    window_risk = 4 * rate * F.when(exposed, effect).otherwise(1.0)
    # Either vaccine brings fever in the second week, so seizures are much rarer outside it.
    before = entry + 7 - draws.wait("seizure before", rate / 20)
    day_in_window = entry + draws.integer("seizure day", 7, 10)
    during = F.when(draws.chance("seizure", window_risk), day_in_window)
    after = entry + 10 + draws.wait("seizure after", rate / 20)
    return people.withColumns(
        {
            "fills": F.array(F.expr("struct(int(null) as day, '' as code, 0 as supply)")),
            "shots": F.array(F.struct(entry.alias("day"), codes.alias("codes"))),
            "outcome_days": F.array(before, during, after),
        }
    )


def _prescriptions(people: DataFrame, draws: Draws, effect: float) -> DataFrame:
    """A course of monthly fills, and for some a second: a switch, or a restart after a break.

    The hazard is constant, and multiplied by `effect` while an ACE inhibitor acts.
    """
    entry = F.col("entry")
    exposed = F.col("exposed")
    sequel = F.col("sequel")
    due = entry + _SUPPLY * F.col("first_fills")
    second_start = F.col("second_start")
    courses = people.withColumns(
        {
            "first_fills": F.least(draws.wait("first fills", 1 / 6), F.lit(36)),
            "second_fills": F.least(draws.wait("second fills", 1 / 4), F.lit(36)),
            "sequel": draws.choice("sequel", ["switch", "restart", "stop", "stop", "stop", "stop"]),
        }
    ).withColumns(
        {
            "second_exposed": exposed == (sequel == "restart"),
            "second_start": F.when(sequel == "switch", due + draws.integer("switch day", -15, 10))
            .when(sequel == "restart", due + draws.integer("restart day", 45, 150))
            .when(sequel == "stop", LAST_DAY + 1),
        }
    )
    first_end = F.least(due + _LINGER, second_start)
    second_end = second_start + _SUPPLY * F.col("second_fills") + _LINGER

    def event(name: str, after: Column, through: Column, on_drug: Column) -> Column:
        day = after + draws.wait(name, F.col("rate") * F.when(on_drug, effect).otherwise(1.0))
        return F.when(day <= through, day)

    untreated = F.lit(False)
    return courses.withColumns(
        {
            "fills": F.concat(
                _course(draws, "first", entry, exposed),
                _course(draws, "second", second_start, F.col("second_exposed")),
            ),
            "shots": F.array().cast("array<struct<day:int,codes:string>>"),
            "outcome_days": F.array(
                event("before", entry - 365, entry, untreated),
                event("first course", entry, first_end, exposed),
                event("break", first_end, second_start, untreated),
                event("second course", second_start, second_end, F.col("second_exposed")),
                event("after", second_end, F.lit(LAST_DAY), untreated),
            ),
        }
    )


def _course(draws: Draws, name: str, start: Column, exposed: Column) -> Column:
    """Refills come up to a week early or late, and one in twenty as two halves on one day."""
    ace_inhibitor = draws.choice("product", ACE_INHIBITORS)
    beta_blocker = draws.choice("product", BETA_BLOCKERS)
    code = F.when(exposed, ace_inhibitor).otherwise(beta_blocker)

    def fill(number: Column) -> Column:
        jitter = draws.integer(f"{name} delay", -_JITTER, _JITTER, number)
        delay = F.when(number > 0, jitter).otherwise(0)
        parts = F.when(draws.chance(f"{name} split", 0.05, number), 2).otherwise(1)
        day = start + _SUPPLY * number + delay
        supply = (_SUPPLY / parts).cast("int")
        part = F.struct(day.alias("day"), code.alias("code"), supply.alias("supply"))
        return F.array_repeat(part, parts)

    return F.flatten(F.transform(F.sequence(F.lit(0), F.col(f"{name}_fills") - 1), fill))


SCENARIOS = {
    "vaccine": Scenario(
        age_months=(12, 23),
        age_steps=(15, 18),
        age_ratio=1.6,
        conditions=(
            Condition("recent_fever", "R50.9", 0.25, 4.0, 3.0),
            Condition("preterm", "P07.30", 0.1, 2.0, 2.0),
        ),
        exposure_odds=0.32,
        daily_rate=0.0002,
        deaths_per_year=0.001,
        prevalent_share=0.08,
        outcome_code="R56.00",
        history=_vaccinations,
    ),
    "drug": Scenario(
        age_months=(30 * 12, 85 * 12 - 1),
        age_steps=(50 * 12, 65 * 12),
        age_ratio=1.4,
        conditions=(
            Condition("diabetes", "E11.9", 0.25, 5.0, 3.5),
            Condition("allergy", "J30.9", 0.15, 2.0, 2.0),
        ),
        exposure_odds=0.4,
        daily_rate=0.00002,
        deaths_per_year=0.02,
        prevalent_share=0.15,
        outcome_code="T78.3XXA",
        history=_prescriptions,
    ),
}
