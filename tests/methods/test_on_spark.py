"""The methods give the same on Spark, through stored sets and packets, as in memory."""

import pandas as pd

from sentinel_spark import analyze, run_look
from sentinel_spark.inputs.study_file import study_from_dict
from tests.invented import make_cohort, study_spec
from tests.methods.history import HISTORICAL, with_history

EXACT, PERMUTATION = (
    {"boundary": {"kind": "exact"}},
    {"boundary": {"kind": "permutation", "permutations": 400}},
)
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


def test_two_looks_on_spark_equal_those_in_memory(spark, tmp_path):
    cohort = with_history(make_cohort(1500, risk=0.1), make_cohort(1500, risk=0.1, seed=1))
    cohort.query("site != 'east'").to_csv(tmp_path / "cohort.csv", index=False)
    spec = study_spec(
        ANALYSES, days=[200, 400], size=1500, data={"model": "cohort", "path": "cohort.csv"}
    )
    study = study_from_dict(spec, tmp_path)
    stored = pd.concat([run_look(spark, study, tmp_path / "warehouse", look) for look in (1, 2)])
    in_memory = analyze(study)
    assert len(in_memory) == 2 * len(ANALYSES) and in_memory["estimate"].notna().all()
    pd.testing.assert_frame_equal(
        stored.sort_values(["analysis", "look"], ignore_index=True), in_memory, rtol=1e-9
    )
