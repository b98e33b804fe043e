"""Only data known to be small get the JVM that is slow on large ones."""

import pytest

from sentinel_spark.cli.session import has_small_data
from sentinel_spark.inputs.study_file import study_from_dict
from tests.study.examples import claims_values


@pytest.mark.parametrize(
    ("other", "small"),
    [
        ("few", True),
        ("many", False),
        ("linked", False),
        ("s3a://bucket/claims", False),
        ("hive.claims", False),
    ],
)
def test_every_site_counts(tmp_path, monkeypatch, other, small):
    monkeypatch.chdir(tmp_path)
    for name, size in (("few", 1000), ("many", 20_000_000)):
        (tmp_path / name / "diagnosis").mkdir(parents=True)
        with (tmp_path / name / "diagnosis" / "part.csv").open("wb") as file:
            file.truncate(size)
    (tmp_path / "linked").mkdir()
    (tmp_path / "linked" / "diagnosis").symlink_to(tmp_path / "many" / "diagnosis")
    study = study_from_dict(
        claims_values(data={"model": "scdm", "sites": {"a": "few", "b": other}})
    )
    assert has_small_data(study) == small
