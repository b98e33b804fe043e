"""Sites without a finite ratio, against lifelines' fit to the pooled rows."""

import numpy as np
import pandas as pd
import pytest
from lifelines import CoxPHFitter
from scipy.stats import chi2
from statsmodels.duration.hazard_regression import PHReg

from sentinel_spark import analyze
from tests.invented import SURVIVAL, last_tables, make_cohort, make_study

COHORT = make_cohort(1500, effect=1.5, survival=True).eval(
    "event = event * (follow_up_days <= 200)"
)
COHORT["follow_up_days"] = COHORT["follow_up_days"].clip(upper=200)
NO_EXPOSED_EVENTS = COHORT.assign(
    event=COHORT["event"] * ((COHORT["site"] != "east") | (COHORT["exposed"] == 0))
)


def study_of(**options):
    return make_study(
        {"a": {"method": "site_meta", **options}}, SURVIVAL, [600], covariates={"age": {}}
    )


@pytest.mark.parametrize(
    ("cohort", "combine"),
    [(COHORT, "likelihood"), (NO_EXPOSED_EVENTS, "estimate"), (NO_EXPOSED_EVENTS, "score")],
)
def test_the_summed_likelihood_is_a_cox_model_with_each_sites_own_terms(cohort, combine):
    tables = last_tables(study_of(combine=combine), cohort)
    row = tables["look_results"].iloc[0]
    assert tables["site_estimates"]["included"].all()
    assert row["n_left_out"] == 0
    assert ("summed" in (row["note"] or "")) == (combine != "likelihood")

    ages = pd.get_dummies(cohort["site"], dtype=float).mul(cohort["age"], axis=0)
    rows = cohort[["site", "exposed", "event", "follow_up_days"]].join(ages)
    fit = CoxPHFitter().fit(rows, "follow_up_days", "event", strata="site")
    # The tolerances are the grid's, which docs/methods.md states.
    assert np.log(row["estimate"]) == pytest.approx(fit.params_["exposed"], abs=1e-3)
    assert row["std_error"] == pytest.approx(fit.standard_errors_["exposed"], rel=1e-3)

    def loglik(ratio):
        offset = np.log(ratio) * rows["exposed"].to_numpy()
        model = PHReg(
            rows["follow_up_days"],
            ages,
            rows["event"],
            strata=rows["site"],
            offset=offset,
            ties="efron",
        )
        return model.fit().llf

    for limit in ("ci_low", "ci_high"):
        assert 2 * (loglik(row["estimate"]) - loglik(row[limit])) == pytest.approx(
            chi2.ppf(0.95, 1), abs=0.01
        )


def test_its_statistic_is_the_stratified_score_test():
    analyses = {"a": {"method": "site_meta"}, "b": {"method": "cox", "stratify": "site"}}
    study = make_study(analyses, SURVIVAL, [600], covariates={})
    summed, pooled = analyze(study, NO_EXPOSED_EVENTS)["statistic"]
    assert summed == pytest.approx(pooled)


def test_sites_with_opposite_infinite_ratios_give_a_finite_one():
    cohort = COHORT.assign(
        event=COHORT["event"] * ((COHORT["site"] == "south") == COHORT["exposed"])
    )
    tables = last_tables(study_of(), cohort)
    assert tables["site_estimates"]["estimate"].isna().all()
    assert tables["look_results"]["status"][0] == "ok"
