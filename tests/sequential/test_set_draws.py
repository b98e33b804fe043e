"""Null draws within matched sets and strata, and for least squares."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy.stats import chisquare, multivariate_hypergeom

from sentinel_spark.inputs.cohort_file import prepare_cohort
from sentinel_spark.look.in_memory import looks_in_memory
from sentinel_spark.sequential.null_draws import BLOCK, EXPOSED, NullCells, NullPaths, SetsNullModel
from tests.invented import SURVIVAL, WINDOW, make_cohort, make_study

SITES = ["east", "north", "south"]
# So small an alpha that no look signals.
BOUNDARY = {"kind": "permutation", "permutations": 1000, "alpha": 0.001}


def looks_of(analysis, follow_up, cohort, days=(200, 400), **more):
    study = make_study(
        {"a": analysis | {"boundary": BOUNDARY}}, follow_up, days, len(cohort), **more
    )
    return [
        outcome.analyses["a"]
        for outcome, _ in looks_in_memory(study, prepare_cohort(study, cohort))
    ]


def test_blocks_with_one_exposed_person_and_with_more_are_each_hypergeometric():
    cells = pd.DataFrame(
        {BLOCK: [5, 2, 9, 5, 2, 9, 5], "n": [1, 3, 2, 2, 1, 3, 4], EXPOSED: [0, 1, 2, 1, 0, 0, 0]}
    )
    drawn = NullCells.from_frame(cells).shuffler([BLOCK]).draw(np.random.default_rng(0), 20_000)
    patterns, times = np.unique(drawn.T.astype(int), axis=0, return_counts=True)
    chance = np.ones(len(patterns))
    for rows in cells.groupby(BLOCK).indices.values():
        chance *= multivariate_hypergeom.pmf(
            patterns[:, rows], cells["n"][rows], cells[EXPOSED][rows].sum()
        )
    assert chance.sum() == pytest.approx(1)
    assert chisquare(times, chance * 20_000).pvalue > 0.01


def test_a_future_is_whole_sets_at_each_sites_own_event_rate():
    rows = [
        ("a", 0, 1, 1, 1),
        ("b", 0, 1, 2, 0),
        ("a", 0, 0, 4, 0),
        ("b", 0, 0, 1, 1),
        ("a", 1, 1, 2, 1),
    ]
    cells = pd.DataFrame(rows, columns=["site", BLOCK, "event", "n", EXPOSED]).assign(entry_look=1)
    model = SetsNullModel(NullCells.from_frame(cells), None, sets={"a": 10, "b": 2, "c": 7})
    future = model.entrants({2: 1001.0, 3: 3001.0}, np.random.default_rng(0)).frame()
    sets = future.groupby(["entry_look", "site", BLOCK])[["n", EXPOSED]].sum()
    assert (sets[EXPOSED] == 1).all()
    tally = sets.groupby(["entry_look", "site", "n"]).size()
    assert tally.index.tolist() == [
        (look, *kind) for look in (2, 3) for kind in (("a", 2), ("a", 5), ("b", 3))
    ]
    assert tally.tolist() == pytest.approx([1000] * 3 + [2000] * 3, rel=0.1)


@pytest.mark.parametrize("follow_up", [WINDOW, SURVIVAL])
@pytest.mark.parametrize("method", ["matched", "stratified"])
def test_the_real_arms_give_each_looks_real_statistic_and_the_draws_are_standard(method, follow_up):
    first, last = looks_of(
        {"method": method}, follow_up, make_cohort(1500, risk=0.15, survival=follow_up is SURVIVAL)
    )
    model = last.method.null(last.parts)
    paths = NullPaths(model, {1: SITES}, 2, {3: 2.0})
    real = model.cells.frame().sort_values("entry_look", kind="stable")[[EXPOSED]].to_numpy(float)
    assert [statistic(real[rows])[0] for rows, statistic in paths.known] == pytest.approx(
        [first.row["statistic"], last.row["statistic"]]
    )
    z = paths.batch(np.random.default_rng(0), 3000)
    assert z.mean(axis=0) == pytest.approx([0] * 3, abs=0.07)
    assert z.std(axis=0) == pytest.approx([1] * 3, abs=0.05)
    assert np.corrcoef(z.T)[1, 2] == pytest.approx(0.5**0.5, abs=0.06)


def test_a_least_squares_draw_is_a_full_refit():
    (analysed,) = looks_of({"method": "linear"}, WINDOW, make_cohort(800, risk=0.1), [400])
    model = analysed.method.null(analysed.parts)
    cells = model.cells.frame()
    drawn = model.cells.shuffler(model.within).draw(np.random.default_rng(0), 2)
    for z, exposed in zip(model.statistic(model.cells)(drawn), drawn.T.astype(int), strict=True):
        arms = [
            cells.loc[cells.index.repeat(n)].assign(x=x)
            for x, n in ((1, exposed), (0, cells["n"] - exposed))
        ]
        fit = smf.ols("event ~ x + age + sex + ill + site", pd.concat(arms)).fit(cov_type="HC0")
        assert z == pytest.approx(fit.tvalues["x"])
