import pytest

from sentinel_spark import InputError
from sentinel_spark.study.protocol import amendments, protocol_hash
from tests.invented import make_study

IPTW = {"a": {"method": "iptw", "boundary": {"kind": "exact"}}}


def protocol(analyses=IPTW, days=(100, 200, 300), sites=("x", "y"), data=None, **more):
    return make_study(
        analyses, days=days, data={"model": "cohort", "sites": list(sites), **(data or {})}, **more
    ).protocol()


def test_spelling_out_a_default_or_moving_the_data_keeps_the_hash():
    spelled = {
        "a": {"method": "iptw", "pooled": False, "boundary": {"kind": "exact", "alpha": 0.05}}
    }
    moved = protocol(spelled, data={"path": "/elsewhere.csv"})
    assert protocol_hash(moved) == protocol_hash(protocol())


@pytest.mark.parametrize(
    ("new", "expected"),
    [
        (protocol(), []),
        (protocol(IPTW | {"b": {"method": "gee"}}), ["added analysis b"]),
        (protocol(days=[100, 150, 200, 300]), ["added a look on 2020-05-30"]),
        (protocol(looks={"skip": [2]}), ["skipped look 2"]),
        (
            protocol(sites="xyz", data={"first_look": {"z": 3}, "lag_days": {"z": 30}}),
            ["added site z"],
        ),
    ],
)
def test_what_may_be_added_after_look_1(new, expected):
    assert amendments(protocol(), new, last_look=1) == expected


@pytest.mark.parametrize(
    ("new", "shown"),
    [
        (
            protocol({"a": {"method": "iptw", "boundary": {"kind": "exact", "alpha": 0.1}}}),
            "boundary.alpha",
        ),
        (protocol({"b": {"method": "gee"}}), "analyses.a.method"),
        (protocol(days=[50, 100, 200, 300]), "looks.dates"),
        (protocol(days=[100, 250, 300]), "looks.dates"),
        (protocol(looks={"skip": [1]}), "looks.skip"),
        (protocol(size=5), "looks.max_sample_size: 100000 -> 5"),
        (protocol(seed=2), "seed"),
        (protocol(covariates={"age": {"cuts": [50, 65]}, "sex": {}}), "covariates.ill"),
        (protocol(sites="x"), "sites"),
        (protocol(data={"lag_days": {"x": 30}}), "lag_days.x"),
    ],
)
def test_what_may_not_change(new, shown):
    with pytest.raises(InputError, match=shown):
        amendments(protocol(), new, last_look=1)


def test_a_skip_follows_its_date_when_a_look_is_added_before_it():
    old = protocol(looks={"skip": [2]})
    followed = protocol(days=[100, 150, 200, 300], looks={"skip": [3]})
    assert amendments(old, followed, 1) == ["added a look on 2020-05-30"]
    with pytest.raises(InputError, match=r"looks\.skip"):
        amendments(old, protocol(days=[100, 150, 200, 300], looks={"skip": [2]}), 1)
