import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sentinel_spark.adjustment.quantile_strata import quantile_strata


@pytest.mark.parametrize(
    ("scores", "people", "count", "expected"),
    [
        pytest.param([-1, 0, 2], [3, 94, 3], 10, [1, 2, 3], id="few scores are a stratum each"),
        pytest.param(
            [0, 0.01, 0.02, 0.03, 0.04],
            [2, 2, 92, 2, 2],
            4,
            [1, 1, 2, 3, 3],
            id="a large tie stands alone",
        ),
        pytest.param(
            [-np.inf, 0, 0.1, 0.2, 0.3, np.inf],
            [1, 9, 9, 9, 9, 1],
            2,
            [1, 2, 2, 3, 3, 4],
            id="no overlap",
        ),
        pytest.param(
            [0, 0.01, 0.02, 0.03, 2], [120, 130, 120, 110, 20], 2, [1, 1, 2, 2, 3], id="a wide gap"
        ),
        pytest.param(
            [0, 0.01, 0.02, 0.03, 2], [120, 130, 120, 129, 1], 2, [1, 1, 2, 2, 2], id="one outlier"
        ),
        pytest.param(
            [0, 1, 3, 4, 9], [1] * 5, 2, [1, 1, 2, 2, 2], id="the median joins its nearer neighbour"
        ),
    ],
)
def test_strata(scores, people, count, expected):
    strata = quantile_strata(np.array(scores, dtype=float), np.array(people), count)
    assert strata.tolist() == expected


def test_a_continuous_score_has_plain_quantiles():
    scores = np.random.default_rng(0).normal(size=1000)
    strata = quantile_strata(scores, np.ones(1000), 10)
    assert (strata == 1 + pd.qcut(scores, 10, labels=False)).all()


@settings(max_examples=100, derandomize=True, deadline=None, database=None)
@given(
    st.lists(st.tuples(st.integers(-20, 20), st.integers(1, 40)), min_size=1), st.integers(1, 12)
)
def test_reversed_scores_give_the_same_strata(cells, count):
    scores, people = np.array(cells).T
    strata = quantile_strata(scores / 7, people, count)
    assert (quantile_strata(-scores / 7, people, count) == strata.max() + 1 - strata).all()
