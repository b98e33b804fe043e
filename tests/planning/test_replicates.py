"""A replicate's shortcuts change no answer: each analysis ends as in a real study of its own."""

import pandas as pd
import pytest

from sentinel_spark import analyze
from sentinel_spark.planning.generator import Generator
from sentinel_spark.planning.replicates import run_replicate
from tests.planning.planned import make_scenario

ANALYSES = {
    "exact": {"method": "iptw", "boundary": {"kind": "exact"}},
    "coarse": {"method": "gee", "boundary": {"kind": "exact", "strata": 2, "alpha": 0.001}},
    "matched": {"method": "matched", "boundary": {"kind": "exact", "alpha": 0.01}},
    "drawn": {"method": "iptw", "boundary": {"kind": "permutation", "permutations": 200}},
    "untested": {"method": "linear"},
}
COLUMNS = ("look", "signal", "status", "estimate", "ci_low", "statistic", "boundary")


def test_analyses_that_stop_at_different_looks_each_agree_with_analyze():
    scenario = make_scenario(1500, days=[100, 200, 300, 400], analyses=ANALYSES)
    generator = Generator(scenario, 2.0)
    stops = set()
    for number in range(1, 5):
        cohort, seed = generator.replicate(number)
        for row in run_replicate(generator, number, list(ANALYSES)):
            own = {row["analysis"]: scenario.study.analyses[row["analysis"]]}
            study = scenario.study.model_copy(update={"seed": seed, "analyses": own})
            looks = analyze(study, cohort)
            stop = looks[looks["signal"] | looks["last_look"]].iloc[0]
            for column in COLUMNS:
                expected = None if pd.isna(stop[column]) else pytest.approx(stop[column])
                assert row[column] == expected, column
            stops.add((row["analysis"], row["look"]))
    assert len({look for name, look in stops if name != "untested"}) > 2
