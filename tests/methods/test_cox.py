"""The twelve Cox models against R 4.2 and survival 3.5-3, by fixtures/cox/expected.R."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from lifelines import CoxPHFitter

from sentinel_spark import analyze
from sentinel_spark.inputs.cohort_file import prepare_cohort
from sentinel_spark.look.in_memory import looks_in_memory
from sentinel_spark.look.tables import look_tables
from tests.invented import SURVIVAL, make_cohort, make_study

FIXTURES = Path(__file__).parent.parent / "fixtures" / "cox"
COHORT = pd.read_csv(FIXTURES / "cohort.csv")
EXPECTED = pd.read_csv(FIXTURES / "expected.csv").set_index(["model", "time_bin_days"])
LINEAR = {"age": {}, "sex": {}, "ill": {}}
MODELS = {
    "model_1": {"method": "cox"},
    "model_2": {"method": "cox", "adjust": "ps_linear", "ps": "pooled"},
    "model_3": {"method": "cox", "adjust": "ps_indicators", "ps": "pooled", "strata": 5},
    "model_4": {"method": "cox", "adjust": "ps_splines", "ps": "pooled"},
    "model_5": {"method": "cox", "adjust": "ps_indicators", "strata": 5},
    "model_6": {"method": "cox", "adjust": "ps_splines"},
    "model_7": {"method": "cox", "stratify": "site"},
    "model_8": {"method": "cox", "adjust": "ps_splines", "stratify": "site"},
    "model_9": {"method": "cox", "stratify": "ps", "ps": "pooled", "strata": 5},
    "model_10": {"method": "cox", "stratify": "ps", "strata": 5},
    "model_11": {"method": "site_meta"},
    "model_12": {"method": "site_meta", "adjust": "ps_splines"},
    "site_line": {"method": "cox", "adjust": "ps_linear"},
    "by_size": {"method": "site_meta", "site_weights": "size"},
    "scores": {"method": "site_meta", "combine": "score"},
    "scores_by_size": {"method": "site_meta", "combine": "score", "site_weights": "size"},
}


def one_look(analysis, cohort=COHORT, covariates=LINEAR):
    study = make_study({"a": analysis}, SURVIVAL, covariates=covariates)
    return next(looks_in_memory(study, prepare_cohort(study, cohort), describe=True))


@pytest.mark.parametrize("width", [1, 7])
@pytest.mark.parametrize("model", MODELS)
def test_each_model_agrees_with_r(model, width):
    study = make_study({"a": MODELS[model] | {"time_bin_days": width}}, SURVIVAL, covariates=LINEAR)
    row = analyze(study, COHORT).iloc[0]
    assert row["status"] == "ok"
    assert row[EXPECTED.columns].tolist() == pytest.approx(
        EXPECTED.loc[model, width].tolist(), rel=1e-6
    )


def test_a_sites_own_hazard_ratio_agrees_with_r():
    sites = look_tables(*one_look({"method": "cox"}))["site_estimates"].set_index("site")
    assert sites.loc["north", EXPECTED.columns].tolist() == pytest.approx(
        EXPECTED.loc["north_alone", 1].tolist()
    )


def test_the_site_and_score_stratified_model_shares_risk_sets_alone():
    _, summaries = one_look(MODELS["model_10"])
    shared = summaries[0].tables
    assert ("a", "cells") not in shared
    assert list(shared["a", "risk_sets"]) == [
        "stratum",
        "at_risk",
        "at_risk_exposed",
        "events",
        "events_exposed",
    ]


@pytest.mark.filterwarnings("ignore")
def test_lifelines_weights_are_not_frequencies_under_efron_ties_and_ours_are():
    rows = COHORT.assign(site="one", follow_up_days=-(-COHORT["follow_up_days"] // 60))
    columns = ["follow_up_days", "event", "exposed", "ill"]
    cells = rows.groupby(columns).size().rename("n").reset_index()
    expanded = CoxPHFitter().fit(rows[columns], "follow_up_days", "event").hazard_ratios_["exposed"]
    weighted = (
        CoxPHFitter()
        .fit(cells, "follow_up_days", "event", weights_col="n")
        .hazard_ratios_["exposed"]
    )
    study = make_study({"a": {"method": "cox"}}, SURVIVAL, covariates={"ill": {}})
    ours = analyze(study, rows)["estimate"][0]
    assert ours == pytest.approx(expanded, rel=1e-5)
    assert weighted != pytest.approx(expanded, rel=1e-3)


def test_a_level_without_events_changes_nothing():
    """Its coefficient is minus infinity, which takes its people out of every risk set."""
    rare = (COHORT["event"] == 0) & (COHORT.index % 9 == 0)
    study = make_study({"a": {"method": "cox"}}, SURVIVAL, covariates=LINEAR | {"region": {}})
    with_level = analyze(
        study, COHORT.assign(region=np.where(rare, "a", np.where(COHORT.index % 2, "b", "c")))
    )
    without = analyze(study, COHORT.assign(region=np.where(COHORT.index % 2, "b", "c"))[~rare])
    columns = ["estimate", "std_error", "statistic"]
    assert with_level[columns].iloc[0].tolist() == pytest.approx(
        without[columns].iloc[0].tolist(), rel=1e-6
    )


def test_kaplan_meier_equals_the_product_limit_by_hand():
    cohort = make_cohort(400, risk=0.3, survival=True)
    curves = look_tables(*one_look({"method": "cox"}, cohort))["survival_curves"]
    arm = cohort[cohort["exposed"] == 1]
    days = np.minimum(
        arm["follow_up_days"],
        np.minimum(200, 400 - (arm["entry_date"] - pd.Timestamp("2020")).dt.days),
    )
    died = (arm["event"] == 1) & (days == arm["follow_up_days"])
    curve = curves[curves["exposed"] == 1]
    assert curve["at_risk"].tolist() == [(days >= day).sum() for day in curve["time"]]
    by_hand = np.cumprod(
        [1 - (died & (days == day)).sum() / (days >= day).sum() for day in curve["time"]]
    )
    assert curve["survival"].tolist() == pytest.approx(by_hand)


def test_the_ten_people_of_the_2015_survival_report():
    """Its section IV.A: entry, age, arm, outcome, censoring; days and weeks at 30 June 2012."""
    people = [
        ("01-10", 47, 0, None, None, 172, 25),
        ("02-01", 55, 1, None, "03-20", 48, 7),
        ("02-20", 60, 0, "04-10", None, 50, 8),
        ("03-12", 64, 0, None, None, 110, 16),
        ("03-31", 58, 1, None, "04-18", 18, 3),
        ("04-25", 46, 1, "05-01", None, 6, 1),
        ("05-30", 42, 1, "06-12", None, 13, 2),
        ("06-03", 64, 0, None, None, 27, 4),
        ("06-10", 38, 1, None, None, 20, 3),
        ("06-29", 39, 1, None, None, 1, 1),
    ]
    table = pd.DataFrame(
        people, columns=["entry", "age", "exposed", "outcome", "censored", "days", "weeks"]
    )
    entry = pd.to_datetime("2012-" + table["entry"])
    end = pd.to_datetime("2012-" + table["outcome"].fillna(table["censored"]).fillna("12-31"))
    cohort = table.assign(
        site="1", entry_date=entry, event=table["outcome"].notna() * 1, row=table.index
    )
    cohort["follow_up_days"] = (end - entry).dt.days
    analyses = {"days": {"method": "cox"}, "weeks": {"method": "cox", "time_bin_days": 7}}
    study = make_study(
        analyses, {"max_days": None}, [181], covariates={"row": {}}, start="2012-01-01"
    )
    _, (summary,) = next(looks_in_memory(study, prepare_cohort(study, cohort)))
    for unit in analyses:
        cells = summary.tables[unit, "cells"]
        assert cells["time"].tolist() == table[unit].tolist()
        assert cells["event"].tolist() == [0, 0, 1, 0, 0, 1, 1, 0, 0, 0]
