"""Risk and uptake that change with the calendar, weekly looks, and when information accrues."""

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import brentq
from scipy.special import expit, ndtri
from scipy.stats import multivariate_normal, qmc

from sentinel_spark import InputError, analyze
from tests.invented import (
    START,
    SURVIVAL,
    WINDOW,
    from_counts,
    last_tables,
    make_cohort,
    make_study,
)

EXACT = {"boundary": {"kind": "exact"}}


def calendar_cohort(people, uptake, risk):
    """No true effect. `uptake` and `risk` depend on the year's fraction at entry, and on frailty.

    Evenly spread points stand for random ones, so that a statistic shows bias and little chance.
    """
    entry, quantile, arm, outcome, onset = qmc.Halton(5, seed=0).random(people).T
    day = (365 * entry).astype(int)
    frailty = ndtri(quantile)
    event = outcome < risk(day / 365, frailty)
    return pd.DataFrame(
        {
            "entry_date": START + pd.to_timedelta(day, "D"),
            "exposed": arm < expit(uptake(day / 365, frailty)),
            "event": event,
            "follow_up_days": np.where(event, 1 + (14 * onset).astype(int), 14),
            "frailty": frailty,
        }
    )


RISING = calendar_cohort(12_000, lambda year, _: 4 * year - 2, lambda year, _: 0.02 * 6**year)


def verdicts(tables, diagnostic):
    rows = tables["diagnostics"].query("diagnostic == @diagnostic")
    return {(row.analysis, row.subject): row.verdict for row in rows.itertuples()}


