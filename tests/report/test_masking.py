"""Attacks on the masked page, from its own numbers."""

import re
from itertools import product

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import LinearConstraint, milp

from sentinel_spark.report.page import render
from tests.invented import START, SURVIVAL, WINDOW, from_counts, make_study
from tests.report.reading import Page, with_variables
from tests.report.stored import make_tables

DAYS = (100, 200, 300)
GEE = {"a": {"method": "gee", "boundary": {"kind": "lan_demets"}}}
KINDS = pd.DataFrame(
    product([1, 2, 3], ["x", "y"], [0, 1], [0, 1], ["F", "M"]),
    columns=["look", "site", "exposed", "event", "sex"],
)
"""Every kind of person. The attacker's unknowns are the numbers of each."""


def cohort_of(sizes):
    people = KINDS.loc[KINDS.index.repeat(sizes)].reset_index(drop=True)
    return people.assign(
        entry_date=START + pd.to_timedelta(100 * people.pop("look") - 50, "D"), follow_up_days=14
    )


def kinds(through=3, **values):
    chosen = KINDS["look"] <= through
    for column, value in values.items():
        chosen &= KINDS[column] == value
    return chosen.to_numpy(float)


def readings(page):
    """Each count on the page, as the kinds of people whom it counts and its text."""

    def level(variable, name):
        return {} if variable == "Total" else {variable.lower(): name}

    for what, who in product(("people", "events"), ("everyone", "exposed")):
        only = {"event": 1} if what == "events" else {}
        if who == "exposed":
            only["exposed"] = 1
        for variable, name, *texts in with_variables(page.tables["by-look", f"{what}-{who}"]):
            for look, text in enumerate(texts, 1):
                yield kinds(look, **only, **level(variable, name)), text
    for variable, name, *texts in with_variables(page.tables["cohort", "demographics"]):
        for arm, text in zip(({"exposed": 1}, {"exposed": 0}, {}), texts, strict=True):
            yield kinds(**arm, **level(variable, name)), text
    for name in ("counts", "sites"):
        headings, *rows = page.tables["analysis-1", name]
        starts = [place for place, heading in enumerate(headings) if heading == "People"]
        for row in rows:
            if name == "counts":
                where = {"through": int(row[0])}
            else:
                where = {} if row[0] == "Combined" else {"site": row[0]}
            for arm, place in zip((1, 0), starts, strict=True):
                yield kinds(exposed=arm, **where), row[place]
                yield kinds(exposed=arm, event=1, **where), row[place + 1]
    yield from zip(
        (kinds(), kinds(site="x"), kinds(site="y")),
        page.tables["cohort", "attrition"][-1][1:],
        strict=True,
    )


def recovered(counted, limits, sizes):
    """How many counts from 1 to 10 have one whole value that fits the page, and how many there are.

    They include what the page does not show: the other arm, people without an event, and the growth
    between looks.
    """
    found = np.unique(counted, axis=0)
    parts = [whole - part for whole, part in product(found, found) if (whole >= part).all()]
    targets = np.array(
        [row for row in np.unique([*found, *parts], axis=0) if 1 <= row @ sizes <= 10]
    )
    known = LinearConstraint(counted, *np.transpose(limits))
    true = counted @ sizes
    assert (known.lb <= true).all() and (true <= known.ub).all(), "the page is wrong"
    uncertain = np.zeros(len(targets), bool)
    for place, sign in product(range(len(targets)), (1, -1)):
        if not uncertain[place]:
            fit = milp(sign * targets[place], constraints=known, integrality=np.ones(len(KINDS)))
            other = fit.x.round()
            uncertain |= targets @ other != targets @ sizes
    return int((~uncertain).sum()), len(targets)


def first_numbers(text):
    return [int(number) for number in re.findall(r"\d+", text.partition(" ")[0].replace(",", ""))]


def random_sizes(seed, without_event, with_event):
    return np.random.default_rng(seed).poisson(np.where(KINDS["event"], with_event, without_event))


