from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy.stats import binom, poisson
from statsmodels.stats.rates import confint_poisson

from sentinel_spark import InputError, analyze
from sentinel_spark.methods import methods_of
from sentinel_spark.methods.maxsprt import Expected, PoissonParts
from sentinel_spark.sequential.look import Look
from sentinel_spark.sequential.state import AnalysisState
from sentinel_spark.stats.cells import Totals
from sentinel_spark.stats.estimate import Counts, Estimate
from tests.invented import (
    SURVIVAL,
    WINDOW,
    from_counts,
    last_tables,
    make_cohort,
    make_study,
    with_age_group,
)
from tests.methods.history import HISTORICAL, with_history

TESTED = {"method": "maxsprt", "boundary": {"kind": "exact"}}


def test_given_rates_give_the_exact_poisson_answer():
    cohort = make_cohort(1000)
    rates = [
        {"where": {"ill": 1}, "rate": 0.08},
        {"where": {"ill": 0, "site": "east"}, "rate": 0.02},
        {"where": {"ill": 0, "site": ["north", "south"]}, "rate": 0.03},
    ]
    row = analyze(make_study({"a": TESTED | {"rates": rates}}), cohort).iloc[0]
    exposed = cohort.query("exposed == 1")
    expected = np.select([exposed["ill"] == 1, exposed["site"] == "east"], [0.08, 0.02], 0.03).sum()
    seen = exposed["event"].sum()
    assert row["estimate"] == pytest.approx(seen / expected)
    assert [row["ci_low"], row["ci_high"]] == pytest.approx(
        confint_poisson(seen, expected, method="exact-c")
    )
    assert row["statistic"] ** 2 / 2 == pytest.approx(
        poisson.logpmf(seen, seen) - poisson.logpmf(seen, expected)
    )
    assert row["p_value"] == pytest.approx(poisson.sf(seen - 1, expected))
    assert row["alpha_spent"] == pytest.approx(poisson.sf(poisson.isf(0.05, expected), expected))
    assert row["signal"] == (row["p_value"] <= 0.05) == (row["statistic"] > row["boundary"])


@pytest.mark.parametrize(
    ("rates", "fault"),
    [
        (
            [{"where": {"sex": "F"}, "rate": 0.1}],
            "no rate for the exposed people at site east whose sex is `M`",
        ),
        (
            [{"where": {"sex": "F"}, "rate": 0.1}, {"rate": 0.2}],
            "more than one rate .* whose sex is `F`",
        ),
    ],
)
def test_each_exposed_person_needs_exactly_one_rate(rates, fault):
    with pytest.raises(InputError, match=fault):
        analyze(make_study({"a": TESTED | {"rates": rates}}), make_cohort(300))


