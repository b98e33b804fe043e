"""The cohort rules in plain Python, a person and a day at a time, and awkward people for them."""

import csv
import random
from dataclasses import dataclass, field
from datetime import date, timedelta
from itertools import pairwise
from pathlib import Path

DAY = timedelta(1)
START = date(2012, 1, 1)
NDC = {"a": "00000000101", "a2": "00000000102", "b": "00000000202", "other": "55555000001"}
CPT = {"mmrv": "90710", "mmr": "90707", "varicella": "90716"}
DIAGNOSES = [
    ("09", "9951"),
    ("10", "T783XXA"),
    ("10", "9951"),
    ("09", "25000"),
    ("09", "25040"),
    ("10", "I214"),
]
SETTINGS = ["AV", "ED", "IP"]


@dataclass
class Person:
    id: str
    birth: date | None
    sex: str
    death: date | None = None
    spans: list = field(default_factory=list)  # first, last, drug coverage
    fills: list = field(default_factory=list)  # day, product, supply
    shots: list = field(default_factory=list)  # day, product
    diagnoses: list = field(default_factory=list)  # day, setting, code type, code
    encounters: list = field(default_factory=list)  # day, setting, id


def invent(seed: int, count: int, infants: bool = False) -> list[Person]:
    """People whose dates crowd around the edges of the rules."""
    rng = random.Random(seed)
    return [_invent(rng, str(number), infants) for number in range(1, count + 1)]


def _invent(rng: random.Random, name: str, infants: bool) -> Person:
    index = START + rng.randint(-20, 330) * DAY
    age = (
        rng.randint(350, 400)
        if infants
        else rng.choice([18, 18, 40, 64, 65]) * 365 + rng.randint(0, 20)
    )
    person = Person(
        name,
        None if rng.random() < 0.04 else index - age * DAY,
        rng.choice("FFMMU") * (rng.random() > 0.05),
    )
    if rng.random() < 0.15:
        person.death = index + rng.choice([-2, 0, 1, 8, 9, 10, 11, 60]) * DAY
    first = index - rng.choice([29, 30, 31, 90, 200, 400]) * DAY
    for _ in range(rng.randint(1, 5)):
        last = first + rng.choice([-3, 5, 38, 39, 40, 41, 95, 210, 500, 500]) * DAY
        person.spans.append((first, last, "N" if rng.random() < 0.06 else "Y"))
        first = last + rng.choice([-60, -4, 1, 1, 10, 11, 12]) * DAY
    day = index
    product = rng.choice("ab")
    for _ in range(rng.randint(0, 8)):
        supply = rng.choice([0, -5, 1, 7, 10, 10, 30, 30, 30])
        person.fills.append((day, rng.choice([product] * 8 + ["a2", "b", "other"]), supply))
        if rng.random() < 0.12:  # Reversed, and perhaps paid again.
            person.fills += [
                (*person.fills[-1][:2], sign * supply)
                for sign in rng.choice([[-1], [-1, 1], [-1, -1]])
            ]
        day += (
            rng.choice([0, 3, max(supply, 0), supply + 5, supply + 6, supply + 7, 17, 40, 41, 70])
            * DAY
        )
    for offset in rng.sample([0, 0, 0, 1, 40, 41, 90], rng.randint(1, 2)):
        products = rng.choice([["mmrv"]] * 3 + [["mmr", "varicella"]] * 3 + [["mmr"], list(CPT)])
        person.shots += [(index + offset * DAY, product) for product in products]
    for number in range(rng.randint(0, 7)):
        day = (
            index
            + rng.choice([-200, -31, -30, -1, 0, 1, 6, 7, 10, 11, 13, 33, rng.randint(-40, 150)])
            * DAY
        )
        setting = rng.choice(SETTINGS)
        person.diagnoses.append((day, setting, *rng.choice(DIAGNOSES)))
        person.encounters += [(day, setting, f"{name}-{number}")] * rng.choice([1, 1, 2])
    return person


