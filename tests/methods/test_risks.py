"""Standardisation, augmented weighting, least squares and the bootstrap, against statsmodels."""

from dataclasses import replace

import numpy as np
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy.special import expit, logit
from scipy.stats import binom, chi2
from statsmodels.stats.proportion import confint_proportions_2indep
from statsmodels.tools.numdiff import approx_fprime

from sentinel_spark import analyze
from sentinel_spark.adjustment.quantile_strata import quantile_strata
from sentinel_spark.sequential.look import Look
from tests.invented import START, first_analysed, from_counts, make_cohort, make_study

LINEAR = {"age": {}, "sex": {}, "ill": {}}
TERMS = "age + sex + ill + second_look"
DAYS = [200, 400]
COHORT = make_cohort(2400, effect=1.5, risk=0.15)
COHORT["second_look"] = (COHORT["entry_date"] - START).dt.days + 14 > DAYS[0]
SCALES = {
    "risk_difference": (lambda p: p, lambda p: 1 + 0 * p),
    "risk_ratio": (np.log, lambda p: 1 / p),
    "odds_ratio": (logit, lambda p: 1 / (p * (1 - p))),
}
OUTCOME_MODELS = {
    "covariates": TERMS,
    "ps_linear": "e",
    "ps_indicators": "C(tenth)",
    "ps_splines": "bs(e, knots=[middle])",
}


def last_row(analysis, cohort=COHORT):
    return analyze(make_study({"a": analysis}, days=DAYS, covariates=LINEAR), cohort).iloc[-1]


def score(rows, terms=TERMS):
    return smf.logit(f"exposed ~ {terms}", rows).fit(disp=0, tol=1e-12).predict().round(12)


def at_one_site(rows, adjust, augmented=False, trim=0.0):
    """The two risks, and each person's influence on them."""
    rows = rows.assign(e=score(rows))
    rows["tenth"] = quantile_strata(logit(rows["e"].to_numpy()), np.ones(len(rows)), 10)
    model = OUTCOME_MODELS[adjust].replace("middle", str(rows["e"].median()))
    fit = smf.logit(f"event ~ {model} + exposed", rows).fit(disp=0, tol=1e-12)
    x, y, e = (rows[column].to_numpy() for column in ("exposed", "event", "e"))
    arms = [np.c_[fit.model.exog[:, :-1], np.full(len(rows), arm)] for arm in (1, 0)]
    predicted = expit(arms @ fit.params.to_numpy())
    weight = np.array([x / e, (1 - x) / (1 - e)])
    for own in weight:
        own[own > 0] = np.clip(own[own > 0], *np.quantile(own[own > 0], [trim, 1 - trim]))
    further = weight * (y - predicted)
    risks = (predicted + augmented * further).mean(axis=1)
    if adjust == "covariates" and not augmented:
        slopes = approx_fprime(
            fit.params.to_numpy(), lambda beta: expit(arms @ beta).sum(axis=1), centered=True
        )
        further = slopes @ fit.cov_params().to_numpy() @ fit.model.score_obs(fit.params).T
    elif not augmented:
        treatment = smf.logit(f"exposed ~ {TERMS}", rows).fit(disp=0, tol=1e-12)

        def residual_sums(gamma):
            e = expit(treatment.model.exog @ gamma)
            return (np.array([x / e, (1 - x) / (1 - e)]) * (y - predicted)).sum(axis=1)

        slopes = approx_fprime(treatment.params.to_numpy(), residual_sums, centered=True)
        further += (
            slopes
            @ treatment.cov_params().to_numpy()
            @ treatment.model.score_obs(treatment.params).T
        )
    return risks * len(rows), predicted + further - risks[:, None]


