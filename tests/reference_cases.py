import pandas as pd
import pytest


def assert_agrees(results, expected_file):
    """Every value in an expected file: boundaries to 1e-3, and all else to a relative 1e-5."""
    expected = pd.read_csv(expected_file).set_index(["analysis", "look"]).stack()
    found = results.set_index(["analysis", "look"])
    assert len(expected)
    for (analysis, look, column), value in expected.items():
        tolerance = {"abs": 1e-3} if column == "boundary" else {"rel": 1e-5}
        actual = found.loc[(analysis, look), column]
        assert actual == pytest.approx(value, **tolerance), (analysis, look, column)
