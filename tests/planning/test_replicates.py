"""A replicate's shortcuts change no answer: each analysis ends as it would in a real study of its own."""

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


def test_analyses_that_stop_at_different_looks_each_agree_with_analyze():
    scenario = make_scenario(1500, days=[100, 200, 300, 400], analyses=ANALYSES)
    generator, stops = Generator(scenario, 2.0), set()
    for number in range(1, 5):
        cohort, seed = generator.replicate(number)
        for row in run_replicate(generator, number, list(ANALYSES)):
            own = {row["analysis"]: scenario.study.analyses[row["analysis"]]}
            looks = analyze(
                scenario.study.model_copy(update={"seed": seed, "analyses": own}), cohort
            )
            stop = looks[looks["signal"] | looks["last_look"]].iloc[0]
            for column in (
                "look",
                "signal",
                "status",
                "estimate",
                "ci_low",
                "statistic",
                "boundary",
            ):
                assert row[column] == (
                    None if pd.isna(stop[column]) else pytest.approx(stop[column])
                ), column
            stops.add((row["analysis"], row["look"]))
    assert len({look for name, look in stops if name != "untested"}) > 2
