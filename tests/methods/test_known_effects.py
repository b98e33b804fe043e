"""Each method recovers a known effect from a cohort in which the crude comparison is far out."""

import numpy as np
import pytest

from sentinel_spark import analyze
from tests.invented import SURVIVAL, WINDOW, make_cohort, make_study
from tests.methods.history import HISTORICAL, with_history

EFFECT = 1.5
PEOPLE = 100_000
RISK = 0.015
SETS = {
    "matched": {"method": "matched"},
    "matched_fixed": {"method": "matched", "ratio": 2, "fixed_ratio": True},
    "matched_risk": {"method": "matched", "score": "disease_risk", "estimation": "lookwise"},
    "stratified": {"method": "stratified"},
    "stratified_history": {
        "method": "stratified",
        "score": "disease_risk",
        "historical": HISTORICAL,
    },
    "poisson": {"method": "maxsprt", "historical": HISTORICAL},
    "binomial": {"method": "maxsprt", "model": "binomial", "ratio": 1},
}
RATIOS = {
    adjust: {"method": "standardized", "adjust": adjust, "measure": "risk_ratio"}
    for adjust in ("covariates", "ps_linear", "ps_indicators", "ps_splines")
} | {"aiptw": {"method": "aiptw", "measure": "risk_ratio", "trim": 0.01}}
DIFFERENCES = {"linear": {"method": "linear"}, "weighted": {"method": "linear", "weighted": True}}


@pytest.mark.parametrize("survival", [False, True])
def test_a_known_effect_is_recovered(survival):
    cohort, past = (make_cohort(PEOPLE, EFFECT, RISK, survival, seed) for seed in (0, 1))
    analyses = SETS if survival else SETS | RATIOS | DIFFERENCES
    study = make_study(analyses, SURVIVAL if survival else WINDOW, size=10**6)
    arms = cohort.groupby("exposed")[["event", "follow_up_days"]].mean()
    crude = arms["event"] / (arms["follow_up_days"] if survival else 1)
    frailty = 0.5 * (cohort["age"] >= 50) + 0.5 * (cohort["age"] >= 65) + cohort["ill"]
    baseline = (
        RISK
        * np.exp(frailty + 0.2 * cohort["site"].map({"east": 0, "north": 1, "south": 2}) - 1).mean()
    )
    for row in analyze(study, with_history(cohort, past)).itertuples():
        if row.measure == "risk_difference":
            found = row.estimate
            truth = baseline * (EFFECT - 1)
            naive = crude[1] - crude[0]
        else:
            found, truth, naive = np.log([row.estimate, EFFECT, crude[1] / crude[0]])
        # The Poisson error leaves out that of the historical rates, which here is about as large.
        error = row.std_error * (2 if row.analysis == "poisson" else 1)
        assert abs(found - truth) < 2.6 * error < abs(naive - truth) / 1.5, row.analysis
