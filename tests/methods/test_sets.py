"""Matching and stratification against R 4.2, MatchIt 4.5.1 and survival 3.5-3.

fixtures/sets/expected.R has the calls.
"""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy.optimize import minimize
from scipy.special import logit
from scipy.stats import chi2, nchypergeom_fisher
from scipy.stats.contingency import odds_ratio

from sentinel_spark import analyze
from sentinel_spark.adjustment.quantile_strata import quantile_strata
from sentinel_spark.adjustment.site_scores import SiteScores
from sentinel_spark.inputs.cohort_file import prepare_cohort
from sentinel_spark.look.in_memory import looks_in_memory
from sentinel_spark.look.tables import look_tables
from sentinel_spark.methods import methods_of
from sentinel_spark.methods.base import SiteLook
from sentinel_spark.stats.cells import DAYS, STRATUM, Cells
from sentinel_spark.stats.glm import RIDGE, fit_ridge
from tests.invented import SURVIVAL, WINDOW, from_counts, make_cohort, make_study
from tests.methods.history import HISTORICAL, with_history

FIXTURES = Path(__file__).parent.parent / "fixtures" / "sets"
COHORT = pd.read_csv(FIXTURES / "cohort.csv")
EXPECTED = pd.read_csv(FIXTURES / "expected.csv").set_index("model")
LINEAR = {"age": {}, "sex": {}, "ill": {}}
MATCHED = {"method": "matched"}
FIFTHS = {"method": "stratified", "strata": 5}
RISK = {"score": "disease_risk"}
MODELS = {
    "matched": (MATCHED, WINDOW, [600]),
    "matched_pairs": (MATCHED | {"ratio": 1, "caliper": 0.05}, WINDOW, [600]),
    "matched_exact": (MATCHED | {"ratio": 2, "caliper": 0.02, "exact": "sex"}, WINDOW, [600]),
    "matched_risk": (MATCHED | RISK | {"ratio": 2}, WINDOW, [600]),
    "matched_two_looks": (MATCHED | {"ratio": 2}, WINDOW, [200, 600]),
    "matched_survival": (MATCHED, SURVIVAL, [600]),
    "matched_risk_survival": (MATCHED | RISK | {"ratio": 2, "caliper": 0.01}, SURVIVAL, [600]),
    "stratified": (FIFTHS, WINDOW, [600]),
    "stratified_risk": (FIFTHS | RISK, WINDOW, [600]),
    "stratified_cumulative": (FIFTHS, WINDOW, [200, 600]),
    "stratified_lookwise": (FIFTHS | {"estimation": "lookwise"}, WINDOW, [200, 600]),
    "stratified_survival": (FIFTHS, SURVIVAL, [600]),
}


@pytest.mark.parametrize("model", MODELS)
def test_each_model_agrees_with_r(model):
    analysis, follow_up, days = MODELS[model]
    cohort = COHORT if follow_up is SURVIVAL else COHORT.assign(follow_up_days=14)
    row = analyze(make_study({"a": analysis}, follow_up, days, covariates=LINEAR), cohort).iloc[-1]
    assert (row["status"], row["note"]) == ("ok", None)
    assert row[EXPECTED.columns].tolist() == pytest.approx(EXPECTED.loc[model].tolist(), rel=1e-6)


def test_one_large_stratum_gives_fishers_conditional_odds_ratio():
    cohort = from_counts([("a", 1, 1, 700), ("a", 1, 0, 4000), ("a", 0, 1, 900), ("a", 0, 0, 9000)])
    row = analyze(make_study({"a": {"method": "stratified"}}, covariates={}), cohort).iloc[0]
    assert row["estimate"] == pytest.approx(odds_ratio([[700, 4000], [900, 9000]]).statistic)
    assert [row["risk_exposed"], row["risk_comparator"]] == pytest.approx([700 / 4700, 900 / 9900])


def test_the_one_sided_limit_is_where_the_conditional_likelihood_has_fallen():
    cohort = from_counts([("a", 1, 1, 4), ("a", 1, 0, 96), ("a", 0, 0, 150)])
    limit = analyze(make_study({"a": {"method": "stratified"}}, covariates={}), cohort)["ci_low"][0]
    assert -2 * nchypergeom_fisher.logpmf(4, 250, 100, 4, limit) == pytest.approx(chi2.ppf(0.95, 1))


def test_a_historical_score_is_fitted_on_the_earlier_cohort_alone():
    """There the risk falls with age, so the earlier fit's strata are not this cohort's."""
    cohort = COHORT.assign(site="one", follow_up_days=14)
    past = make_cohort(2000, effect=3, risk=0.1, seed=3).assign(
        site="one", age=lambda rows: 115 - rows["age"]
    )
    study = make_study({"a": FIFTHS | RISK | {"historical": HISTORICAL}}, covariates=LINEAR)
    row = analyze(study, with_history(cohort, past)).iloc[0]
    score = (
        smf.logit("event ~ age + sex + ill + exposed", past)
        .fit(disp=0)
        .predict(cohort.assign(exposed=0))
    )
    fifths = quantile_strata(logit(score.to_numpy()), np.ones(len(score)), 5)
    by_hand = cohort.assign(site=fifths.astype(str), entry_date="2020-01-01")
    expected = analyze(make_study({"a": {"method": "stratified"}}, covariates={}), by_hand).iloc[0]
    columns = ["n_exposed", "estimate", "std_error"]
    assert row[columns].tolist() == pytest.approx(expected[columns].tolist())


