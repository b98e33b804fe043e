import numpy as np
import pytest

from sentinel_spark.adjustment.matching import UNMATCHED, match


def people(size, seed, levels=None):
    rng = np.random.default_rng(seed)
    score = rng.random(size) if levels is None else rng.integers(0, levels, size) / levels
    exposed = (rng.random(size) < 0.6 * score + 0.05).astype(int)
    pool = rng.integers(0, 3, size)
    return score, exposed, pool, rng.permutation(size)


def by_trying_every_pair(score, exposed, pool, ratio, caliper):
    owner = np.full(len(score), UNMATCHED)
    for _ in range(ratio):
        pairs = [
            (abs(score[i] - score[j]), i, j)
            for i in np.flatnonzero(exposed)
            for j in np.flatnonzero((exposed == 0) & (pool == pool[i]))
        ]
        served = set()
        for gap, i, j in sorted(pairs):
            if gap <= caliper and i not in served and owner[j] == UNMATCHED:
                served.add(i)
                owner[[i, j]] = i
    return owner


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(("ratio", "caliper"), [(1, np.inf), (1, 0.03), (3, 0.1), (4, np.inf)])
def test_the_heap_finds_what_trying_every_pair_finds(seed, ratio, caliper):
    score, exposed, pool, tiebreak = people(150, seed)
    expected = by_trying_every_pair(score, exposed, pool, ratio, caliper)
    assert match(score, exposed, pool, tiebreak, ratio, caliper).tolist() == expected.tolist()


@pytest.mark.parametrize("fixed", [False, True])
@pytest.mark.parametrize("levels", [None, 8])
def test_sets_keep_the_rules_in_any_row_order(fixed, levels):
    score, exposed, pool, tiebreak = columns = people(900, 1, levels)
    owner = match(*columns, 3, 0.13, fixed)
    inside = owner != UNMATCHED
    assert (exposed[owner[inside]] == 1).all()
    assert (pool[owner] == pool)[inside].all()
    assert (np.abs(score[owner] - score)[inside] <= 0.13).all()
    assert set(np.unique(owner[inside], return_counts=True)[1]) == ({4} if fixed else {2, 3, 4})
    order = np.random.default_rng(0).permutation(900)
    again = match(*(column[order] for column in columns), 3, 0.13, fixed)
    assert np.where(again == UNMATCHED, UNMATCHED, order[again]).tolist() == owner[order].tolist()
    if levels:
        assert (match(score, exposed, pool, tiebreak[::-1].copy(), 3, 0.13, fixed) != owner).any()


def test_a_fixed_ratio_fills_some_sets_when_it_cannot_fill_all():
    """Each of the four exposed is nearest to two comparators, and none to four."""
    score = np.r_[0:4, np.arange(4) - 0.1, np.arange(4) + 0.1]
    exposed = np.repeat([1, 0], [4, 8])
    pool = np.zeros(12, dtype=int)
    owner = match(score, exposed, pool, np.arange(12), ratio=4, caliper=np.inf, fixed_ratio=True)
    assert np.unique(owner[owner != UNMATCHED], return_counts=True)[1].tolist() == [5, 5]