def scdm_rows(people: list[Person]) -> dict[str, list[tuple]]:
    """Each table as its header and rows."""
    return {
        "enrollment": [("PatID", "Enr_Start", "Enr_End", "MedCov", "DrugCov")]
        + [(p.id, first, last, "Y", drug) for p in people for first, last, drug in p.spans],
        "demographic": [("PatID", "Birth_Date", "Sex")] + [(p.id, p.birth, p.sex) for p in people],
        "death": [("PatID", "DeathDt")] + [(p.id, p.death) for p in people if p.death],
        "dispensing": [("PatID", "RxDate", "Rx", "Rx_CodeType", "RxSup")]
        + [
            (p.id, day, NDC[product], "ND", supply)
            for p in people
            for day, product, supply in p.fills
        ],
        "procedure": [("PatID", "ADate", "EncType", "PX", "PX_CodeType")]
        + [(p.id, day, "AV", CPT[product], "C4") for p in people for day, product in p.shots],
        "diagnosis": [("PatID", "ADate", "EncType", "Dx_Codetype", "DX")]
        + [(p.id, *row) for p in people for row in p.diagnoses],
        "encounter": [("PatID", "ADate", "EncType", "EncounterID")]
        + [(p.id, *row) for p in people for row in p.encounters],
    }


def write_csv(people: list[Person], folder: Path) -> None:
    folder.mkdir(parents=True)
    for name, rows in scdm_rows(people).items():
        with (folder / f"{name}.csv").open("w", newline="") as file:
            csv.writer(file).writerows(rows)


def study_values(vaccine: bool, **changes) -> dict:
    """The study that `expected_row` implements, without its `data`."""
    arms = (
        {"exposed": "mmrv", "comparator": {"all": ["mmr", "varicella"]}}
        if vaccine
        else {"exposed": "a", "comparator": "b"}
    )
    return {
        "name": "generated",
        "start": START,
        "codes": {
            # The prefix and the code overlap on purpose: a fill that matches both must count once.
            "a": {"rx": {"ND": ["0000000010*", NDC["a"]]}},
            "b": {"rx": {"ND": [NDC["b"]]}},
            **{name: {"px": {"C4": [code]}} for name, code in CPT.items()},
            "outcome": {"dx": {"09": ["995.1"], "10": ["T78.3*"]}, "settings": ["IP", "ED"]},
            "diabetes": {"dx": {"09": ["249-250"]}},
        },
        "cohort": {
            **arms,
            "outcome": "outcome",
            "enrollment": {"days_before": 30, "max_gap_days": 10},
            "washout_days": 40,
            "age": {"min": 12, "max": 14, "unit": "months"} if vaccine else {"min": 18, "max": 64},
            "exclude": [{"codes": "outcome", "window": [-30, 0]}],
        },
        "follow_up": {"window": [7, 10]},
        "covariates": {
            "age": {},
            "sex": {},
            "year": {"categorical": True},
            "diabetes": {"codes": "diabetes"},
            "ever_diabetes": {"codes": "diabetes", "window": [None, 0]},
            "acute": {"encounters": ["ED", "IP"], "window": [-200, -1]},
            "charlson": {"score": "charlson", "window": [-31, -1]},
        },
        "looks": {"days": [300], "max_sample_size": 1000},
        "analyses": {"crude": {"method": "gee"}},
    } | changes


def _days(first: date, last: date) -> list[date]:
    return [first + n * DAY for n in range((last - first).days + 1)]


def _enrolled_days(person: Person, cutoff: date, max_gap: int) -> set[date]:
    days = sorted(
        {
            d
            for first, last, drug in person.spans
            if drug == "Y"
            for d in _days(first, min(last, cutoff))
        }
    )
    gaps = [_days(a + DAY, b - DAY) for a, b in pairwise(days) if (b - a).days > 1]
    return set(days).union(*(gap for gap in gaps if len(gap) <= max_gap))


def _records(person: Person, vaccine: bool) -> dict[int, dict[date, int]]:
    """Arm -> day -> supply."""
    records: dict[int, dict[date, int]] = {0: {}, 1: {}}
    if vaccine:
        for day, _ in person.shots:
            given = {product for when, product in person.shots if when == day}
            records[1] |= {day: 1} if "mmrv" in given else {}
            records[0] |= {day: 1} if {"mmr", "varicella"} <= given else {}
        return records
    standing = list(person.fills)
    for day, product, supply in person.fills:
        if supply < 0 and (day, product, -supply) in standing:
            standing.remove((day, product, -supply))
    for day, product, supply in standing:
        if product != "other" and supply > 0:
            arm = records[int(product != "b")]
            arm[day] = arm.get(day, 0) + supply
    return records


