import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import expit

from sentinel_spark.adjustment.quantile_strata import quantile_strata
from sentinel_spark.stats.glm import fit_glm
from sentinel_spark.stats.grouping import collapse, quantiles

seeded = settings(max_examples=60, derandomize=True, deadline=None, database=None)


def logistic_data(people=500):
    rng = np.random.default_rng(1)
    matrix = np.c_[np.ones(people), rng.normal(size=people), rng.random(people) < 0.4]
    return matrix, (rng.random(people) < expit(matrix @ [-1, 0.8, 0.5])).astype(float)


@pytest.mark.parametrize("family", ["binomial", "poisson"])
def test_glm_equals_statsmodels(family):
    matrix, y = logistic_data()
    families = {"binomial": sm.families.Binomial(), "poisson": sm.families.Poisson()}
    theirs = sm.GLM(y, matrix, families[family]).fit(tol=1e-12)
    assert fit_glm(matrix, y, np.ones(len(y)), family).beta == pytest.approx(theirs.params)


@pytest.mark.parametrize("as_reference", [False, True])
def test_one_separated_person_is_found_among_millions(as_reference):
    matrix, y = logistic_data()
    odd = np.arange(len(y)) == np.flatnonzero(y)[0]
    size = np.where(odd, 1.0, 10_000.0)
    fit = fit_glm(np.c_[matrix, ~odd if as_reference else odd], y * size, size, "binomial")
    assert (fit.regular == ~odd).all()
    assert fit.mean[odd] == 1
    assert fit.mean[~odd] == pytest.approx(sm.Logit(y[~odd], matrix[~odd]).fit(disp=0).predict())


def test_complete_separation_by_a_number_leaves_nothing_to_fit():
    matrix, _ = logistic_data()
    y = (matrix[:, 1] > 0.3).astype(float)
    fit = fit_glm(matrix, y, np.ones(len(y)), "binomial")
    assert not fit.regular.any()
    assert (fit.mean == y).all()


@seeded
@given(
    st.lists(st.tuples(st.integers(0, 6), st.integers(1, 9)), min_size=1, max_size=12),
    st.integers(1, 10),
)
def test_weighted_quantiles_equal_those_of_the_rows(cells, count):
    values, n = np.array(cells).T
    probabilities = np.arange(count + 1) / count
    assert quantiles(values / 7, n, probabilities) == pytest.approx(
        np.quantile(np.repeat(values / 7, n), probabilities)
    )
    strata = pd.Series(quantile_strata(values / 7, n, count))
    assert (strata.groupby(values).nunique() == 1).all()


@seeded
@given(
    st.lists(
        st.tuples(st.sampled_from("abc"), st.sampled_from([0.5, 2.0, np.nan]), st.integers(1, 5)),
        min_size=1,
    )
)
def test_collapse_equals_pandas(rows):
    frame = pd.DataFrame(rows, columns=["text", "number", "n"])
    expected = frame.groupby(["text", "number"], dropna=False, as_index=False)["n"].sum()
    pd.testing.assert_frame_equal(collapse(frame, ["text", "number"]), expected)


@pytest.mark.filterwarnings("ignore::pandas.errors.PerformanceWarning")
def test_collapse_keeps_rows_apart_when_the_combinations_overflow_64_bits():
    flags = np.random.default_rng(0).integers(0, 2, (50, 100))
    frame = pd.DataFrame(flags).add_prefix("c").assign(n=1)
    frame.iloc[:25, :99] = 0
    keys = list(frame.columns[:100])
    pd.testing.assert_frame_equal(
        collapse(frame, keys), frame.groupby(keys, as_index=False)["n"].sum()
    )
