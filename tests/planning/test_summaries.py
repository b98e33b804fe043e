"""Cohorts from summaries against the published tables, and summaries against their cohorts."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import yaml
from scipy import stats

from sentinel_spark import analyze
from sentinel_spark.errors import InputError
from sentinel_spark.planning.summary_cohort import SummaryCohorts
from sentinel_spark.planning.summary_file import Weibull, load_summaries
from sentinel_spark.planning.summary_fit import summarize_cohort
from sentinel_spark.planning.thresholding import latent_correlation, latent_factor
from sentinel_spark.study.covariates import Covariate
from tests.invented import SURVIVAL, make_cohort, study_spec, with_age_group
from tests.pipeline.helpers import command, write_study
from tests.planning.planned import ACEI

SITES = load_summaries([ACEI])
TERMS = [
    "hospital_stay=1",
    "emergency_visit=1",
    "comorbidity=1",
    "sex=F",
    "age=45-54",
    "age=55-64",
    "age=65-99",
    "year=2009",
    "year=2010",
    "year=2011",
    "year=2012",
]
# Percent with both of two levels, in the order of TERMS.
# The report's Table 3 is observed, and chains match it.
OBSERVED = [
    [12.7, 5.4, 8.6, 6.5, 2.0, 2.5, 6.1, 2.9, 2.5, 2.3, 2.3],
    [5.4, 16.6, 7.6, 8.7, 3.6, 3.5, 5.4, 3.8, 3.4, 3.1, 3.1],
    [8.6, 7.6, 25.6, 13.3, 4.0, 5.2, 12.6, 5.8, 5.2, 4.8, 4.8],
    [6.5, 8.7, 13.3, 49.9, 11.0, 11.5, 16.7, 11.6, 10.3, 9.3, 8.6],
    [2.0, 3.6, 4.0, 11.0, 23.0, 0.0, 0.0, 5.7, 4.9, 4.1, 3.7],
    [2.5, 3.5, 5.2, 11.5, 0.0, 23.9, 0.0, 5.8, 5.0, 4.3, 4.1],
    [6.1, 5.4, 12.6, 16.7, 0.0, 0.0, 31.8, 6.8, 6.3, 6.1, 6.0],
]
# Its Table 11.
# Thresholding keeps one correlation for each pair of covariates, and so misses by up to 0.8.
THRESHOLDED = [
    [12.7, 5.4, 8.6, 6.5, 2.4, 3.0, 5.6, 2.9, 2.6, 2.3, 2.2],
    [5.4, 16.6, 7.6, 8.8, 3.9, 4.0, 4.9, 3.9, 3.5, 3.1, 3.1],
    [8.6, 7.6, 25.6, 13.3, 4.7, 6.0, 11.8, 5.8, 5.2, 4.8, 4.8],
    [6.5, 8.8, 13.3, 49.9, 11.3, 11.9, 16.4, 11.7, 10.3, 9.2, 8.7],
    [2.4, 3.9, 4.7, 11.3, 23.0, 0.0, 0.0, 5.5, 4.8, 4.2, 3.9],
    [3.0, 4.0, 6.0, 11.9, 0.0, 23.9, 0.0, 5.7, 5.0, 4.4, 4.1],
    [5.6, 4.9, 11.8, 16.4, 0.0, 0.0, 31.8, 7.1, 6.4, 6.0, 6.0],
]


def draw(people, sites=SITES, effects=None, **how):
    return SummaryCohorts(sites, effects or {}, **how).draw(np.random.default_rng(1), people)


def indicators(cohort):
    return pd.get_dummies(cohort[list(SITES["site_1"].margins)], prefix_sep="=", dtype=float)[TERMS]


def with_common_events(site):
    return site.model_copy(
        update={"event": Weibull(intercept=6.5, scale=0.7, ratios=site.event.ratios)}
    )


@pytest.mark.parametrize(("method", "published"), [("chains", OBSERVED), ("normal", THRESHOLDED)])
def test_margins_and_joint_probabilities_are_the_published_ones(method, published):
    cohort = draw(600_000, covariates=method)
    share = np.array(published) / 100
    flags = indicators(cohort).to_numpy()
    rounding = 0.0005
    error = np.sqrt(share * (1 - share) / len(cohort))
    assert (np.abs((flags.T @ flags / len(cohort))[:7] - share) <= rounding + 4 * error).all()
    sizes = [4 * n for n in (48127, 19275, 33399, 45012, 4187)]
    assert cohort["site"].value_counts(sort=False).tolist() == sizes


def test_exposure_follow_up_and_events_are_the_published_ones():
    cohort = draw(600_000)
    assert cohort["exposed"].mean() == pytest.approx(84_351 / 150_000, abs=0.004)
    # Table 2's average days, over both arms; and Table 15's 636 events among 984,729 comparators.
    days = cohort.groupby("site")["follow_up_days"].mean()
    assert days.tolist() == pytest.approx([119, 168, 144, 133, 133], rel=0.03)
    comparators = cohort.query("exposed == 0")["event"]
    assert stats.binomtest(comparators.sum(), len(comparators), 636 / 984_729).pvalue > 1e-4
    site = cohort.query("site == 'site_2'")
    fit = sm.Logit(site["exposed"], sm.add_constant(indicators(site))).fit(disp=False)
    table_4 = [1.46, 0.52, 0.74, 0.56, 0.64, 1.88, 1.68, 1.31, 1.04, 1.03, 0.96, 0.93]
    assert (abs(fit.params - np.log(table_4)) < 4 * fit.bse).all()


def test_sites_take_the_effects_that_they_are_given_or_keep_their_own():
    often = {"event": Weibull(intercept=6, scale=1, ratios={"exposed": 3})}
    sites = {name: SITES["site_1"].model_copy(update=often) for name in "abc"}
    cohort = draw(90_000, sites, {"a": 0.5, "b": 1})
    totals = cohort.groupby(["site", "exposed"])[["event", "follow_up_days"]].sum()
    rates = (totals["event"] / totals["follow_up_days"]).unstack()
    error = np.sqrt((1 / totals["event"]).groupby("site").sum())
    assert (abs(np.log(rates[1] / rates[0] / [0.5, 1, 3])) < 4 * error).all()
    assert rates[0].tolist() == pytest.approx([np.exp(-6)] * 3, rel=0.07)


@pytest.mark.parametrize("censoring", ["simple", "common_days", "covariates"])
def test_summaries_of_a_simulated_cohort_give_back_its_coefficients(censoring):
    whole = with_common_events(SITES["site_1"])
    cohort = draw(40_000, {"a": whole}, censoring=censoring)
    # Censoring times are hidden by events, so the shares of common days are those among the
    # censored.
    shares = cohort.query("event == 0")["follow_up_days"].value_counts(normalize=True)
    names = list(whole.margins) if censoring == "covariates" else []
    found = summarize_cohort(
        "a", cohort.replace({"sex": {"M": "0", "F": "F"}}), dict.fromkeys(names, Covariate())
    )
    ours = getattr(found.censoring, censoring)
    theirs = getattr(whole.censoring, censoring)
    if censoring == "common_days":
        assert ours.days == pytest.approx({day: shares[day] for day in (44, 104, 365)}, rel=1e-5)
        rare = summarize_cohort("a", draw(40_000, {"a": SITES["site_1"]}), {}).censoring.common_days
        assert rare.days == pytest.approx(theirs.days, abs=0.01)
        ours = rare.others
        theirs = theirs.others
    assert (ours.intercept, ours.scale) == pytest.approx((theirs.intercept, theirs.scale), abs=0.06)
    if names:
        assert ours.ratios == pytest.approx(theirs.ratios, rel=0.08)
        assert (found.event.intercept, found.event.scale) == pytest.approx((6.5, 0.7), rel=0.03)
        assert found.event.ratios == pytest.approx(whole.event.ratios, rel=0.15)
        assert found.exposure.ratios == pytest.approx(whole.exposure.ratios, rel=0.15)
        assert found.correlations["hospital_stay"] == pytest.approx(
            whole.correlations["hospital_stay"], abs=0.025
        )
        assert list(found.chain) == list(whole.chain)
        for name in ("comorbidity", "age", "year"):
            for level, equation in whole.chain[name].items():
                assert found.chain[name][level] == pytest.approx(equation, abs=0.25)


@pytest.mark.parametrize("pearson", [-0.3, 0.05, 0.45])
def test_the_latent_correlation_gives_the_wanted_one_under_scipys_bivariate_normal(pearson):
    first = np.array([0.7, 0.3])
    second = np.array([0.2, 0.5, 0.3])
    rho = latent_correlation(first, second, pearson)
    edges = [
        stats.norm.ppf(np.cumsum([0, *shares]).clip(1e-12, 1 - 1e-12)) for shares in (first, second)
    ]
    corners = np.dstack(np.meshgrid(*edges, indexing="ij"))
    below = stats.multivariate_normal(cov=[[1, rho], [rho, 1]]).cdf(corners)
    joint = np.diff(np.diff(below), axis=0)
    covariance = np.cov(np.indices((2, 3)).reshape(2, -1), aweights=joint.ravel())
    correlation = covariance[0, 1] / np.sqrt(np.diag(covariance).prod())
    assert correlation == pytest.approx(pearson, abs=1e-3)


def test_correlations_that_cannot_all_hold_still_keep_the_margins():
    factor = latent_factor(
        {name: {"0": 0.5, "1": 0.5} for name in "abc"},
        {"a": {"b": -0.9, "c": -1}, "c": {"b": -0.9}},
    )
    assert np.diag(factor @ factor.T) == pytest.approx(1) and (factor @ factor.T)[0, 1] < -0.4


def test_awkward_levels_are_imitated_and_noted():
    cohort = make_cohort(1500, survival=True, risk=0.3)
    cohort["kind"] = np.where(cohort["event"] == 1, "b", np.where(cohort["sex"] == "F", "a", None))
    cohort.loc[::2, "kind"] = "b"
    cohort = cohort.assign(
        same="x",
        twin=cohort["sex"],
        follow_up_days=cohort["follow_up_days"].where(cohort["event"] == 1, 300),
    )
    found = summarize_cohort(
        "a", cohort, dict.fromkeys(["sex", "twin", "same", "kind"], Covariate())
    )
    assert list(found.margins["kind"]) == ["a", "b", "(missing)"] and list(found.faults()) == []
    assert "`kind` is left out of the model `event`" in found.notes[0]
    assert found.censoring.simple is None and found.censoring.common_days.days == {300: 1}
    made = draw(5000, {"a": found})
    assert (made["sex"] == made["twin"]).all()
    assert not ((made["kind"] == "a") & (made["sex"] == "M")).any()
    with pytest.raises(InputError, match="no censoring model `simple`; choose from common_days"):
        draw(10, {"a": found}, censoring="simple")


def test_without_covariates_everyone_has_one_pattern():
    found = summarize_cohort("a", make_cohort(300, survival=True, risk=0.3), {}, patterns=True)
    assert [(pattern.levels, pattern.people) for pattern in found.patterns] == [([], 300)]


def test_the_commands_take_a_cohort_to_one_like_it(tmp_path, capsys):
    source = make_cohort(4000, effect=2, survival=True, risk=0.2)
    spec = study_spec({"cox": {"method": "cox"}}, SURVIVAL, days=[700])
    file, _ = write_study(tmp_path / "real", spec, source)
    files = [tmp_path / f"{site}.yaml" for site in ("north", "south")]
    for out in files:
        options = ["--site", out.stem, "--patterns", "--out", out]
        assert command(capsys, "summarize", file, *options)[0] == 0
    north = files[0].read_text()
    assert "patient" not in north
    assert list(yaml.safe_load(north)["sites"]) == ["north"]

    covariates = {"age": {}, "sex": {}, "ill": {}}
    _, study = write_study(tmp_path / "made", spec | {"covariates": covariates})
    options = ["--people", 30_000, "--effect", 1.2, "--covariates", "bootstrap"]
    assert command(capsys, "simulate", *files, *options, "--out", study.data.path)[0] == 0
    made = pd.read_csv(study.data.path)
    made["age_group"] = made["age"].map({"under 50": 0, "50 to under 65": 1, "65 and over": 2})
    keys = ["site", "age_group", "sex", "ill"]
    wanted = (
        with_age_group(source)
        .query("site != 'east'")
        .value_counts(keys, normalize=True)
        .sort_index()
    )
    assert stats.chisquare(made.value_counts(keys).sort_index(), wanted * len(made)).pvalue > 1e-4
    result = analyze(study).iloc[0]
    assert abs(np.log(result["estimate"] / 1.2)) < 4 * result["std_error"]


def test_simulate_repeats_itself_in_either_format(tmp_path, capsys):
    options = ["--people", 500, "--start", "2008-03-01", "--entry-days", 2]
    options += ["--effect", "site_1=9", "--effect", 1]
    for name, seed in (("a.csv", 1), ("b.parquet", 1), ("c.csv", 2)):
        own = ["--seed", seed, "--out", tmp_path / name]
        assert command(capsys, "simulate", ACEI, *options, *own)[0] == 0
    first, other = (pd.read_csv(tmp_path / name, dtype=str) for name in ("a.csv", "c.csv"))
    assert first.equals(pd.read_parquet(tmp_path / "b.parquet").astype(str))
    assert not first.equals(other)
    assert set(first["entry_date"]) == {"2008-03-01", "2008-03-02"}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--effect", "site1=2"], "did you mean `site_1`"),
        (["--effect", "nan"], "give a hazard ratio"),
        (["--effect", "2", "--effect", "3"], "given twice for all sites"),
        (["--covariates", "bootstrap"], "summarize --patterns"),
        (["--out", "cohort.xlsx"], "must end in .csv or .parquet"),
    ],
)
def test_simulate_refuses(tmp_path, capsys, options, message):
    status, _, err = command(capsys, "simulate", ACEI, "--out", tmp_path / "cohort.csv", *options)
    assert status == 2 and message in err and not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("changes", "options", "message"),
    [
        ({"covariates": {"age": {}}}, [], "`age` is a number. Give it `cuts`"),
        ({"follow_up": {"window": [0, 300]}}, [], "has a risk `window`"),
        ({"follow_up": {"max_days": 1}}, [], "at least one event"),
        ({"sharing": "summaries"}, ["--patterns"], "forbids"),
        ({}, ["--site", "nort"], "did you mean `north`"),
    ],
)
def test_summarize_refuses(tmp_path, capsys, changes, options, message):
    spec = study_spec({"a": {"method": "gee"}}, SURVIVAL) | changes
    file, _ = write_study(tmp_path, spec, make_cohort(300, survival=True))
    status, _, err = command(
        capsys, "summarize", file, "--out", tmp_path / "summaries.yaml", *options
    )
    assert status == 2 and message in err and not (tmp_path / "summaries.yaml").exists()
