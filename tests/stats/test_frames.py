"""The quick frames and groups give what pandas' own calls give."""

import pickle

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from sentinel_spark.stats.cells import collapse, group_ids
from sentinel_spark.stats.frames import (
    arrays,
    columns_of,
    frame_of,
    stack,
    take,
    with_columns,
    without,
)


def columns(rows=500, seed=0):
    rng = np.random.default_rng(seed)
    return {
        "small": rng.integers(-100, 100, rows).astype(np.int8),
        "large": rng.choice([-(2**62), 0, 5, 2**62], rows),
        "flag": rng.integers(0, 2, rows).astype(float),
        "gaps": rng.choice([np.nan, -0.0, 0.0, 0.5, np.inf], rows),
        "distinct": rng.random(rows),
        "true": rng.random(rows) < 0.5,
        "text": rng.choice(["b", "a", "c"], rows).astype(object),
        "level": pd.Categorical(rng.choice(["x", "y"], rows)),
        "day": rng.integers(0, 9, rows).astype("datetime64[D]").astype("datetime64[ns]"),
        "n": rng.integers(1, 9, rows),
    }


@pytest.mark.parametrize("rows", [0, 1, 20])
@pytest.mark.parametrize("make", [frame_of, pd.DataFrame])
def test_each_helper_equals_its_public_call(make, rows):
    frame, plain = make(columns(rows)), pd.DataFrame(columns(rows))
    mask, more = plain["flag"].to_numpy() == 1, {"n": np.zeros(rows), "new": np.arange(rows)}
    assert_frame_equal(frame_of(columns_of(frame)), plain)
    assert_frame_equal(pickle.loads(pickle.dumps(frame)), plain)
    assert_frame_equal(
        take(frame, mask, ["n", "level"]), plain.loc[mask, ["n", "level"]].reset_index(drop=True)
    )
    assert_frame_equal(with_columns(frame, more), plain.assign(**more))
    assert_frame_equal(without(frame, "text", "absent"), plain.drop(columns="text"))
    assert arrays(frame, "n", dtype=float)[0].tolist() == plain["n"].tolist()


@pytest.mark.parametrize(
    "change", [{}, {"n": 0.5}, {"extra": 1}, {"level": pd.Categorical(["z"] * 5)}]
)
def test_stacking_equals_concat_whatever_the_types(change):
    frames = [frame_of(columns(20)), frame_of(columns(5, seed=1)).assign(**change)]
    assert_frame_equal(stack(frames), pd.concat(frames, ignore_index=True))


def test_changing_one_frame_leaves_the_next_alone():
    frame = frame_of(columns(3))
    frame["more"] = 1
    frame.columns.name = frame.index.name = "named"
    del frame["small"]
    assert (
        list(columns_of(frame)) == [*list(columns(3))[1:], "more"]
        and columns_of(frame)["more"].tolist() == [1] * 3
    )
    assert_frame_equal(frame_of(columns(3)), pd.DataFrame(columns(3)))


def test_columns_of_unequal_length_are_refused():
    with pytest.raises(ValueError):
        frame_of({"a": np.zeros(2), "b": np.zeros(3)})


@pytest.mark.parametrize("in_order", [False, True])
@pytest.mark.parametrize("seed", range(25))
def test_groups_equal_groupby(seed, in_order):
    frame = pd.DataFrame(columns(seed=seed))
    keys = np.random.default_rng(seed).permutation(frame.columns[:-2])[: 1 + seed % 5].tolist()
    frame = frame.sort_values(keys, ignore_index=True) if in_order else frame
    by = frame.groupby(keys, dropna=False, observed=True)
    ids, first = group_ids(frame, keys)
    assert ids.tolist() == by.ngroup().tolist()
    assert first.tolist() == np.unique(ids, return_index=True)[1].tolist()
    assert collapse(frame, keys)["n"].tolist() == by["n"].sum().tolist()
