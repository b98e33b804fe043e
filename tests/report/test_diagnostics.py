"""Each diagnostic against a computation from the people's own rows."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy.stats import chi2, norm, poisson
from statsmodels.stats.meta_analysis import combine_effects

from sentinel_spark.inputs.cohort_file import prepare_cohort
from sentinel_spark.look import checks
from sentinel_spark.look.in_memory import looks_in_memory
from sentinel_spark.look.tables import look_tables
from sentinel_spark.schemas import table
from tests.invented import SURVIVAL, from_counts, make_cohort, make_study, with_age_group
from tests.report.stored import stored_tables

NORMAL = {"kind": "lan_demets"}
IPTW = {"a": {"method": "iptw", "boundary": NORMAL}}


def find(tables, name, **where):
    rows = tables["diagnostics"][tables["diagnostics"]["diagnostic"] == name]
    for column, value in where.items():
        rows = rows[rows[column].isna() if value is None else rows[column] == value]
    return None if rows.empty else rows.squeeze(axis=0)


def of_sites(sites, analyses=IPTW):
    """From site -> (exposed, their events, comparators, their events)."""
    rows = [
        (site, arm, event, count)
        for site, (n1, e1, n0, e0) in sites.items()
        for arm, event, count in ((1, 1, e1), (1, 0, n1 - e1), (0, 1, e0), (0, 0, n0 - e0))
    ]
    return stored_tables(make_study(analyses, covariates={}), from_counts(rows))


@pytest.fixture(scope="module")
def people():
    cohort = with_age_group(make_cohort(effect=1.2))
    for _, own in cohort.groupby("site"):
        score = smf.logit("exposed ~ C(age_group) + sex + ill", own).fit(disp=0).predict()
        odds = score / (1 - score) / (own["exposed"].mean() / (1 - own["exposed"].mean()))
        cohort.loc[own.index, "preference"] = odds / (1 + odds)
        cohort.loc[own.index, "weight"] = np.where(own["exposed"], 1 / score, 1 / (1 - score))
    return cohort


@pytest.fixture(scope="module")
def tables(people):
    two_sided = {"kind": "permutation", "permutations": 400, "direction": "two_sided"}
    return stored_tables(make_study(IPTW | {"b": {"method": "gee", "boundary": two_sided}}), people)


def test_each_key_occurs_once(tables):
    assert not tables["diagnostics"].duplicated(table("diagnostics").key).any()


@pytest.mark.parametrize(("adjustment", "verdict"), [("none", "note"), ("weights", "pass")])
def test_the_largest_standardised_difference(people, tables, adjustment, verdict):
    columns = pd.get_dummies(people[["age_group", "sex", "ill"]].astype(str)).to_numpy(float)
    arms = [people["exposed"].to_numpy() == arm for arm in (1, 0)]
    weight = people["weight"].to_numpy() ** (adjustment == "weights")
    exposed, comparator = (np.average(columns[arm], axis=0, weights=weight[arm]) for arm in arms)
    spread = np.sqrt((columns[arms[0]].var(axis=0) + columns[arms[1]].var(axis=0)) / 2)
    row = find(tables, "standardised_difference", analysis="a", subject=adjustment)
    assert row["value"] == pytest.approx(np.abs((exposed - comparator) / spread).max(), rel=1e-5)
    assert (row["threshold"], row["verdict"]) == (0.1, verdict)


def test_equipoise_overall_and_by_site(people, tables):
    middle = people["preference"].between(0.3, 0.7)
    assert 0.2 < middle.mean() < 0.95
    assert find(tables, "equipoise", site=None)["value"] == pytest.approx(middle.mean())
    for site, share in middle.groupby(people["site"]).mean().items():
        assert find(tables, "equipoise", site=site)["value"] == pytest.approx(share)


@pytest.mark.parametrize(("arm", "subject"), [(1, "weights, exposed"), (0, "weights, comparator")])
def test_weights(people, tables, arm, subject):
    own = people[people["exposed"] == arm]
    effective = own["weight"].sum() ** 2 / (own["weight"] ** 2).sum()
    largest = (own["weight"] / own.groupby("site")["weight"].transform("mean")).max()
    names = ("largest_weight", "effective_sample_size", "effective_sample_share")
    found = [find(tables, name, subject=subject)["value"] for name in names]
    assert found == pytest.approx([largest, effective, effective / len(own)], rel=1e-6)


def weighted_information(people, tables):
    """Risk squared over the null variance of the difference, at the arms' effective sizes.

    Those are Kish's, corrected by the design effect (Korn and Graubard 1998).
    """
    sums = people.assign(square=people["weight"] ** 2, events=people["weight"] * people["event"])
    sums = sums.groupby(["site", "exposed"])[["weight", "square", "events"]].sum().unstack()
    site_risks = sums["events"] / sums["weight"]
    kish = sums["weight"] ** 2 / sums["square"]
    share = people["site"].value_counts(normalize=True)
    site_risk = (site_risks * kish).sum(axis=1) / kish.sum(axis=1)
    spread = site_risk * (1 - site_risk)
    by_size = share**2 @ (1 / kish)
    by_risk = (share**2 * spread) @ (1 / kish) / (share @ spread)
    sizes = 1 / np.maximum(by_size, by_risk)

    risks = share @ site_risks
    pooled = np.average(risks, weights=sizes)
    sandwich = tables["look_results"].set_index("analysis").at["a", "std_error"] ** 2
    design_effect = sandwich / (risks * (1 - risks) / sizes).sum()
    if design_effect < 1:
        # A gain from adjustment is half believed at ten events expected in the smaller arm.
        design_effect = np.average([design_effect, 1], weights=[sizes.min() * pooled, 10])
    return pooled**2 / (pooled * (1 - pooled) * (design_effect / sizes).sum())


def score_information(people, tables):
    """The robust variance of exposure's score, in the regression without exposure."""
    terms = "C(age_group) + sex + ill + site"
    risk = smf.logit(f"event ~ {terms}", people).fit(disp=0).predict()
    exposure = smf.wls(f"exposed ~ {terms}", people, weights=risk * (1 - risk)).fit().resid
    return ((exposure * (people["event"] - risk)) ** 2).sum()