@pytest.mark.parametrize(
    "sizes", [random_sizes(1, 60, 1), random_sizes(2, 3, 2), random_sizes(3, 40, 5)]
)
def test_integer_programming_recovers_no_small_count(sizes):
    stored = make_tables(make_study(GEE, days=DAYS, covariates={"sex": {}}), cohort_of(sizes))
    counted, texts = zip(*readings(Page(render(stored, mask=True))), strict=True)
    assert all(re.fullmatch("[0-9,]+\N{EN DASH}[0-9,]+", text) for text in texts)
    pinned, small = recovered(np.array(counted), [first_numbers(text) for text in texts], sizes)
    assert small > 10
    assert pinned == 0


def test_the_same_attack_defeats_a_page_that_only_blanks_small_counts():
    sizes = random_sizes(3, 40, 5)
    stored = make_tables(make_study(GEE, days=DAYS, covariates={"sex": {}}), cohort_of(sizes))
    counted, texts = zip(*readings(Page(render(stored))), strict=True)
    limits = [
        (1, 10) if 1 <= count <= 10 else (count, count)
        for count in (first_numbers(text)[0] for text in texts)
    ]
    pinned, small = recovered(np.array(counted), limits, sizes)
    assert pinned > small / 2


@pytest.mark.parametrize("follow_up", [WINDOW, SURVIVAL])
def test_cohorts_that_differ_only_in_small_counts_give_the_same_bytes(follow_up):
    """So nothing else holds them: no risk, plot, text alternative, diagnostic or number at risk."""
    boundaries = {
        "a": {"kind": "exact"},
        "b": {"kind": "permutation", "permutations": 200, "alpha": 0.01},
    }
    analyses = {
        name: {"method": "gee", "boundary": boundary} for name, boundary in boundaries.items()
    }
    study = make_study(analyses, follow_up, days=(100, 200), covariates={"sex": {}})

    def page(exposed_events, comparator_events, late, rare):
        rows = [("x", 1, 1, exposed_events), ("x", 1, 0, 306 - exposed_events)]
        rows += [("x", 0, 1, comparator_events), ("x", 0, 0, 306 - comparator_events)]
        cohort = pd.concat(
            [from_counts(rows), from_counts([("x", 1, 0, late), ("x", 0, 0, late)], 120)]
        )
        cohort = cohort.reset_index(drop=True).assign(sex="F")
        cohort.loc[[*range(20, 20 + rare), *range(400, 400 + rare)], "sex"] = "U"
        cohort.loc[cohort["event"] == 1, "follow_up_days"] = 5
        return render(make_tables(study, cohort), mask=True)

    first = page(2, 3, late=1, rare=1)
    assert first == page(3, 4, late=2, rare=2)
    assert first != page(12, 3, late=1, rare=1)


def test_estimates_stay_only_where_counts_and_their_differences_are_large():
    def arms(site, exposed_events, comparator_events, day):
        rows = [
            (site, 1, 1, exposed_events),
            (site, 1, 0, 400),
            (site, 0, 1, comparator_events),
            (site, 0, 0, 400),
        ]
        return from_counts(rows, day)

    batches = [
        ("big", 4, 30, 0),
        ("big", 30, 30, 100),
        ("big", 40, 40, 200),
        ("middle", 25, 25, 200),
    ]
    cohort = pd.concat(
        [arms(*batch) for batch in (*batches, ("small", 3, 30, 300))], ignore_index=True
    )
    stored = make_tables(make_study(GEE, days=(50, 150, 250, 350), covariates={}), cohort)
    plain = Page(render(stored))
    hidden = Page(render(stored, mask=True))

    def estimates(page, name):
        headings, *rows = page.tables["analysis-1", name]
        place = next(
            place for place, heading in enumerate(headings) if heading.startswith("Odds ratio")
        )
        return {row[0]: row[place] for row in rows}

    # Look 1 has 4 exposed events, and look 3 is 3 short of look 4.
    # Showing `middle` would leave `small` alone.
    assert estimates(hidden, "tests") == estimates(plain, "tests") | dict.fromkeys("13", "withheld")
    withheld = dict.fromkeys(["small", "middle"], "withheld")
    assert estimates(hidden, "sites") == estimates(plain, "sites") | withheld
