import os
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

import pytest

if TYPE_CHECKING:
    from pyspark.sql import SparkSession

# Tests have small data, on which Java's optimizing compiler only costs time. Subprocesses inherit this.
os.environ.setdefault("SPARK_SUBMIT_OPTS", "-XX:TieredStopAtLevel=1 -XX:ReservedCodeCacheSize=256m")


def pytest_collection_modifyitems(items: list[pytest.Item]) -> None:
    """Files that use Spark go first, led by the pipeline's, so that neither test process is left a long tail."""
    on_spark = {item.path for item in items if "spark" in getattr(item, "fixturenames", ())}
    items.sort(key=lambda item: (item.path not in on_spark, item.path.parent.name != "pipeline"))


@pytest.fixture(scope="session")
def spark() -> Iterator["SparkSession"]:
    """One real local Spark with Delta for each test process."""
    from sentinel_spark.session import start_spark

    session = start_spark(
        "sentinel-spark-tests",
        {
            "spark.master": "local[2]",
            "spark.driver.memory": "3g",
            "spark.sql.shuffle.partitions": "2",
        },
    )
    yield session
    session.stop()


@pytest.fixture(scope="session")
def shared() -> Path:
    """The folder of reference cases and data sets, which are not part of the repository."""
    folder = os.environ.get("SENTINEL_SPARK_SHARED")
    if not folder:
        pytest.skip("set SENTINEL_SPARK_SHARED to the folder that holds the reference cases")
    if not Path(folder).is_dir():
        pytest.fail(f"SENTINEL_SPARK_SHARED names {folder}, which is not a folder")
    return Path(folder).resolve()
