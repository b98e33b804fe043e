"""Drawing a block of many cells is drawing from the multivariate hypergeometric law."""

import numpy as np
import pytest
from scipy.stats import chisquare, hypergeom, multivariate_hypergeom

from sentinel_spark.sequential.shuffling import TopUp, block_sampler


@pytest.mark.parametrize("exposed", [3, 22, 41])
def test_every_pattern_of_a_small_block_has_its_chance(exposed):
    n = np.array([1, 20, 20, 19])
    draws = 200_000
    drawn = TopUp(n, exposed)(np.random.default_rng(0), draws)
    patterns, times = np.unique(drawn.T, axis=0, return_counts=True)
    expected = multivariate_hypergeom.pmf(patterns, n, exposed) * draws
    common = expected > 10
    rest = draws - times[common].sum(), draws - expected[common].sum()
    pooled = (
        ([*times[common], rest[0]], [*expected[common], rest[1]])
        if rest[1] > 1
        else (times, expected)
    )
    assert (patterns.sum(axis=1) == exposed).all()
    assert chisquare(*pooled).pvalue > 0.001


def test_a_large_block_keeps_its_total_and_any_part_is_hypergeometric():
    n = np.random.default_rng(0).integers(1, 40, 600)
    n[0] = 300  # More than a byte counts.
    sampler = block_sampler(n, 5500)
    drawn = sampler(np.random.default_rng(1), 4000)
    assert isinstance(sampler, TopUp)
    assert (drawn.sum(axis=0) == 5500).all()
    assert (drawn >= 0).all()
    assert (drawn <= n[:, None]).all()
    for part in (n < 10, np.arange(600) < 300):
        law = hypergeom(n.sum(), 5500, n[part].sum())
        counts = drawn[part].sum(axis=0)
        edges = law.ppf(np.arange(1, 10) / 10)
        expected = np.diff(np.r_[0, law.cdf(edges), 1]) * 4000
        assert chisquare(np.bincount(np.searchsorted(edges, counts)), expected).pvalue > 0.001
        assert abs(np.corrcoef(counts[1:], counts[:-1])[0, 1]) < 4 / 4000**0.5