@pytest.mark.parametrize(
    ("analysis", "tail", "information"),
    [("a", 0.05, weighted_information), ("b", 0.025, score_information)],
)
def test_the_detectable_ratio_has_80_percent_power(people, tables, analysis, tail, information):
    ratio = find(tables, "minimum_detectable_ratio", analysis=analysis)["value"]
    drift = np.log(ratio) * np.sqrt(information(people, tables))
    assert norm.sf(norm.isf(tail) - drift) == pytest.approx(0.8)


def test_events_per_parameter_and_the_largest_site(people, tables):
    terms = smf.logit("event ~ exposed + C(age_group) + sex + ill + site", people).exog.shape[1] - 1
    row = find(tables, "events_per_parameter", analysis="b")
    assert row["value"] == pytest.approx(people["event"].sum() / terms)
    largest = people.groupby("site")["exposed"].sum().max() / people["exposed"].sum()
    assert find(tables, "largest_site_share", analysis="a")["value"] == pytest.approx(largest)
    error = tables["look_results"].set_index("analysis").at["b", "boundary_error"]
    assert find(tables, "boundary_monte_carlo_error")["value"] == error


def test_heterogeneity_agrees_with_statsmodels():
    sites = {"x": (500, 60, 500, 20), "y": (400, 25, 600, 40), "z": (500, 30, 300, 15)}
    tables = of_sites(sites, IPTW | {"b": {"method": "gee"}})
    n1, e1, n0, e0 = np.array(list(sites.values()), float).T
    p1 = e1 / n1
    p0 = e0 / n0
    differences = p1 - p0, p1 * (1 - p1) / n1 + p0 * (1 - p0) / n0
    log_odds = (
        np.log(p1 / (1 - p1) * (1 - p0) / p0),
        1 / e1 + 1 / (n1 - e1) + 1 / e0 + 1 / (n0 - e0),
    )
    for analysis, effects in (("a", differences), ("b", log_odds)):
        expected = combine_effects(*effects)
        row = find(tables, "heterogeneity_i2", analysis=analysis)
        assert (row["value"], row["verdict"]) == (pytest.approx(expected.i2), "warn")
        row = find(tables, "heterogeneity_p", analysis=analysis)
        assert row["value"] == pytest.approx(chi2.sf(expected.q, 2))


def test_heterogeneity_that_chance_explains_does_not_warn():
    row = find(of_sites({"x": (500, 35, 500, 20), "y": (500, 20, 500, 20)}), "heterogeneity_i2")
    assert row["value"] > 0.5
    assert row["verdict"] == "note"


def test_a_site_with_one_arm_and_a_site_that_dominates():
    tables = of_sites(
        {"big": (900, 30, 900, 30), "small": (100, 3, 100, 3), "lopsided": (200, 4, 0, 0)}
    )
    found = {
        name: find(tables, name)
        for name in ("sites_left_out", "largest_site_share", "exposed_left_out")
    }
    assert [row["value"] for row in found.values()] == pytest.approx([1, 0.9, 200 / 1200])
    assert {row["verdict"] for row in found.values()} == {"warn"}