def assert_agrees(options, adjust, **how):
    sums, influences = zip(
        *(at_one_site(rows, adjust, **how) for _, rows in COHORT.groupby("site")), strict=True
    )
    risks = np.sum(sums, axis=0) / len(COHORT)
    influence = np.hstack(influences) / len(COHORT)
    for measure, (scale, slope) in SCALES.items():
        row = last_row(options | {"measure": measure})
        effect = scale(risks) @ [1, -1]
        error = np.linalg.norm(slope(risks) * [1, -1] @ influence)
        ends = effect + np.array([0, -1.959964, 1.959964]) * error
        assert [row["risk_exposed"], row["risk_comparator"], row["std_error"]] == pytest.approx(
            [*risks, error], 1e-5
        )
        if measure == "risk_difference":  # Its interval is in test_two_risks.py.
            assert row["estimate"] == pytest.approx(effect, 1e-5)
        else:
            assert row[["estimate", "ci_low", "ci_high"]].tolist() == pytest.approx(
                np.exp(ends), 1e-5
            )
        assert row["statistic"] == pytest.approx(
            risks @ [1, -1] / np.linalg.norm([1, -1] @ influence), 1e-5
        )


@pytest.mark.filterwarnings("ignore:Maximum Likelihood")
@pytest.mark.parametrize("adjust", OUTCOME_MODELS)
def test_standardized_equals_the_formulas_on_rows(adjust):
    assert_agrees({"method": "standardized", "adjust": adjust}, adjust)


@pytest.mark.parametrize("trim", [0, 0.05])
def test_aiptw_equals_the_formulas_on_rows(trim):
    assert_agrees({"method": "aiptw", "trim": trim}, "covariates", augmented=True, trim=trim)


@pytest.mark.parametrize("weighted", [False, True])
def test_linear_equals_statsmodels(weighted):
    row = last_row({"method": "linear", "weighted": weighted})
    e = score(COHORT, f"{TERMS} + site")
    if weighted:
        fit = smf.wls(
            "event ~ exposed", COHORT, weights=np.where(COHORT["exposed"], 1 / e, 1 / (1 - e))
        )
    else:
        fit = smf.ols(f"event ~ exposed + {TERMS} + site", COHORT)
    fit = fit.fit(cov_type="HC0")
    expected = [fit.params["exposed"], fit.bse["exposed"], fit.tvalues["exposed"]]
    assert row[["estimate", "std_error", "statistic"]].tolist() == pytest.approx(expected)
    assert row["risk_comparator"] == pytest.approx(fit.predict(COHORT.assign(exposed=0)).mean())


ONE_SIDED = from_counts([("a", 1, 1, 4), ("a", 1, 0, 96), ("a", 0, 0, 150)])


@pytest.mark.parametrize("method", ["standardized", "aiptw", "linear"])
def test_the_difference_with_an_eventless_arm_has_newcombes_interval(method):
    row = analyze(make_study({"a": {"method": method}}, covariates={}), ONE_SIDED).iloc[0]
    low, high = confint_proportions_2indep(4, 100, 0, 150, "newcomb")
    assert row["ci_high"] == pytest.approx(high, rel=1e-5)
    assert row["ci_low"] == pytest.approx(low, 1e-4)


def test_a_ratio_with_an_eventless_arm_has_one_limit():
    analyses = {
        measure: {"method": "standardized", "measure": measure}
        for measure in ("odds_ratio", "risk_ratio")
    }
    results = analyze(make_study(analyses, covariates={}), ONE_SIDED)
    assert results[["estimate", "ci_high"]].isna().all().all()
    assert (results["status"] == "no_events_comparator").all()
    odds, risk = results["ci_low"]
    offset = np.log(odds) * ONE_SIDED["exposed"]
    at_limit = (
        sm.GLM(ONE_SIDED["event"], np.ones(250), sm.families.Binomial(), offset=offset).fit().llf
    )
    assert 2 * (4 * np.log(0.04) + 96 * np.log(0.96) - at_limit) == pytest.approx(
        chi2.ppf(0.95, 1), 1e-5
    )
    assert -2 * 4 * np.log(100 * risk / (100 * risk + 150)) == pytest.approx(
        chi2.ppf(0.95, 1), 1e-5
    )


