"""`run` follows only the people with a study product, and `--all` reads their claims once."""

import pandas as pd
import pytest

from benchmarks.claims import CUTOFF, claims_spec, write_claims
from sentinel_spark import InputError, run_look
from sentinel_spark.cohort import from_claims
from sentinel_spark.inputs import notes
from sentinel_spark.inputs.study_file import study_from_dict
from sentinel_spark.pipeline.check import check_data
from sentinel_spark.pipeline.run import run_remaining
from tests.cohort.tiny import build, scdm, study_of
from tests.pipeline.helpers import stored

HEADER = "PatID,ADate,EncType,DX,Dx_Codetype\n"


def test_all_looks_from_one_read_equal_the_looks_one_by_one(spark, tmp_path, monkeypatch):
    write_claims(tmp_path, 3000)
    looks = {"dates": ["2017-06-30", CUTOFF], "max_sample_size": 10**6}
    study = study_from_dict(claims_spec(tmp_path, covariates=2) | {"looks": looks})
    reads = []
    gather = from_claims.gather
    monkeypatch.setattr(from_claims, "gather", lambda *given: reads.append(1) or gather(*given))
    run_remaining(spark, study, tmp_path / "at once")
    assert len(reads) == 1
    for look in (1, 2):
        run_look(spark, study, tmp_path / "apart", look)
    for name in ("cohort", "attrition", "diagnostics", "look_results"):
        at_once = stored(tmp_path / "at once", name)
        assert set(at_once["look"]) == {1, 2}
        pd.testing.assert_frame_equal(at_once, stored(tmp_path / "apart", name))


def test_a_fault_in_a_non_users_claim_stops_check_and_not_a_look(spark, tmp_path):
    study = study_of(tmp_path, {"a": scdm(2, diagnosis=HEADER + "99,someday,ED,9951,09")})
    built = build(spark, study)
    assert len(built.people) == 2
    assert built.noted("a", notes.NO_OUTCOME_IN_USERS) == [1]
    assert "dates are unreadable" in check_data(study, spark).problems[0]


@pytest.mark.parametrize(
    ("row", "fault"),
    [
        ("1,someday,ED,unrelated,09", "dates are unreadable"),
        (",someday,ED,9951,09", "dates are unreadable"),
        ("1.2E+10,2019-04-01,ED,9951,09", "values have lost digits"),
        ("99,1,2019-04-01,ED,9951,09", "do not have the header's fields"),
    ],
)
def test_a_fault_in_a_row_that_may_be_a_users_stops_a_look(spark, tmp_path, row, fault):
    study = study_of(tmp_path, {"a": scdm(2, diagnosis=HEADER + row)})
    with pytest.raises(InputError, match=fault):
        build(spark, study)