def test_tied_scores_break_by_the_seed_and_never_by_row_order_or_other_analyses():
    cohort = make_cohort(1500)
    matched = {"a": MATCHED | {"ratio": 1, "boundary": {"kind": "exact"}}}
    results = analyze(make_study(matched, days=[200, 400]), cohort)
    beside = make_study(matched | {"b": FIFTHS | RISK}, days=[200, 400])
    pd.testing.assert_frame_equal(
        results, analyze(beside, cohort.sample(frac=1, random_state=0))[:2], check_exact=True
    )
    assert (
        analyze(make_study(matched, days=[200, 400], seed=2), cohort)["estimate"][1]
        != results["estimate"][1]
    )


def test_who_is_matched_owes_nothing_to_their_outcome():
    cohort = make_cohort(1500)
    study = make_study({"a": MATCHED | {"ratio": 1}})
    results = analyze(study, cohort)
    flipped = analyze(study, cohort.assign(event=1 - cohort["event"]))
    assert flipped["estimate"][0] == pytest.approx(1 / results["estimate"][0])


@pytest.mark.parametrize("analysis", [MATCHED, FIFTHS | RISK])
def test_the_sets_of_an_earlier_look_are_kept(analysis):
    study = make_study({"a": analysis}, days=[200, 400])
    looks = looks_in_memory(study, prepare_cohort(study, make_cohort(2000, risk=0.1)))
    first, second = (
        outcome.analyses["a"].parts.risk_sets.frame().value_counts() for outcome, _ in looks
    )
    assert (second.reindex(first.index) >= first).all()
    assert second.sum() > first.sum()


def test_a_set_that_a_refresh_left_with_one_arm_drops_out():
    method = methods_of(make_study({"a": MATCHED}, covariates={}))["a"]
    rows = [
        (1, 1, 1),
        (1, 0, 0),
        (2, 1, 0),
        (2, 0, 1),
        (2, 0, 0),
        (3, 0, 1),
        (3, 0, 0),
        (4, 1, 1),
        (-1, 1, 1),
    ]
    cells = pd.DataFrame(rows, columns=[STRATUM, "exposed", "event"]).assign(
        n=1, entry_look=1, **{DAYS: 14}
    )
    parts = method.site(Cells.from_frame(cells), SiteLook("a", 2, SiteScores([])))
    estimate = method.combine(method.parts_type.of_sites({"a": parts}))
    assert (estimate.counts.n_exposed, estimate.counts.n_comparator) == (2, 3)
    # The likelihood is r / (r + 1) * 1 / (r + 2).
    assert estimate.estimate == pytest.approx(2**0.5)
    assert (estimate.risk_exposed, estimate.risk_comparator) == pytest.approx(
        (0.5, 0.25), rel=1e-14
    )


def test_a_penalised_fit_is_still_noted_at_later_looks():
    cohort = make_cohort(2500, risk=0.15)
    early = cohort["entry_date"] <= "2020-07-05"
    study = make_study({"a": FIFTHS | RISK | {"estimation": "lookwise"}}, days=[200, 400])
    assert analyze(study, cohort)["note"].isna().all()
    results = analyze(
        study, cohort.assign(event=cohort["event"] * ~(early & (cohort["sex"] == "F")))
    )
    assert results["note"].str.contains("penalised").all()
    assert (results["status"] == "ok").all()


def test_the_penalised_fit_is_the_posterior_mode():
    matrix = np.array([[1, 0, -1], [1, 0, 1], [1, 1, -1], [1, 1, 1]], dtype=float)
    events = np.array([3.0, 8, 0, 0])
    size = np.array([40.0, 50, 20, 30])

    def minus_log_posterior(beta):
        return (
            size @ np.log1p(np.exp(matrix @ beta))
            - events @ matrix @ beta
            + beta[1:] @ beta[1:] / (2 * 2.5**2)
        )

    expected = minimize(minus_log_posterior, np.zeros(3), tol=1e-10).x
    assert fit_ridge(matrix, events, size, "binomial", RIDGE).beta == pytest.approx(
        expected, abs=1e-5
    )


def test_without_events_to_fit_on_the_propensity_score_stands_in():
    analyses = {"risk": MATCHED | RISK | {"historical": HISTORICAL}, "propensity": MATCHED}
    study = make_study(analyses)
    propensity, risk = (row for _, row in analyze(study, make_cohort(1000)).iterrows())
    assert risk["estimate"] == propensity["estimate"]
    assert "propensity score stood in" in risk["note"]


def test_matching_reports_the_balance_that_it_reached():
    study = make_study({"a": MATCHED | {"exact": ["ill"]}})
    tables = look_tables(
        *next(looks_in_memory(study, prepare_cohort(study, make_cohort()), describe=True))
    )
    gaps = tables["balance"].query("covariate == 'ill'").set_index("adjustment")["std_difference"]
    assert gaps["none"] > 0.3
    assert gaps["matched sets"] == pytest.approx(0, abs=1e-12)