def _months(birth: date, day: date) -> int:
    months = 0
    reached = (day.year, day.month - 1, day.day)
    while (*divmod(birth.year * 12 + birth.month + months, 12), birth.day) <= reached:
        months += 1
    return months


def expected_row(person: Person, study: dict, cutoff: date) -> tuple[int, tuple | None]:
    """The number of rules that the person passes, and their row of the cohort if they are in it."""
    rules = study["cohort"]
    follow_up = study["follow_up"]
    vaccine = rules["exposed"] == "mmrv"
    enrolled = _enrolled_days(person, cutoff, rules["enrollment"]["max_gap_days"])
    records = {
        arm: {d: s for d, s in own.items() if d <= cutoff}
        for arm, own in _records(person, vaccine).items()
    }
    either = sorted(records[0].keys() | records[1].keys())
    outcomes = sorted(
        d
        for d, setting, *code in person.diagnoses
        if tuple(code) in DIAGNOSES[:2] and setting != "AV"
    )

    def claims(codes: list[str], first: int, last: int, day: date) -> bool:
        return any(
            code in codes and first <= (when - day).days <= last
            for when, _, _, code in person.diagnoses
        )

    def age(day: date) -> int | None:
        return person.birth and _months(person.birth, day) // (1 if vaccine else 12)

    def passed(day: date) -> int:
        tests = [
            day >= START,
            not any(1 <= (day - earlier).days <= rules["washout_days"] for earlier in either),
            (day in records[0]) != (day in records[1]),
            set(_days(day - rules["enrollment"]["days_before"] * DAY, day)) <= enrolled,
            age(day) is not None and rules["age"]["min"] <= age(day) <= rules["age"]["max"],
            not any(-30 <= (when - day).days <= 0 for when in outcomes),
            *([claims(["25000", "25040"], -200, 0, day)] if "require" in rules else []),
        ]
        return 1 + [*tests, False].index(False)

    every_rule = 7 + ("require" in rules)
    entry = next((day for day in either if passed(day) == every_rule), None)
    if entry is None:
        products = [d for d, _ in person.shots] if vaccine else either
        since = START - rules["washout_days"] * DAY
        return max(map(passed, either), default=0) if any(d >= START for d in either) else int(
            bool(enrolled) or any(since <= d <= cutoff for d in products)
        ), None
    arm = int(entry in records[1])
    death = person.death if person.death and person.death <= cutoff else None
    if "window" in follow_up:
        first, last = (entry + days * DAY for days in follow_up["window"])
        if last > cutoff:
            return every_rule, None
        if (death and death < entry) or not (
            set(_days(entry, last)) <= enrolled or (death and death < last)
        ):
            return every_rule + 1, None
        every_rule += 1
    else:
        first = entry + DAY
        last = entry
        while last + DAY in enrolled:
            last += DAY
        last = min(
            [
                last,
                *filter(
                    None, [death, follow_up.get("max_days") and entry + follow_up["max_days"] * DAY]
                ),
            ]
        )
        if treated := follow_up.get("on_treatment"):
            cover = entry + records[arm][entry] * DAY
            for day in sorted(d for d in records[arm] if d > entry):
                if (day - cover).days > treated["gap_days"]:
                    break
                cover = max(day, cover) + records[arm][day] * DAY
            last = min(
                [
                    last,
                    cover + treated["extension_days"] * DAY,
                    *(d for d in records[1 - arm] if d > entry),
                ]
            )
        if last <= entry:
            return every_rule, None
    event = next((day for day in outcomes if first <= day <= last), None)
    diabetes = 2 if claims(["25040"], -31, -1, entry) else int(claims(["25000"], -31, -1, entry))
    acute = {
        name
        for day, setting, name in person.encounters
        if setting != "AV" and -200 <= (day - entry).days <= -1
    }
    return every_rule + 1, (
        person.id,
        entry,
        arm,
        int(event is not None),
        ((event or last) - entry).days,
        age(entry),
        person.sex or None,
        str(entry.year),
        int(claims(["25000", "25040"], -30, -1, entry)),
        int(claims(["25000", "25040"], -9999, 0, entry)),
        len(acute),
        diabetes + claims(["I214"], -31, -1, entry),
    )