@pytest.mark.parametrize("survival", [False, True])
def test_historical_rates_are_a_poisson_regression_on_each_sites_earlier_comparators(survival):
    cohort, past = (with_age_group(make_cohort(n, 2, 0.1, survival, seed=n)) for n in (500, 9000))
    study = make_study(
        {"a": TESTED | {"historical": HISTORICAL}},
        {"max_days": None} if survival else WINDOW,
        [700],
    )
    tables = last_tables(study, with_history(cohort, past))
    row = tables["look_results"].iloc[0]
    expected = 0
    variance = 0
    for site, now in cohort.query("exposed == 1").groupby("site"):
        then = past[(past["exposed"] == 0) & (past["site"] == site)]
        days = np.sort(then.query("event == 1")["follow_up_days"])
        count = min(len(days) // 5, 25) if survival else 1
        cuts = sorted(
            {days[step * len(days) // count - 1] for step in range(1, count)} - {days[-1]}
        )
        now, then = (split(rows, [0, *cuts, np.inf]) for rows in (now, then))
        model = "event ~ C(age_group) + sex + ill + C(interval)"
        regression = smf.glm(model, then, family=sm.families.Poisson(), exposure=then["days"])
        fit = regression.fit(tol=1e-12)

        each = fit.predict(now, exposure=now["days"])
        columns = pd.concat([then, now], ignore_index=True)
        slope = each.to_numpy() @ smf.ols(model, columns).exog[len(then) :]
        expected += each.sum()
        variance += slope @ fit.cov_params() @ slope
    assert row["events_exposed"] / row["estimate"] == pytest.approx(expected)
    assert row["measure"] == ("rate_ratio" if survival else "risk_ratio")
    noise = tables["diagnostics"].set_index("diagnostic").loc["historical_noise"]
    assert noise["value"] == pytest.approx(variance / expected, rel=1e-5)
    assert (
        (noise["verdict"] == "warn")
        == (variance / expected > 0.05)
        == ("too few events" in (row["note"] or ""))
    )


def split(rows, edges):
    """A row for each person and interval of follow-up that they reach."""
    time = rows["follow_up_days"]
    pieces = (
        rows.assign(
            interval=index, days=time.clip(upper=end) - start, event=rows["event"] * (time <= end)
        )
        for index, (start, end) in enumerate(pairwise(edges))
    )
    return pd.concat(pieces, ignore_index=True).query("days > 0")


def test_a_falling_hazard_does_not_pass_for_an_effect_at_an_early_look():
    """By day 60 the exposed have had only their first weeks, at several times the year's rate."""

    def weibull(people, seed):
        onset = np.ceil(365 * (np.random.default_rng(seed).exponential(size=people) / 0.3) ** 2)
        rows = make_cohort(people, seed=seed).assign(site="one")
        return rows.assign(event=(onset <= 365).astype(int), follow_up_days=np.minimum(onset, 365))

    study = make_study(
        {"a": TESTED | {"historical": HISTORICAL}}, {"max_days": 365}, [60], covariates={}
    )
    row = analyze(study, with_history(weibull(30_000, 1), weibull(30_000, 2))).iloc[0]
    assert row["events_exposed"] > 100
    assert row["ci_low"] < 1 < row["ci_high"]


def test_people_without_a_historical_rate_are_left_out_and_a_short_history_is_noted():
    cohort = make_cohort(2000)
    past = make_cohort(2000, risk=0.1, seed=1).query("site != 'east' and age < 65")
    past["event"] *= past["sex"] == "F"
    study = make_study({"a": TESTED | {"historical": HISTORICAL}})
    row = analyze(study, with_history(cohort, past)).iloc[0]
    assert row["n_exposed"] == len(
        cohort.query("exposed == 1 and site != 'east' and age < 65 and sex == 'F'")
    )
    assert "too few events" in row["note"]
    nothing = analyze(make_study({"a": TESTED | {"historical": HISTORICAL}}), cohort).iloc[0]
    assert nothing["status"] == "no_historical_events"
    assert pd.isna(nothing["boundary"])


def test_no_events_give_an_upper_limit_and_can_signal_too_few():
    analyses = {side: TESTED | {"rates": 0.001, "direction": side} for side in ("lower", "upper")}
    results = analyze(make_study(analyses, SURVIVAL), make_cohort(1000).assign(event=0))
    expected = 0.001 * results["person_days_exposed"][0]
    assert results["ci_high"].tolist() == pytest.approx([-np.log(0.025) / expected] * 2)
    assert results["signal"].tolist() == [True, False]
    assert np.sign(results["boundary"]).tolist() == [-1, 1]
    assert (results["status"] == "no_events_exposed").all()
    assert results["estimate"].isna().all()


def test_a_site_that_is_absent_or_shrinks_stays_at_its_last_counts():
    method = methods_of(make_study({"a": TESTED | {"rates": 0.1}}))["a"]
    looks = {1: [("a", 3, 2.0), ("b", 1, 1.0), ("c", 0, 1.0)], 2: [("a", 1, 1.5), ("c", 4, 3.0)]}
    past = AnalysisState()
    for number, rows in looks.items():
        expected = pd.DataFrame(rows, columns=["site", "events_exposed", "expected"])
        parts = PoissonParts(Expected.from_frame(expected), Totals.of_rows([]))
        look = Look(number, 0.5, False, {3: 2.0}, (), 1)
        decision = method.test(parts, None, Estimate(Counts()), look, past)
        past = AnalysisState(decision.state)
    assert decision.statistic**2 / 2 == pytest.approx(8 * np.log(8 / 6) - 2)


def test_matched_sets_give_the_binomial_test():
    """Each site is a set of one exposed and three comparators. No events, or all, say nothing."""
    kinds = [(1, 0)] * 9 + [(0, 1)] * 8 + [(0, 0), (1, 3)]
    rows = [
        (f"s{index}", *row)
        for index, (own, others) in enumerate(kinds)
        for row in ((1, own, 1), (0, 1, others), (0, 0, 3 - others))
    ]
    analyses = {
        "a": TESTED | {"model": "binomial"},
        "b": {"method": "maxsprt", "model": "binomial"},
    }
    results = analyze(make_study(analyses, covariates={}), from_counts(rows))
    ratio = binom.logpmf(9, 17, 9 / 17) - binom.logpmf(9, 17, 0.25)
    assert results["statistic"].tolist() == pytest.approx([(2 * ratio) ** 0.5] * 2)
    assert results["estimate"][0] == pytest.approx(3 * 9 / 8)
    assert results["signal"][0]
    assert results["p_value"][0] == pytest.approx(binom.sf(8, 17, 0.25))


def test_the_binomial_test_counts_each_event_once_over_the_looks():
    analyses = {
        "a": TESTED | {"model": "binomial"},
        "b": {"method": "maxsprt", "model": "binomial"},
    }
    study = make_study(analyses, days=[130, 260, 400], size=3000)
    results = analyze(study, make_cohort(effect=2.5))
    assert results["statistic"][:3].tolist() == pytest.approx(results["statistic"][3:].tolist())
    assert results["signal"].sum() == 1
    assert results["status"][2] == "after_signal"
