import pandas as pd

from sentinel_spark.store.site import SiteStore, Stored
from sentinel_spark.store.warehouse import Warehouse
from tests.pipeline.helpers import stored


def test_a_stale_writer_of_packets_is_ignored(spark, tmp_path):
    first, stale = (SiteStore(Warehouse(spark, tmp_path.as_uri(), "s")) for _ in range(2))
    first.save_packets([Stored("a", 1, 1, "hash", "first")], {"a": b"1"})
    stale.save_packets(
        [Stored(site, 1, 1, "hash", "stale") for site in "ab"], {"a": b"2", "b": b"2"}
    )
    assert [entry.build for entry in stale.entries] == ["first"]
    stale.save_packets([Stored("b", 1, 1, "hash", "again")], {"b": b"3"})
    assert stored(tmp_path, "site_summaries")["build"].tolist() == ["first", "again"]
    assert spark.getActiveSession().conf.get("spark.sql.codegen.wholeStage") == "true"


def test_studies_may_use_one_covariate_name_for_text_and_for_a_number(spark, tmp_path):
    fixed = "'x' site, '1' person_id, date'2020-01-01' entry_date, 1 exposed, 0 event, 5 follow_up_days, 1 entry_look"
    for study, age in (("number", "47d age"), ("text", "'old' Age")):
        record = SiteStore(Warehouse(spark, tmp_path, study))
        record.save_people(spark.sql(f"select {fixed}, null strata, false counted, {age}"), 1, "b")
    rows = stored(tmp_path, "cohort")
    assert rows["age"][0] == 47 and pd.isna(rows["age"][1]) and rows["_Age_text"][1] == "old"
    assert record.people([Stored("x", 1, 1, "", "b")], {"Age": True}).first()["Age"] == "old"
