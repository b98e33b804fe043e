"""A site with no events, or no sets, sends empty tables. They must mean the same after a packet's round trip."""

import pytest

from sentinel_spark.inputs.cohort_file import prepare_cohort
from sentinel_spark.look.center import conduct_look
from sentinel_spark.look.in_memory import looks_in_memory
from sentinel_spark.store.packets import pack, unpack
from tests.invented import SURVIVAL, WINDOW, make_cohort, make_study

PERMUTATION, EXACT = (
    {"boundary": {"kind": "permutation", "permutations": 200}},
    {"boundary": {"kind": "exact"}},
)


@pytest.mark.parametrize("follow_up", [WINDOW, SURVIVAL])
def test_packets_change_no_result(follow_up):
    methods = [
        "matched",
        "stratified",
        *(["standardized", "aiptw", "linear"] if follow_up is WINDOW else []),
    ]
    analyses = {method: {"method": method} | PERMUTATION for method in methods}
    analyses["poisson"] = {"method": "maxsprt", "rates": 0.01} | EXACT
    analyses["binomial"] = {"method": "maxsprt", "model": "binomial"} | EXACT
    cohort = make_cohort(900, risk=0.15, survival=follow_up is SURVIVAL).query(
        "site != 'east' or exposed == 0"
    )
    cohort = cohort.assign(event=cohort["event"] * (cohort["site"] != "north"))
    study, state = make_study(analyses, follow_up, [200, 400], size=900), {}
    for look, (outcome, summaries) in enumerate(
        looks_in_memory(study, prepare_cohort(study, cohort)), 1
    ):
        again = conduct_look(
            study, look, [unpack(pack(summary), "a packet") for summary in summaries], state
        )
        for name, analysed in outcome.analyses.items():
            assert again.analyses[name].row == analysed.row and analysed.row["estimate"] is not None
        state = again.state
