"""Tables, frames and groups give what pandas' own calls give."""

import pickle

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from sentinel_spark.stats.frames import arrays, columns_of, frame_of, take, with_columns
from sentinel_spark.stats.grouping import collapse
from sentinel_spark.stats.table import Field, Table


class Visits(Table):
    place = Field(str)
    days = Field(int, "days there")
    cost = Field(float, optional=True)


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
def test_each_helper_equals_its_pandas_call(rows):
    plain = pd.DataFrame(columns(rows))
    table = Table(columns(rows))
    mask = plain["flag"].to_numpy() == 1
    chosen = plain[mask].reset_index(drop=True)
    more = {"n": np.zeros(rows), "new": np.arange(rows)}
    assert_frame_equal(frame_of(columns_of(plain)), plain)
    assert_frame_equal(take(plain, mask, ["n", "level"]), chosen[["n", "level"]])
    assert_frame_equal(with_columns(plain, more), plain.assign(**more))
    assert arrays(plain, "n", dtype=float)[0].tolist() == plain["n"].tolist()

    assert_frame_equal(pickle.loads(pickle.dumps(table)).frame(), plain)
    assert_frame_equal(table.take(mask).frame(), chosen)
    assert_frame_equal(table.with_columns(more).frame(), plain.assign(**more))
    assert_frame_equal(table.without("text", "absent").frame(), plain.drop(columns="text"))


@pytest.mark.parametrize(
    "change", [{}, {"n": 0.5}, {"extra": 1}, {"level": pd.Categorical(["z"] * 5)}]
)
def test_stacking_equals_concat_whatever_the_types(change):
    frames = [frame_of(columns(20)), frame_of(columns(5, seed=1)).assign(**change)]
    stacked = Table.stacked([Table.from_frame(frame) for frame in frames])
    assert_frame_equal(stacked.frame(), pd.concat(frames, ignore_index=True))


def test_a_table_has_its_declared_names_order_and_types():
    visits = Visits.of(days=3.0, place="ward")
    assert_frame_equal(visits.frame(), pd.DataFrame({"place": ["ward"], "days there": [3]}))
    assert visits.days.tolist() == [3]
    with pytest.raises(KeyError, match="cost"):
        _ = visits.cost
    with pytest.raises(TypeError, match="needs the column days"):
        Visits.of(place="ward")
    with pytest.raises(TypeError, match="has no column price"):
        Visits.of(place="ward", days=3, price=1)


def test_changing_one_frame_leaves_the_next_alone():
    frame = frame_of(columns(3))
    frame["more"] = 1
    frame.columns.name = frame.index.name = "named"
    del frame["small"]
    assert list(columns_of(frame)) == [*list(columns(3))[1:], "more"]
    assert columns_of(frame)["more"].tolist() == [1] * 3
    assert_frame_equal(frame_of(columns(3)), pd.DataFrame(columns(3)))


def test_columns_of_unequal_length_are_refused():
    with pytest.raises(ValueError):
        frame_of({"a": np.zeros(2), "b": np.zeros(3)})
    with pytest.raises(ValueError):
        Visits.of(place="ward", days=[1, 2])


@pytest.mark.parametrize("in_order", [False, True])
@pytest.mark.parametrize("seed", range(25))
def test_groups_equal_groupby(seed, in_order):
    frame = pd.DataFrame(columns(seed=seed))
    keys = np.random.default_rng(seed).permutation(frame.columns[:-2])[: 1 + seed % 5].tolist()
    frame = frame.sort_values(keys, ignore_index=True) if in_order else frame
    by = frame.groupby(keys, dropna=False, observed=True)
    ids, first = Table.from_frame(frame).groups(keys)
    assert ids.tolist() == by.ngroup().tolist()
    assert first.tolist() == np.unique(ids, return_index=True)[1].tolist()
    assert collapse(frame, keys)["n"].tolist() == by["n"].sum().tolist()