def test_a_site_that_sent_nothing_and_changes_in_the_data():
    study = make_study(IPTW)
    outcome, summaries = next(
        looks_in_memory(study, prepare_cohort(study, make_cohort(600)), describe=True)
    )
    owner = next(owner for owner, part in summaries[0].tables if part == "attrition")
    summaries[0].tables[owner, "data_changes"] = pd.DataFrame(
        {"change": ["events_added", "x"], "people": [2, 3]}
    )
    tables = look_tables(outcome, summaries, left_out=["west"])
    assert find(tables, "sites_left_out")[["value", "verdict"]].tolist() == [1, "warn"]
    assert find(tables, "data_changes")[["value", "verdict"]].tolist() == [5, "warn"]


@pytest.mark.parametrize(
    ("site", "kind", "expected"),
    [
        ((1600, 40, 400, 10), "lan_demets", (10, "warn")),
        ((1600, 40, 400, 10), "permutation", (10, "warn")),
        ((1600, 160, 400, 40), "lan_demets", (40, "pass")),
        ((1000, 10, 1000, 10), "lan_demets", (10, "note")),
        ((1600, 40, 400, 10), "exact", None),
    ],
)
def test_few_events_in_unbalanced_arms_point_to_exact(site, kind, expected):
    boundary = {"kind": kind} | ({"permutations": 200} if kind == "permutation" else {})
    row = find(
        of_sites({"x": site}, {"a": {"method": "iptw", "boundary": boundary}}),
        "boundary_reliability",
    )
    if expected is None:
        assert row is None
    else:
        assert (row["value"], row["verdict"]) == (pytest.approx(expected[0]), expected[1])
        assert ("`exact`" in row["message"]) == (expected[1] == "warn")


def test_arms_of_one_size_that_hardly_overlap():
    rows = [
        (1, 1, 1, 8),
        (1, 1, 0, 962),
        (1, 0, 0, 30),
        (0, 0, 1, 4),
        (0, 0, 0, 966),
        (0, 1, 0, 30),
    ]
    cohort = pd.concat(
        [from_counts([("x", *rest)]).assign(ill=ill) for ill, *rest in rows], ignore_index=True
    )
    tables = stored_tables(make_study(IPTW, covariates={"ill": {}}), cohort)
    warned = set(tables["diagnostics"].query("verdict == 'warn'")["diagnostic"])
    assert warned == {
        "equipoise",
        "largest_weight",
        "effective_sample_share",
        "boundary_reliability",
        # The weights leave each arm about 120 effective people, and so less than one event.
        "minimum_detectable_ratio",
    }


def test_time_to_event_counts_person_time_and_judges_a_crude_analysis():
    cohort = make_cohort(800, survival=True)
    cohort["follow_up_days"] //= 1 + 2 * cohort["exposed"]
    cohort["follow_up_days"] = cohort["follow_up_days"].clip(1, 200)
    study = make_study(
        {"a": {"method": "cox", "adjust": "none", "boundary": NORMAL}}, SURVIVAL, days=(900,)
    )
    tables = stored_tables(study, cohort)
    share = (cohort["follow_up_days"] @ cohort["exposed"]) / cohort["follow_up_days"].sum()
    expected = cohort["event"].sum() * share
    assert find(tables, "boundary_reliability")["value"] == pytest.approx(expected)
    assert find(tables, "standardised_difference")["verdict"] == "warn"


def test_no_events_detect_nothing():
    row = find(of_sites({"x": (50, 0, 50, 0), "y": (50, 0, 50, 0)}), "minimum_detectable_ratio")
    assert pd.isna(row["value"])
    assert row["verdict"] == "warn"


def test_a_value_on_its_threshold_passes():
    shares = (1 - 0.9, 0.1 * 3 - 0.2, 0.1001)
    assert [checks.PEOPLE_OUT(share)["verdict"] for share in shares] == ["pass", "pass", "warn"]
    assert [checks.EQUIPOISE(share)["verdict"] for share in (0.2, 0.1999)] == ["pass", "warn"]


def test_the_detectable_ratio_against_expected_rates_has_about_80_percent_power():
    tables = of_sites({"x": (20_000, 390, 10, 0)}, {"a": {"method": "maxsprt", "rates": 0.02}})
    ratio = find(tables, "minimum_detectable_ratio")["value"]
    # A count is discrete: one event more or less at the critical value moves the power by about
    # 0.013.
    assert poisson.sf(poisson.isf(0.05, 400), 400 * ratio) == pytest.approx(0.8, abs=0.02)
