import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf

from sentinel_spark import analyze
from tests.invented import START, SURVIVAL, make_cohort, make_study, with_age_group

MODEL = "C(age_group) + sex + ill"


def by_hand(rows, formula, trim=0.0):
    """Lunceford and Davidian's IPW2 and its variance, by person, with statsmodels' score."""
    fit = smf.logit(f"exposed ~ {formula}", rows).fit(disp=0, tol=1e-12)
    e = fit.predict()
    z = fit.model.exog
    x = rows["exposed"].to_numpy()
    y = rows["event"].to_numpy()
    w = np.where(x == 1, 1 / e, 1 / (1 - e))
    for arm in (0, 1):
        w[x == arm] = np.clip(w[x == arm], *np.quantile(w[x == arm], [trim, 1 - trim]))
    risk1, risk0 = np.average(y, weights=w * x), np.average(y, weights=w * (1 - x))
    term1 = x * (y - risk1) / e / (x / e).sum()
    term0 = (1 - x) * (y - risk0) / (1 - e) / ((1 - x) / (1 - e)).sum()
    h = (term1 * (1 - e) + term0 * e) @ z
    influence = term1 - term0 - (x - e) * (z @ np.linalg.solve((z.T * e * (1 - e)) @ z, h))
    return risk1, risk0, (influence**2).sum(), len(rows)


@pytest.mark.parametrize("site_weights", ["size", "inverse_variance"])
def test_iptw_equals_the_formulas_on_rows(site_weights):
    cohort = with_age_group(make_cohort())
    cohort["second_look"] = (cohort["entry_date"] - START).dt.days + 14 > 200
    study = make_study({"a": {"method": "iptw", "site_weights": site_weights}}, days=[200, 400])
    row = analyze(study, cohort).iloc[1]
    risk1, risk0, variance, n = np.array(
        [by_hand(s, f"{MODEL} + second_look") for _, s in cohort.groupby("site")]
    ).T
    w = n if site_weights == "size" else 1 / variance
    assert row["risk_exposed"] == pytest.approx(np.average(risk1, weights=w))
    assert row["estimate"] == pytest.approx(np.average(risk1 - risk0, weights=w))
    assert row["std_error"] == pytest.approx(np.sqrt(w**2 @ variance) / w.sum())


def test_pooled_iptw_fits_one_score_with_site_in_it():
    cohort = with_age_group(make_cohort())
    row = analyze(make_study({"a": {"method": "iptw", "pooled": True}}), cohort).iloc[0]
    risk1, risk0, variance, _ = by_hand(cohort, f"{MODEL} + site")
    assert [row["estimate"], row["std_error"]] == pytest.approx([risk1 - risk0, variance**0.5])


def test_trimming_pulls_in_each_arms_extreme_weights():
    cohort = make_cohort().assign(site="one")
    analyses = {"a": {"method": "iptw", "trim": 0.05}}
    row = analyze(make_study(analyses, covariates={"age": {}, "ill": {}}), cohort).iloc[0]
    risk1, risk0, variance, _ = by_hand(cohort, "age + ill", trim=0.05)
    assert row["estimate"] == pytest.approx(risk1 - risk0)
    assert row["estimate"] != pytest.approx(
        np.subtract(*by_hand(cohort, "age + ill")[:2]), rel=0.01
    )
    assert 0.85 * variance**0.5 < row["std_error"] < variance**0.5 * 1.05


def test_people_without_overlap_are_left_out_and_counted():
    cohort = make_cohort()
    alone = (cohort["exposed"] == 1) & (cohort.index % 40 == 0)
    cohort["clinic"] = np.where(alone, "a", np.where(cohort.index % 2, "b", "c"))
    study = make_study({"a": {"method": "iptw"}}, covariates={"ill": {}, "clinic": {}})
    row = analyze(study, cohort).iloc[0]
    without = analyze(study, cohort[~alone]).iloc[0]
    assert row["n_left_out"] == alone.sum()
    columns = ["n_exposed", "estimate", "std_error"]
    assert row[columns].tolist() == pytest.approx(without[columns].tolist())


@pytest.mark.parametrize("survival", [False, True])
def test_gee_equals_statsmodels(survival):
    cohort = with_age_group(make_cohort(effect=1.5, survival=survival))
    follow_up = {"follow_up": {"max_days": None}} if survival else {}
    study = make_study(
        {"a": {"method": "gee", "adjust_for_look": True}}, days=[200, 900], **follow_up
    )
    cohort["second_look"] = (cohort["entry_date"] - START).dt.days + (1 if survival else 14) > 200
    row = analyze(study, cohort).iloc[1]

    family = sm.families.Poisson() if survival else sm.families.Binomial()
    days = cohort["follow_up_days"] if survival else pd.Series(1, cohort.index)
    model = f"event ~ {MODEL} + site + second_look"
    full = smf.glm(f"{model} + exposed", cohort, family=family, offset=np.log(days)).fit(
        cov_type="HC0", tol=1e-12
    )
    assert row["estimate"] == pytest.approx(np.exp(full.params["exposed"]))
    assert row["std_error"] == pytest.approx(full.bse["exposed"])
    for column, arm in (("risk_exposed", 1), ("risk_comparator", 0)):
        predicted = full.predict(cohort.assign(exposed=arm), offset=np.log(days))
        assert row[column] == pytest.approx(predicted.sum() / days.sum())

    null = smf.glm(model, cohort, family=family, offset=np.log(days)).fit(tol=1e-12)
    residual = (
        sm.WLS(cohort["exposed"], null.model.exog, weights=family.variance(null.mu)).fit().resid
    )
    r = null.resid_response
    assert row["statistic"] == pytest.approx(
        cohort["exposed"] @ r / np.sqrt(((residual * r) ** 2).sum())
    )


def test_a_missing_number_gets_an_indicator_and_a_missing_category_a_level():
    cohort = make_cohort(effect=1.5).astype({"age": float})
    cohort.loc[::7, "age"] = np.nan
    cohort.loc[::11, "sex"] = None
    study = make_study({"a": {"method": "gee"}}, covariates={"age": {}, "sex": {}})
    row = analyze(study, cohort).iloc[0]
    filled = cohort.assign(unknown=cohort["age"].isna()).fillna({"age": 0, "sex": "?"})
    fit = smf.logit("event ~ exposed + age + unknown + sex + site", filled).fit(disp=0)
    assert row["estimate"] == pytest.approx(np.exp(fit.params["exposed"]))


def test_a_subgroup_is_the_analysis_of_its_people_alone():
    cohort = make_cohort(survival=True)
    subgroup = {"sex": "F", "age": ["50 to under 65", "65 and over"], "ill": ["0"]}
    limited = analyze(make_study({"a": {"method": "gee", "subgroup": subgroup}}, SURVIVAL), cohort)
    study = make_study({"a": {"method": "gee"}}, SURVIVAL)
    alone = analyze(
        study,
        cohort.query("sex == 'F' and age >= 50 and ill == 0"),
    )
    columns = ["n_exposed", "events_comparator", "estimate", "statistic", "n_left_out"]
    pd.testing.assert_frame_equal(limited[columns], alone[columns])


def test_adjustment_removes_confounding():
    cohort = make_cohort(60_000, effect=1.0, risk=0.03)
    crude = cohort.groupby("exposed")["event"].mean()
    results = analyze(make_study({"iptw": {"method": "iptw"}, "gee": {"method": "gee"}}), cohort)
    assert crude[1] / crude[0] > 1.35
    assert (results["statistic"].abs() < 2.5).all()
