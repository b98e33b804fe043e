"""The methods give the same on Spark, through stored sets and packets, as in memory."""

import pandas as pd
import pytest

from sentinel_spark import analyze, run_look
from sentinel_spark.inputs.study_file import study_from_dict
from tests.invented import SURVIVAL, make_cohort, study_spec
from tests.methods.history import HISTORICAL, with_history

EXACT = {"boundary": {"kind": "exact"}}
PERMUTATION = {"boundary": {"kind": "permutation", "permutations": 400}}
ANALYSES = {
    "matched": {"method": "matched", "ratio": 2, "exact": ["sex"]} | PERMUTATION,
    "stratified": {"method": "stratified", "score": "disease_risk", "historical": HISTORICAL}
    | EXACT,
    "standardized": {"method": "standardized", "measure": "risk_ratio"} | PERMUTATION,
    "aiptw": {"method": "aiptw", "trim": 0.01, "boundary": {"kind": "lan_demets"}},
    "linear": {"method": "linear"} | PERMUTATION,
    "iptw": {"method": "iptw", "bootstrap": 100},
    "poisson": {"method": "maxsprt", "historical": HISTORICAL} | EXACT,
    "binomial": {"method": "maxsprt", "model": "binomial", "score": "disease_risk"} | EXACT,
}
FOR_TIME_TO_EVENT = {
    "cox": {"method": "cox", "stratify": "ps"} | EXACT,
    "site_meta": {"method": "site_meta", "boundary": {"kind": "lan_demets"}},
    **{name: ANALYSES[name] for name in ("matched", "stratified", "poisson")},
}


@pytest.mark.both_engines
@pytest.mark.parametrize("survival", [False, True])
def test_two_looks_on_spark_equal_those_in_memory(spark, tmp_path, survival):
    now, past = (make_cohort(1500, risk=0.1, survival=survival, seed=seed) for seed in (0, 1))
    with_history(now, past).query("site != 'east'").to_csv(tmp_path / "cohort.csv", index=False)
    analyses = FOR_TIME_TO_EVENT if survival else ANALYSES
    data = {"model": "cohort", "path": "cohort.csv"}
    spec = study_spec(analyses, days=[200, 400], size=1500, data=data)
    if survival:
        spec["follow_up"] = SURVIVAL
    study = study_from_dict(spec, tmp_path)
    stored = pd.concat([run_look(spark, study, tmp_path / "warehouse", look) for look in (1, 2)])
    in_memory = analyze(study)
    assert len(in_memory) == 2 * len(analyses) and in_memory["estimate"].notna().all()
    pd.testing.assert_frame_equal(
        stored.sort_values(["analysis", "look"], ignore_index=True), in_memory, rtol=1e-9
    )