def test_a_spline_that_could_memorise_a_lone_event_is_penalised():
    cohort = make_cohort(800).assign(
        site="one", age=np.random.default_rng(0).normal(55, 10, 800), event=0
    )
    cohort.loc[cohort.query("exposed == 1").index[5], "event"] = 1
    analyses = {"a": {"method": "standardized"}, "b": {"method": "iptw"}}
    study = make_study(analyses, covariates=LINEAR)
    ours, weighted = (row for _, row in analyze(study, cohort).iterrows())
    assert "penalised" in ours["note"]
    assert ours["std_error"] == pytest.approx(weighted["std_error"], rel=0.05)


def test_the_bootstrap_of_a_simple_difference_has_the_binomial_percentiles():
    """With such large arms and one tiny risk, the difference is a binomial count over 10,000."""
    cohort = from_counts([("a", 1, 1, 6), ("a", 1, 0, 9994), ("a", 0, 1, 1), ("a", 0, 0, 199_999)])
    analyses = {"a": {"method": "iptw", "bootstrap": 400}, "b": {"method": "iptw"}}
    drawn, formula = analyze(make_study(analyses, size=10**6, covariates={}), cohort).itertuples()
    # A count's percentile can be one out in 400 resamples.
    assert drawn.ci_low * 10_000 == pytest.approx(binom.ppf(0.025, 10_000, 0.0006), abs=1.3)
    assert drawn.ci_low * 10_000 == pytest.approx(round(drawn.ci_low * 10_000), abs=0.3)
    # The upper percentile, 11 events, is too low for a count of 6.
    assert drawn.ci_high == formula.ci_high
    assert "also spans" in drawn.note


@pytest.mark.parametrize(
    "analysis",
    [
        {"method": "iptw"},
        {"method": "iptw", "pooled": True},
        {"method": "standardized", "measure": "odds_ratio"},
    ],
)
def test_the_bootstrap_refits_the_score(analysis):
    """Illness all but decides the outcome, so weights taken as known give a far larger error."""
    cohort = make_cohort(2000).assign(site="one")
    risk = 0.02 + 0.93 * cohort["ill"]
    cohort["event"] = (np.random.default_rng(1).random(2000) < risk).astype(int)
    analyses = {
        "a": analysis | {"bootstrap": 200},
        "b": analysis,
        "c": {"method": "linear", "weighted": True},
    }
    drawn, formula, known = (row for _, row in analyze(make_study(analyses), cohort).iterrows())
    assert drawn[["estimate", "statistic"]].tolist() == formula[["estimate", "statistic"]].tolist()
    assert drawn["std_error"] != formula["std_error"]
    assert drawn["ci_low"] < drawn["estimate"] < drawn["ci_high"]
    # 200 resamples give a standard error to within 5%.
    assert drawn["std_error"] == pytest.approx(formula["std_error"], rel=0.15)
    assert analysis["method"] != "iptw" or known["std_error"] > 2 * drawn["std_error"]


def test_the_bootstraps_batches_can_run_in_any_order():
    study = make_study(
        {"a": {"method": "aiptw", "measure": "risk_ratio", "bootstrap": 100}}, covariates={}
    )
    cohort = from_counts([("a", 1, 1, 9), ("a", 1, 0, 90), ("a", 0, 1, 1), ("a", 0, 0, 150)])
    analysed = first_analysed(study, cohort)
    method = analysed.method
    parts = analysed.parts
    forward = Look(1, 1.0, True, {}, ("a",), 7)
    backward = Look(
        1, 1.0, True, {}, ("a",), 7, lambda run, batches: [run(one) for one in batches[::-1]][::-1]
    )
    one, other = (method.refine(parts, method.combine(parts), look) for look in (forward, backward))
    assert one == other
    # The lone comparator event is missing from a third of the resamples.
    assert one.ci_high is None
    assert one.ci_low > 1
    assert "no finite ratio" in one.note


def test_a_negative_augmented_risk_is_refused():
    study = make_study({"a": {"method": "aiptw", "measure": "risk_ratio"}})
    analysed = first_analysed(study, make_cohort(600))
    risks = analysed.parts.risks
    negative = risks.with_columns({"risk_exposed": np.full(len(risks), -0.001)})
    estimate = analysed.method.combine(replace(analysed.parts, risks=negative))
    assert estimate.status == "risk_out_of_range"
    assert (estimate.estimate, estimate.statistic) == (None, None)
