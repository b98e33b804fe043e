"""Cohort files in folders and in S3 (moto, on loopback), and locations that hold a password."""

import os

import pandas as pd
import pyreadstat
import pytest

from sentinel_spark.errors import InputError
from sentinel_spark.inputs.cohort_formats import content_hash, read_frame
from sentinel_spark.inputs.locations import open_listed, shown
from sentinel_spark.inputs.sas_pages import read_layout
from tests.s3 import s3_bucket

COHORT = pd.DataFrame(
    {"site": ["01", "01", "a/b"], "person_id": ["x", "y", "z"], "note": [None, None, "n"]}
)


def read(location):
    return read_frame(str(location), list(COHORT), None)[0][list(COHORT)]


@pytest.fixture(scope="module")
def bucket():
    with s3_bucket() as (bucket, _):
        yield bucket


def test_a_partitioned_cohort_here_and_in_s3(bucket, tmp_path):
    folder = tmp_path / "cohort"
    COHORT.to_parquet(folder, partition_cols=["site"])
    (folder / "_SUCCESS").touch()
    for file in filter(os.path.isfile, folder.rglob("*")):
        bucket.upload_file(str(file), f"my cohort/{file.relative_to(folder)}")
    for location in (str(folder), "s3a://claims/my cohort", "s3://claims/my%20cohort/"):
        pd.testing.assert_frame_equal(read(location), COHORT)
        assert content_hash(location) == content_hash(str(folder))
    (folder / "site=01").rename(folder / "site=02")
    assert content_hash(str(folder)) != content_hash("s3a://claims/my cohort")


def test_single_files_in_s3(bucket, tmp_path):
    bucket.put_object(Key="100%/cohort.csv", Body=COHORT.to_csv(index=False))
    assert read("s3a://claims/100%/cohort.csv")["site"].tolist() == ["01", "01", "a/b"]
    with pytest.raises(InputError, match="there is no such file"):
        read("s3a://claims/absent.csv")

    table = tmp_path / "table.sas7bdat"
    pyreadstat.write_sas7bdat(COHORT.fillna(""), table)
    bucket.upload_file(str(table), "day=a%3Ab/table.sas7bdat")
    with open_listed("s3a://claims/day=a%3Ab/table.sas7bdat") as source:
        assert read_layout(source, table.stat().st_size).stored_rows == 3


def test_a_cohort_folder_is_read_whole_or_refused(tmp_path):
    COHORT[:2].to_parquet(tmp_path / "a.parquet")
    COHORT[2:].to_parquet(tmp_path / "b.pq")
    pd.testing.assert_frame_equal(read(tmp_path), COHORT)
    COHORT[2:].drop(columns="note").to_parquet(tmp_path / "b.pq")
    with pytest.raises(InputError, match="do not all have the same columns"):
        read(tmp_path)
    COHORT[2:].to_csv(tmp_path / "late.csv")
    with pytest.raises(InputError, match=r"not one of Parquet files alone \(late\.csv\)"):
        read(tmp_path)


def test_periods_are_not_taken_for_day_counts(tmp_path):
    COHORT.assign(entry=pd.Period("2012-01-31", "D")).to_parquet(tmp_path / "a.parquet")
    with pytest.raises(InputError, match="`entry` holds pandas periods"):
        read_frame(str(tmp_path), ["entry"], None)


def test_a_database_is_not_a_cohort_file(tmp_path):
    (tmp_path / "cohort").write_bytes(b"SQLite format 3\0" + bytes(100))
    for location in (tmp_path / "cohort", tmp_path / "jdbc:derby:memory:claims"):
        with pytest.raises(InputError, match="a cohort is read from a file, not a database"):
            read(location)


@pytest.mark.parametrize(
    ("location", "expected"),
    [
        ("/study/jdbc:postgresql:/host/claims?password=secret", "the database URL"),
        ("s3://key:sec/ret@bucket/cohort.csv", "s3://bucket/cohort.csv"),
        ("abfss://claims@account/north?sig=secret", "abfss://claims@account/north"),
        ("/claims/why?", "/claims/why?"),
    ],
)
def test_a_message_shows_no_password(location, expected):
    assert shown(location) == expected