def test_every_score_knows_when_people_entered():
    analyses = {
        "blind": {"method": "cox"},
        "cox_strata": {"method": "cox", "stratify": "ps"},
        "cox_splines": {"method": "cox", "adjust": "ps_splines"},
        "site_meta": {"method": "site_meta", "adjust": "ps_linear"},
        "matched": {"method": "matched", "ratio": 1},
        "stratified": {"method": "stratified"},
        "tilted": {"method": "cox"} | EXACT,
        "hypergeometric": {"method": "cox", "boundary": {"kind": "exact", "strata": 20}},
    }
    tables = last_tables(make_study(analyses, SURVIVAL, covariates={"frailty": {}}), RISING)
    statistic = tables["look_results"].set_index("analysis")["statistic"]
    assert statistic["blind"] > 5
    assert statistic.drop("blind").abs().max() < 1
    warned = {
        key
        for key, verdict in verdicts(tables, "entry_time_difference").items()
        if verdict == "warn"
    }
    assert warned == {("blind", "none"), ("tilted", "none"), ("hypergeometric", "none")}

    week = ((RISING["entry_date"] - START).dt.days // 7).groupby(RISING["exposed"])
    lag = (
        tables["balance"]
        .query("analysis == 'blind' and covariate == '(entry week)'")["std_difference"]
        .item()
    )
    assert lag == pytest.approx(week.mean().diff().iloc[1] / week.var(ddof=0).mean() ** 0.5)


def test_a_pooled_score_knows_the_entry_look():
    analyses = {"a": {"method": "cox", "stratify": "ps", "ps": "pooled"}}
    study = make_study(analyses, SURVIVAL, range(40, 401, 40), covariates={})
    assert abs(analyze(study, RISING)["statistic"].iloc[-1]) < 1


@pytest.mark.parametrize("follow_up", [WINDOW, SURVIVAL])
def test_the_tilt_follows_channeling_that_drifts(follow_up):
    cohort = calendar_cohort(
        20_000, lambda year, frailty: (2 * year - 1) * frailty, lambda _, f: expit(f - 3)
    )
    analyses = {
        "tilted": {"method": "gee"} | EXACT,
        "fixed": {"method": "gee", "boundary": {"kind": "exact", "strata": 10}},
    }
    study = make_study(analyses, follow_up, [200, 400], covariates={"frailty": {}})
    z = analyze(study, cohort).set_index(["analysis", "look"])["statistic"]
    assert z["fixed", 2] > 2
    assert z["tilted"].abs().max() < 1


@pytest.mark.parametrize("method", ["gee", "stratified"])
def test_weekly_looks_keep_the_information_and_remove_the_confounding(method):
    """About eight people enter each week, and the crude odds ratio is above 2."""
    cohort = calendar_cohort(
        400, lambda _, frailty: 1.5 * frailty, lambda _, frailty: expit(1.5 * frailty - 1)
    )
    weekly, once = (
        last_tables(
            make_study({"a": {"method": method} | EXACT}, days=days, covariates={"frailty": {}}),
            cohort,
        )
        for days in (range(28, 386, 7), [385])
    )
    row = weekly["look_results"].iloc[0]
    assert abs(row["statistic"]) < 1
    assert row["ci_low"] < 1 < row["ci_high"]
    detectable = [
        t["diagnostics"].set_index("diagnostic").at["minimum_detectable_ratio", "value"]
        for t in (weekly, once)
    ]
    assert np.log(detectable[0]) < 1.3 * np.log(detectable[1])


def test_a_test_without_information_says_so():
    """Many events, but no site has both arms."""
    cohort = from_counts([("a", 1, 1, 50), ("a", 1, 0, 500), ("b", 0, 1, 50), ("b", 0, 0, 500)])
    study = make_study({"a": {"method": "gee"} | EXACT, "b": {"method": "gee"}}, covariates={})
    tables = last_tables(study, cohort)
    rows = tables["diagnostics"].query("diagnostic == 'minimum_detectable_ratio'")
    assert rows["value"].isna().all()
    assert rows["message"].str.contains("no information").tolist() == [True, True]


def early_entrants():
    cohort = make_cohort(2000, survival=True, risk=0.1)
    return cohort.assign(
        entry_date=START + pd.to_timedelta(np.where(cohort.index % 10, cohort.index % 20, 100), "D")
    )


def test_looks_at_time_to_event_are_correlated_by_their_events():
    study = make_study(
        {"a": {"method": "cox", "boundary": {"kind": "lan_demets"}}}, SURVIVAL, [30, 300], 4000
    )
    first, second = analyze(study, early_entrants()).itertuples()
    events = [row.events_exposed + row.events_comparator for row in (first, second)]
    joint = multivariate_normal(cov=[[1, r := (events[0] / events[1]) ** 0.5], [r, 1]])
    expected = brentq(lambda z: joint.cdf([first.boundary, z]) - 0.95, 1, 4)
    assert first.information_fraction == 0.45
    assert second.boundary == pytest.approx(expected, abs=1e-4)


def test_a_look_without_new_events_spends_nothing():
    cohort = early_entrants().eval("event = event * (follow_up_days < 10)")
    study = make_study(
        {"a": {"method": "cox", "boundary": {"kind": "lan_demets"}}}, SURVIVAL, [30, 101, 300], 4000
    )
    results = analyze(study, cohort.assign(event=cohort["event"] * (cohort.index % 10 > 0)))
    assert results["status"].tolist() == ["ok", "no_new_events", "ok"]
    assert results["alpha_spent"].tolist() == pytest.approx(
        [results["alpha_spent"][0]] * 2 + [0.05]
    )


@pytest.mark.parametrize("kind", ["exact", "lan_demets", "permutation"])
def test_information_in_events(kind):
    analyses = {
        "a": {
            "method": "cox",
            "boundary": {"kind": kind, "permutations": 200, "shape": "obrien_fleming"},
        }
    }
    study = make_study(
        analyses, SURVIVAL, [1, 30, 90, 150, 300], None, {}, looks={"max_events": 120}
    )
    cohort = early_entrants()
    cohort.loc[:1, ["entry_date", "exposed"]] = [[START, 0], [START, 1]]
    results = analyze(study, cohort)
    events = results["events_exposed"] + results["events_comparator"]
    assert results["information_fraction"].tolist() == pytest.approx(
        (events / 120).clip(upper=1).tolist()
    )
    assert (results["last_look"] == (events >= 120)).all()
    assert 2 < len(results) < 5


def test_a_poisson_test_cannot_be_paced_by_its_own_count():
    with pytest.raises(InputError, match="cannot also set its pace"):
        make_study({"a": {"method": "maxsprt", "rates": 0.1} | EXACT}, looks={"max_events": 50})


@pytest.mark.parametrize(
    ("size", "days", "verdict"),
    [(1800, [30, 400], "warn"), (10**5, [30, 400], "pass"), (10**5, [30], "warn")],
)
def test_a_study_that_ends_with_follow_up_to_come_warns(size, days, verdict):
    cohort = early_entrants().assign(follow_up_days=200)
    tables = last_tables(make_study({"a": {"method": "cox"}}, SURVIVAL, days, size), cohort)
    row = tables["diagnostics"].set_index("diagnostic").loc["follow_up_to_come"]
    seen = 30 - (cohort["entry_date"] - START).dt.days
    assert row["verdict"] == verdict
    assert row["value"] == pytest.approx(
        1 - seen[seen > 0].mean() / 200 if verdict == "warn" else 0, abs=1e-5
    )


@pytest.mark.parametrize("first_day", [0, 8])
def test_the_first_day_at_risk_only_moves_the_clock(first_day):
    analyses = {
        "gee": {"method": "gee"} | EXACT,
        "cox": {"method": "cox", "boundary": {"kind": "permutation", "permutations": 100}},
    }
    cohort = make_cohort(600, survival=True, risk=0.2)
    shift = first_day - 1
    moved = make_study(
        analyses, {"max_days": 100 + shift, "first_day": first_day}, [200 + shift, 400 + shift], 600
    )
    found = analyze(moved, cohort.assign(follow_up_days=cohort["follow_up_days"] + shift))
    expected = analyze(make_study(analyses, {"max_days": 100}, [200, 400], 600), cohort)
    pd.testing.assert_frame_equal(
        found.drop(columns="cutoff_date"), expected.drop(columns="cutoff_date")
    )
