"""What must hold of every method, on seeded cohorts that are small, tied and uneven."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit
from statsmodels.stats.contingency_tables import StratifiedTable

from sentinel_spark import analyze
from tests.invented import START, SURVIVAL, WINDOW, last_tables, make_cohort, make_study

EXACT, NORMAL = (
    {"boundary": {"kind": kind, "direction": "two_sided"}} for kind in ("exact", "lan_demets")
)
EITHER = {
    "gee": {"method": "gee"} | NORMAL,
    "gee_strata": {
        "method": "gee",
        "boundary": {"kind": "exact", "strata": 4, "direction": "two_sided"},
    },
    "stratified": {"method": "stratified"} | EXACT,
    "stratified_risk": {"method": "stratified", "score": "disease_risk", "strata": 3},
    "matched": {"method": "matched", "ratio": 2} | EXACT,
    "binomial": {"method": "maxsprt", "model": "binomial"} | EXACT,
    "poisson": {"method": "maxsprt", "rates": 0.01} | EXACT,
}
ANALYSES = {
    False: EITHER
    | {
        "iptw": {"method": "iptw"} | EXACT,
        "iptw_pooled": {"method": "iptw", "pooled": True} | NORMAL,
        "iptw_trimmed": {"method": "iptw", "trim": 0.02},
        "standardized": {"method": "standardized", "measure": "risk_ratio"} | NORMAL,
        "standardized_strata": {"method": "standardized", "adjust": "ps_indicators", "strata": 3},
        "aiptw": {"method": "aiptw"} | NORMAL,
        "linear": {"method": "linear"} | NORMAL,
    },
    True: EITHER
    | {
        "cox": {"method": "cox"} | EXACT,
        "cox_strata": {"method": "cox", "stratify": "ps"} | NORMAL,
        "cox_pooled": {"method": "cox", "adjust": "ps_linear", "ps": "pooled"},
        "site_meta": {"method": "site_meta"} | NORMAL,
        "site_likelihood": {"method": "site_meta", "combine": "likelihood", "adjust": "ps_linear"},
    },
}
ONE_SIDED = ["matched", "binomial", "poisson"]
"""These describe the exposed, so the arms do not play the same part."""
COVARIATES = {"age": {}, "region": {}, "ill": {}}
NUMBERS = [
    "estimate",
    "ci_low",
    "ci_high",
    "std_error",
    "statistic",
    "boundary",
    "boundary_lower",
    "p_value",
]


def study_of(survival, covariates=COVARIATES, days=(150, 400)):
    return make_study(ANALYSES[survival], SURVIVAL if survival else WINDOW, days, 1000, covariates)


@pytest.fixture(
    scope="module",
    params=[(False, 400, 1), (True, 400, 2), (False, 150, 3), (True, 150, 4)],
    ids=str,
)
def case(request):
    survival, people, seed = request.param
    cohort = make_cohort(people, effect=1.3, risk=0.15, survival=survival, seed=seed)
    cohort["region"] = np.random.default_rng(seed).choice(
        ["a", "b", "c"], people, p=[0.15, 0.6, 0.25]
    )
    study = study_of(survival)
    return study, cohort, analyze(study, cohort)


def assert_same(found, expected):
    columns = ["analysis", "look", "status", "signal", "n_exposed", "n_comparator", *NUMBERS]
    # Laws leave a site with six digits.
    pd.testing.assert_frame_equal(found[columns], expected[columns], rtol=1e-5, atol=1e-7)


def test_names_order_and_units_change_nothing(case):
    study, cohort, results = case
    changed = cohort.sample(frac=1, random_state=0).assign(
        site=lambda rows: rows["site"].map({"east": "z", "north": "y", "south": "x"}),
        region=lambda rows: rows["region"].map({"a": "west", "b": "north", "c": "east"}),
        age=lambda rows: 1e6 - 365.25 * rows["age"],
        ill=lambda rows: 1 - rows["ill"],
    )
    assert_same(analyze(study, changed), results)


def test_swapping_the_arms_mirrors_the_result(case):
    study, cohort, results = case
    swapped = analyze(study, cohort.assign(exposed=1 - cohort["exposed"]))
    ratio = swapped["measure"].str.endswith("ratio")

    def inverse(values):
        return (1 / values).where(ratio, -values).replace(np.inf, np.nan)

    unbounded = ratio & swapped["ci_high"].isna() & swapped["ci_low"].notna()
    arms = {
        "no_events_exposed": "no_events_comparator",
        "no_events_comparator": "no_events_exposed",
    }
    mirrored = swapped.assign(
        status=swapped["status"].replace(arms),
        n_exposed=swapped["n_comparator"],
        n_comparator=swapped["n_exposed"],
        estimate=inverse(swapped["estimate"]),
        ci_low=inverse(swapped["ci_high"]).mask(unbounded, 0),
        ci_high=inverse(swapped["ci_low"]),
        statistic=-swapped["statistic"],
        boundary=-swapped["boundary_lower"],
        boundary_lower=-swapped["boundary"],
    )
    even = ~results["analysis"].isin(ONE_SIDED)
    assert_same(mirrored[even], results[even])


def test_a_p_value_agrees_with_its_verdict(case):
    tested = case[2].dropna(subset="p_value")
    assert len(tested) > 5
    assert ((tested["p_value"] <= 0.05) == tested["signal"]).all()


@pytest.mark.parametrize("survival", [False, True])
@pytest.mark.parametrize(("share", "entry_days"), [(0.04, 1), (0.96, 1), (0.5, 1), (0.04, 300)])
def test_adjusting_for_one_flag_gives_the_stratified_answer(survival, share, entry_days):
    """However small the flagged group. The crude ratio is 2 or more, and the true one 1."""
    rng = np.random.default_rng(0)
    flag = rng.random(6000) < share
    frail = flag if share <= 0.5 else ~flag
    exposed = rng.random(6000) < expit(3 * frail - 1.5)
    event = rng.random(6000) < np.where(frail, 0.3, 0.02)
    cohort = pd.DataFrame({"flag": flag, "exposed": exposed, "event": event}).astype(int)
    cohort["follow_up_days"] = np.where(event, rng.integers(1, 15, 6000), 14)
    cohort["entry_date"] = START + pd.to_timedelta(rng.integers(0, entry_days, 6000), "D")
    results = analyze(study_of(survival, {"flag": {}}, [400]), cohort)
    # Neither claims to remove all confounding by the flag.
    results = results[~results["analysis"].isin(["poisson", "iptw_trimmed"])]

    risks = cohort.groupby(["flag", "exposed"])["event"].mean().unstack()
    difference = (risks[1] - risks[0]) @ cohort["flag"].value_counts(normalize=True)
    tables = [
        pd.crosstab(rows["exposed"], rows["event"]).to_numpy() for _, rows in cohort.groupby("flag")
    ]
    log_ratio = StratifiedTable(tables).logodds_pooled
    crude = cohort.groupby("exposed")["event"].mean()
    assert crude[1] / crude[0] > 2
    assert (results["status"] == "ok").all()
    for row in results.itertuples():
        found, expected = (
            (np.log(row.estimate), log_ratio)
            if "ratio" in row.measure
            else (row.estimate, difference)
        )
        if row.analysis == "iptw":
            assert found == pytest.approx(expected, abs=1e-9)
        # The methods weigh the two groups differently, and matching leaves people out.
        assert abs(found - expected) < 1.5 * row.std_error, row.analysis


def hostile_cohort(seed):
    """A few people, with some of: one arm, no events or all, one site or day, gaps, outliers."""
    rng = np.random.default_rng(seed)
    people = int(rng.choice([2, 3, 6, 15, 60]))
    age = rng.choice(
        [rng.normal(50, 10, people), np.full(people, 3.0), rng.lognormal(0, 9, people)]
    )
    exposed = rng.random(people) < rng.choice([0.1, 0.5, 0.9])
    exposed[:2] = True, False
    entry = rng.integers(0, rng.choice([1, 380]), people)
    entry[:2] = 0
    return pd.DataFrame(
        {
            "site": rng.choice(["a", "b", "c"], people, p=rng.dirichlet([0.5] * 3)),
            "entry_date": START + pd.to_timedelta(entry, "D"),
            "exposed": exposed,
            "event": rng.choice([rng.random(people) < rng.choice([0, 0.1, 0.5, 1]), exposed]),
            "follow_up_days": rng.integers(1, rng.choice([2, 15]), people),
            "age": np.where(rng.random(people) < rng.choice([0, 0.3]), np.nan, age),
            "region": rng.choice(["a", "b", None], people),
            "ill": rng.choice([exposed, rng.random(people) < 0.3]),
        }
    )


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("seed", range(16))
def test_any_valid_cohort_gives_numbers_or_a_status(seed):
    results = last_tables(study_of(seed % 2 == 1), hostile_cohort(seed))["look_results"]
    assert results["status"].notna().all()
    for row in results.query("status == 'ok'").itertuples():
        assert row.ci_low <= row.estimate and not row.estimate > row.ci_high, row.analysis
        assert row.std_error > 0
