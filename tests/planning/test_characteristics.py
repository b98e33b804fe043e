"""A replicate's row, the figures made of many, the search for a size, and the curves."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

from sentinel_spark import analyze
from sentinel_spark.errors import InputError
from sentinel_spark.planning.characteristics import characteristics, for_reading
from sentinel_spark.planning.curves import power_figure
from sentinel_spark.planning.generator import Generator
from sentinel_spark.planning.replicates import run_replicate
from sentinel_spark.planning.sample_size import searches, smallest_size
from sentinel_spark.schemas import table
from tests.planning.planned import TESTED, make_scenario, population


def summarised(scenario, rows):
    stored = table("evaluation_replicates").arrow(pd.DataFrame(rows))
    return characteristics(scenario.study, stored.to_pandas(integer_object_nulls=True))


def test_each_analysis_stops_where_the_whole_study_would_have_it_stop():
    permuted = {"method": "gee", "boundary": {"kind": "permutation", "permutations": 200}}
    exact = {"method": "iptw", "boundary": {"kind": "exact", "alpha": 0.0001}}
    analyses = {"exact": exact, "permuted": permuted, "untested": {"method": "linear"}}
    scenario = make_scenario(days=[100, 200, 300], analyses=analyses)
    stops = set()
    generator = Generator(scenario, 2.0)
    for number in (1, 2):
        cohort, seed = generator.replicate(number)
        whole = analyze(scenario.study.model_copy(update={"seed": seed}), cohort)
        for row in run_replicate(generator, number, list(analyses)):
            own = whole[whole["analysis"] == row["analysis"]]
            stop = own[own["signal"] | own["last_look"]].iloc[0]
            keys = ["look", "signal", "estimate", "ci_low", "statistic", "boundary"]
            assert pd.Series(row)[keys].astype(float).equals(stop[keys].astype(float))
            assert row["days"] == 100 * stop["look"]
            stops.add((row["look"] < 3, row["signal"]))
    assert {(True, True), (False, False)} <= stops


def test_looks_with_an_empty_arm_are_skipped_and_counted():
    scenario = make_scenario(200, population=population(exposure={"share": 0.005}), covariates={})
    generator = Generator(scenario, 1.0)
    rows = []
    kinds = []
    for number in range(1, 13):
        exposed = generator.replicate(number)[0].query("exposed == 1")["entry_date"]
        cutoffs = scenario.study.cutoffs.values()
        kinds.append(sum(not (exposed < pd.Timestamp(day)).any() for day in cutoffs))
        rows += run_replicate(generator, number, ["iptw"])
    assert set(kinds) == {0, 1, 2} and [row["looks_skipped"] for row in rows] == kinds
    found = summarised(scenario, rows).iloc[0]
    assert (found["replicates"], found["skipped_a_look"]) == (12, 12 - kinds.count(0))
    assert found["never_tested"] >= kinds.count(2) and found["no_estimate"] >= kinds.count(2)


def test_an_analysis_that_refuses_its_data_is_counted_with_the_reason():
    rates = [{"rate": 0.1, "where": {"site": "a"}}]
    scenario = make_scenario(
        analyses={"a": {"method": "maxsprt", "rates": rates, "boundary": {"kind": "exact"}}}
    )
    (row,) = run_replicate(Generator(scenario, 1.0), 1, ["a"])
    assert row["status"] == "refused" and "rate" in row["note"]
    found = summarised(scenario, [row]).iloc[0]
    assert found[["replicates", "never_tested", "signal_rate"]].tolist() == [1, 1, 0]


def test_the_figures_of_five_replicates_worked_by_hand():
    columns = ["signal", "days", "estimate", "ci_low", "ci_high", "tested"]
    rows = pd.DataFrame(
        [
            (True, 100, 8.0, 3.0, 20.0, True),
            (True, 200, 2.0, 1.1, None, True),
            (True, 100, None, 1.5, None, True),
            (False, 200, 1.0, 0.5, 1.9, True),
            (False, 200, None, None, None, False),
        ],
        columns=columns,
    ).assign(
        analysis="iptw",
        effect=2,
        truth=2,
        measure="odds_ratio",
        looks_skipped=0,
        max_sample_size=600,
    )
    wanted = {
        "replicates": 5,
        "signal_rate": 0.6,
        "signal_rate_error": (0.24 / 5) ** 0.5,
        "no_estimate": 2,
        "days_to_signal": 400 / 3,
        "days_to_signal_error": 100 / 3,
        "never_tested": 1,
        "days_to_end": 160,
        "days_to_end_error": 600**0.5,
        "bias": np.log(2) / 3,
        "bias_error": np.log(2) * 7**0.5 / 3,
        "coverage": 1 / 3,
        "coverage_error": (2 / 27) ** 0.5,
    }
    found = summarised(make_scenario(), rows).iloc[0]
    assert found[list(wanted)].to_dict() == pytest.approx(wanted)
    shown = for_reading(summarised(make_scenario(), rows)).iloc[0]
    assert (shown["signal_rate"], shown["days_to_end"]) == ("0.60 (0.22)", "160 (24)")
    untested = make_scenario(analyses={"iptw": {"method": "iptw"}})
    found = summarised(untested, rows.assign(measure="risk_difference", signal=False)).iloc[0]
    assert found["bias"] == pytest.approx(5 / 3)
    assert found[["signal_rate", "days_to_signal"]].isna().all()


def test_one_look_without_confounding_has_the_power_of_the_textbook_formula():
    people = {"exposure": {"share": 0.5}, "outcome": {"risk": 0.2, "effect": "risk_ratio"}}
    scenario = make_scenario(400, days=[100], population=people)
    generator = Generator(scenario, 1.5)
    rows = [row for number in range(1, 151) for row in run_replicate(generator, number, ["iptw"])]
    found = summarised(scenario, rows).iloc[0]
    power = norm.cdf(0.1 / np.sqrt((0.16 + 0.21) / 200) - norm.isf(0.05))
    assert found["truth"] == pytest.approx(0.1)
    for figure, wanted in (("signal_rate", power), ("bias", 0), ("coverage", 0.95)):
        assert abs(found[figure] - wanted) < 3.5 * found[f"{figure}_error"]


@pytest.mark.parametrize("start", [100, 2_473, 2_474, 50_000])
def test_the_search_ends_just_above_the_formulas_size(start):
    needed = ((norm.isf(0.05) + norm.ppf(0.8)) / 0.05) ** 2
    size = smallest_size(lambda n: norm.cdf(0.05 * n**0.5 - norm.isf(0.05)), start, 0.8, "it")
    assert needed <= size < 1.055 * needed


def test_a_search_that_cannot_succeed_says_so():
    with pytest.raises(InputError, match=r"still 0\.05 with 6,400 people.*larger"):
        smallest_size(lambda size: 0.05, 100, 0.8, "it")
    analyses = {"up": TESTED, "down": TESTED | {"direction": "lower"}, "none": {"method": "iptw"}}
    scenario = make_scenario(effects=[0.5, 1, 2], analyses=analyses)
    assert searches(scenario) == [("down", 0.5), ("up", 2)]
    with pytest.raises(InputError, match="--power needs"):
        searches(make_scenario(effects=[1]))


def test_the_curves_draw_each_tested_analysis():
    rows = pd.DataFrame(
        {"analysis": ["a", "a", "b"], "effect": [2, 1, 1], "signal_rate": [1, 0.05, None]}
    )
    rows = rows.assign(replicates=20, max_sample_size=[600, 900, 600])
    (curve,) = power_figure("plan", rows).axes[0].containers
    assert curve.lines[0].get_xydata().tolist() == [[1, 0.05], [2, 1]]
    # Twenty signals out of twenty still leave doubt.
    assert curve.lines[2][0].get_segments()[1][0, 1] == pytest.approx(0.025 ** (1 / 20))
    search = power_figure("plan", rows.assign(effect=2), 0.8)
    assert search.axes[0].containers[0].lines[0].get_xydata().tolist() == [[600, 1], [900, 0.05]]
