"""What cannot be fitted gives a status, never a crash or an invented number."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import chi2
from statsmodels.stats.proportion import confint_proportions_2indep

from sentinel_spark import InputError, analyze
from sentinel_spark.inputs.cohort_file import prepare_cohort
from sentinel_spark.look.in_memory import looks_in_memory
from sentinel_spark.look.tables import look_tables
from tests.invented import SURVIVAL, WINDOW, from_counts, make_cohort, make_study

METHODS = [
    ("iptw", WINDOW),
    ("gee", WINDOW),
    ("gee", SURVIVAL),
    ("cox", SURVIVAL),
    ("site_meta", SURVIVAL),
]
DIFFERENCES = ["iptw", "standardized", "aiptw", "linear"]
METHODS += [(method, WINDOW) for method in DIFFERENCES[1:]]
METHODS += [
    (method, follow_up) for method in ("matched", "stratified") for follow_up in (WINDOW, SURVIVAL)
]
BOUNDARIES = [
    {"kind": "permutation", "permutations": 200},
    {"kind": "lan_demets"},
    {"kind": "exact"},
]


def every_boundary(method, follow_up, **more):
    return make_study(
        {b["kind"]: {"method": method, "boundary": b} for b in BOUNDARIES}, follow_up, **more
    )


@pytest.mark.parametrize(("method", "follow_up"), METHODS)
def test_no_events(method, follow_up):
    study = every_boundary(method, follow_up, days=[200, 400])
    results = analyze(study, make_cohort(600).assign(event=0))
    assert (results["status"] == "no_events").all()
    assert results[["estimate", "ci_low", "ci_high", "statistic", "boundary"]].isna().all().all()
    assert not results["signal"].any()
    assert (results["n_exposed"] > 0).all()
    assert (results["alpha_spent"] == 0).all()


@pytest.mark.parametrize(("method", "follow_up"), METHODS)
@pytest.mark.parametrize("arm", ["exposed", "comparator"])
def test_no_events_in_one_arm(method, follow_up, arm):
    cohort = make_cohort(1500, survival=follow_up is SURVIVAL)
    cohort["event"] *= cohort["exposed"] == (arm == "comparator")
    results = analyze(every_boundary(method, follow_up), cohort)
    assert (results["status"] == f"no_events_{arm}").all()
    assert (results["signal"] == (arm == "comparator")).all()
    assert (np.sign(results["statistic"]) == (1 if arm == "comparator" else -1)).all()
    if method not in DIFFERENCES:
        assert results[["estimate", "std_error"]].isna().all().all()
        if arm == "comparator":
            assert results["ci_high"].isna().all()
            assert (results["ci_low"] > 1).all()
        else:
            assert (results["ci_low"] == 0).all()
            assert (results["ci_high"] < 1).all()


ONE_SIDED = from_counts([("a", 1, 1, 4), ("a", 1, 0, 96), ("a", 0, 0, 150)])


def test_the_one_sided_odds_ratio_limit_is_where_the_profile_likelihood_has_fallen():
    limit = analyze(make_study({"a": {"method": "gee"}}, covariates={}), ONE_SIDED)["ci_low"][0]
    offset = np.log(limit) * ONE_SIDED["exposed"]
    family = sm.families.Binomial()
    at_limit = sm.GLM(ONE_SIDED["event"], np.ones(250), family, offset=offset).fit().llf
    assert 2 * (4 * np.log(0.04) + 96 * np.log(0.96) - at_limit) == pytest.approx(chi2.ppf(0.95, 1))


def test_the_one_sided_hazard_ratio_limit_is_where_the_profile_likelihood_has_fallen():
    cohort = ONE_SIDED.assign(follow_up_days=np.r_[1:5, [14] * 246])
    study = make_study({"a": {"method": "cox"}}, SURVIVAL, covariates={})
    limit = analyze(study, cohort)["ci_low"][0]
    exposed_at_risk = np.arange(100, 96, -1)
    assert 2 * np.log1p(150 / (limit * exposed_at_risk)).sum() == pytest.approx(chi2.ppf(0.95, 1))


def test_the_risk_difference_interval_with_an_eventless_arm_is_newcombes():
    row = analyze(make_study({"a": {"method": "iptw"}}, covariates={}), ONE_SIDED).iloc[0]
    assert [row["ci_low"], row["ci_high"]] == pytest.approx(
        confint_proportions_2indep(4, 100, 0, 150, "newcomb")
    )


@pytest.mark.parametrize(("method", "follow_up"), METHODS)
def test_a_covariate_that_gives_away_the_arm(method, follow_up):
    cohort = make_cohort(600, survival=follow_up is SURVIVAL)
    results = analyze(every_boundary(method, follow_up), cohort.assign(ill=cohort["exposed"]))
    assert (results["status"] == "no_overlap").all()
    assert results[["estimate", "statistic"]].isna().all().all()


@pytest.mark.parametrize(("method", "follow_up"), METHODS)
def test_constant_and_duplicate_covariates_change_nothing(method, follow_up):
    cohort = make_cohort(900, survival=follow_up is SURVIVAL).assign(
        one=1, same="x", twin=lambda rows: 1 - rows["ill"]
    )
    results = [
        analyze(
            make_study(
                {"a": {"method": method}}, follow_up, covariates={name: {} for name in names}
            ),
            cohort,
        )
        for names in (["ill"], ["one", "ill", "same", "twin"])
    ]
    pd.testing.assert_frame_equal(*results)


@pytest.mark.parametrize(("method", "follow_up"), METHODS)
def test_a_site_with_one_arm_says_so(method, follow_up):
    cohort = make_cohort(1500, survival=follow_up is SURVIVAL).query(
        "site != 'east' or exposed == 0"
    )
    study = make_study({"a": {"method": method}}, follow_up)
    tables = look_tables(
        *next(looks_in_memory(study, prepare_cohort(study, cohort), describe=True))
    )
    east = tables["site_estimates"].set_index("site").loc["east"]
    row = tables["look_results"].iloc[0]
    assert (east["status"], row["status"]) == ("one_arm", "ok")
    assert east["included"] == (method in ("gee", "cox", "linear"))
    if method in ("matched", "stratified"):
        assert row["n_left_out"] >= (cohort["site"] == "east").sum()
    else:
        assert row["n_left_out"] == (0 if east["included"] else (cohort["site"] == "east").sum())


def test_separation_within_sites_gives_no_estimate():
    """Both arms have events, but one site's are all exposed and the other has nobody exposed."""
    cohort = from_counts(
        [("a", 1, 1, 5), ("a", 1, 0, 50), ("a", 0, 0, 50), ("b", 0, 1, 5), ("b", 0, 0, 50)]
    )
    for method, follow_up in (("gee", WINDOW), ("cox", SURVIVAL)):
        study = make_study({"a": {"method": method}}, follow_up, covariates={})
        row = analyze(study, cohort).iloc[0]
        assert row["status"] == "separation"
        assert pd.isna(row["estimate"])
        assert row["ci_low"] > 1
        assert row["statistic"] > 2


