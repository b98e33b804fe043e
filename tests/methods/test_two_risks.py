"""Risk-difference intervals and normal-theory tests when events are few."""

import itertools

import numpy as np
import pytest
from scipy.stats import binom
from statsmodels.stats.proportion import confint_proportions_2indep, proportions_ztest

from sentinel_spark import analyze
from sentinel_spark.stats.estimate import Counts, Estimate
from sentinel_spark.stats.two_risks import TwoRisks
from tests.invented import from_counts, make_cohort, make_study

DIFFERENCES = ["iptw", "standardized", "aiptw", "linear"]


def results(exposed, comparator, **more):
    """Each arm is (events, people)."""
    arms = ((1, exposed), (0, comparator))
    rows = [
        ("a", arm, event, count) for arm, (k, n) in arms for event, count in ((1, k), (0, n - k))
    ]
    return analyze(
        make_study({m: {"method": m, **more} for m in DIFFERENCES}, covariates={}),
        from_counts(rows),
    )


def test_without_covariates_the_interval_is_newcombes():
    expected = confint_proportions_2indep(2, 300, 18, 1700, "newcomb")
    for row in results((2, 300), (18, 1700)).itertuples():
        assert [row.ci_low, row.ci_high] == pytest.approx(expected, rel=1e-5)


def test_with_many_events_it_keeps_the_precision_that_adjustment_gains():
    cohort = make_cohort(20_000)
    risk = 0.05 + 0.8 * cohort["ill"]
    cohort["event"] = (np.random.default_rng(1).random(20_000) < risk).astype(int)
    for row in analyze(make_study({m: {"method": m} for m in DIFFERENCES}), cohort).itertuples():
        assert row.ci_high - row.ci_low == pytest.approx(2 * 1.959964 * row.std_error, rel=0.01)


def test_an_eventless_arm_makes_no_signal_under_normal_theory_but_real_evidence_does():
    normal = {"boundary": {"kind": "lan_demets"}}
    # Nine events all fall in an arm of 85% of the people in a quarter of studies with no effect.
    chance = results((9, 1700), (0, 300), **normal)
    assert not chance["signal"].any()
    assert chance["statistic"].tolist() == pytest.approx(
        [proportions_ztest([9, 0], [1700, 300])[0]] * 4, rel=1e-5
    )
    assert results((20, 1000), (0, 1000), **normal)["signal"].all()
    published = results((9, 1700), (0, 300), boundary={"kind": "permutation", "permutations": 200})
    assert published["statistic"].tolist() == pytest.approx(
        (published["estimate"] / published["std_error"]).tolist()
    )


@pytest.mark.parametrize(
    ("sizes", "risks"),
    [
        ([[300, 1700]], [0.01]),
        ([[100, 100], [2, 200]], [0.03, 0.03]),
        ([[400, 400], [3, 60]], [0.005, 0.1]),
    ],
    ids=["rare events", "a slow site", "a slow site with a high risk"],
)
def test_coverage_over_every_likely_outcome(sizes, risks):
    sizes = np.array(sizes)
    risks = np.repeat(risks, 2)
    share = sizes.sum(axis=1) / sizes.sum()
    flat = sizes.ravel()
    counts = [
        range(int(binom.ppf(0.001, n, p)), int(binom.ppf(0.999, n, p)) + 1)
        for n, p in zip(flat, risks, strict=True)
    ]
    outcomes = np.array(list(itertools.product(*counts)))
    covered = []
    for seen in outcomes.reshape(-1, *sizes.shape) / sizes:
        two = TwoRisks.of_sites(
            seen, sizes, share, share**2 @ (seen * (1 - seen) / sizes).sum(axis=1)
        )
        result = two.with_difference(Estimate(Counts()), two.risks[0] - two.risks[1])
        covered.append(result.ci_low <= 0 <= result.ci_high)
    assert binom.pmf(outcomes, flat, risks).prod(axis=1) @ covered >= 0.93
