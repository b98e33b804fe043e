"""Invented cohorts that each stand for a kind of fault. Expected values are from R 4.2."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import yaml

from sentinel_spark import analyze
from sentinel_spark.inputs.study_file import study_from_dict
from tests.invented import last_tables

CASES = Path(__file__).parent.parent / "fixtures" / "awkward_cohorts"


def case(name, file="study.yaml", **changes):
    study = study_from_dict(
        yaml.safe_load((CASES / name / file).read_text()) | changes, CASES / name
    )
    return study, pd.read_csv(CASES / name / "cohort.csv")


def results(*arguments, **changes):
    return analyze(case(*arguments, **changes)[0]).set_index("analysis")


def test_a_small_group_of_tied_scores_is_its_own_stratum():
    window = results("tied_strata")
    assert window.loc["stratified", "estimate"] == pytest.approx(1)  # mantelhaen.test
    assert window.loc["ps_indicators", "estimate"] == pytest.approx(0, abs=1e-9)
    study, cohort = case("tied_strata", "study_cox.yaml")
    for arm, power in ((cohort["exposed"], 1), (1 - cohort["exposed"], -1)):
        ratio = (
            analyze(study, cohort.assign(exposed=arm))
            .set_index("analysis")
            .loc["cox_ps", "estimate"]
        )
        assert ratio**power == pytest.approx(0.98106, abs=5e-6)  # coxph(... + strata(frail))


def test_a_perfect_predictor_leaves_no_overlap():
    assert results("perfect_predictor")["status"].tolist() == ["no_overlap"] * 2


@pytest.mark.parametrize(
    "analysis",
    [
        *({"method": method} for method in ("iptw", "standardized", "aiptw", "linear")),
        {"method": "iptw", "pooled": True},
        {"method": "iptw", "site_weights": "inverse_variance"},
        {"method": "iptw", "bootstrap": 100},
        {"method": "linear", "weighted": True},
        {"method": "standardized", "measure": "risk_ratio"},
    ],
    ids=str,
)
def test_two_people_without_an_event_are_no_evidence(analysis):
    tested = analysis | {"boundary": {"kind": "lan_demets", "direction": "two_sided"}}
    row = results("slow_site", analyses={"a": tested}).iloc[0]
    assert row["ci_low"] < ("ratio" in row["measure"]) < row["ci_high"]
    assert not row["signal"]


def test_the_sandwich_divides_by_summed_weights():
    errors = results("iptw_se")["std_error"]
    assert errors[["iptw", "negligible_trim"]].tolist() == pytest.approx([0.041555] * 2, abs=5e-7)


def test_events_on_day_0_are_counted_and_warned_of(caplog):
    tables = last_tables(*case("day0_events"))
    assert tables["look_results"]["estimate"][0] == pytest.approx(1.12, abs=0.005)
    warning = tables["diagnostics"].set_index("diagnostic").loc["events_before_first_day"]
    assert (warning["value"], warning["verdict"]) == (10, "warn")
    assert "10 of the 20 events come before day 1" in caplog.text


def test_day_0_can_be_at_risk():
    tables = last_tables(*case("day0_events", follow_up={"max_days": 30, "first_day": 0}))
    assert tables["look_results"]["estimate"][0] == pytest.approx(3.25456, abs=5e-6)  # coxph
    assert "events_before_first_day" not in set(tables["diagnostics"]["diagnostic"])
    assert tables["survival_curves"].query("time == 0")["events"].sum() == 10


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("file", ["study.yaml", "study_no_interval.yaml"])
def test_a_score_that_rounds_to_1_still_gives_limits(file):
    rows = results("cost_outlier_crash", file)
    assert (rows["status"] == "no_events_comparator").all()
    assert rows["ci_low"].notna().all()
    assert (rows["ci_high"].notna() == (rows["measure"] == "risk_difference")).all()


@pytest.mark.parametrize("age", [9999, 999_999])
def test_one_absurd_age_does_not_stop_a_cox_model(age):
    """That person has the first event, alone, so the fit is the same however absurd the age."""
    boundary = {"kind": "permutation", "permutations": 100}
    study, cohort = case("cox_outlier", analyses={"cox": {"method": "cox", "boundary": boundary}})
    row = analyze(
        study, cohort.assign(age=np.where(cohort["age"] == 9999, age, cohort["age"]))
    ).iloc[0]
    assert row["estimate"] == pytest.approx(1.236169, abs=5e-7)  # coxph
    assert row["boundary"] > 1


def test_arms_written_as_their_labels():
    assert results("arm_labels")[["n_exposed", "n_comparator"]].to_numpy().tolist() == [[2, 2]]