def test_an_empty_arm_is_refused():
    with pytest.raises(InputError, match=r"exposed arm .* is empty at every site"):
        analyze(make_study({"a": {"method": "iptw"}}), make_cohort(200).assign(exposed=0))


@pytest.mark.filterwarnings("error::RuntimeWarning")
@settings(max_examples=20, derandomize=True, deadline=None, database=None)
@given(st.integers(8, 70), st.floats(0.02, 0.6), st.integers(0, 10**6), st.sampled_from(METHODS))
def test_tiny_cohorts_give_a_number_or_a_status(people, risk, seed, choice):
    method, follow_up = choice
    cohort = make_cohort(people, risk=risk, survival=follow_up is SURVIVAL, seed=seed)
    cohort.loc[:1, ["exposed", "entry_date"]] = [
        [0, pd.Timestamp("2020-01-01")],
        [1, pd.Timestamp("2020-01-01")],
    ]
    study = every_boundary(
        method, follow_up, days=[200, 400], size=100, covariates={"age": {}, "sex": {}}
    )
    for outcome, summaries in looks_in_memory(study, prepare_cohort(study, cohort), describe=True):
        for row in look_tables(outcome, summaries)["look_results"].itertuples():
            if row.status == "ok":
                assert row.ci_low < row.estimate < row.ci_high < np.inf
                assert row.std_error > 1e-6
            assert not row.signal or row.statistic > 0
