import os
from pathlib import Path

import pytest

# On small data Java's optimizing compiler only costs time. Subprocesses inherit this.
os.environ.setdefault("SPARK_SUBMIT_OPTS", "-XX:TieredStopAtLevel=1 -XX:ReservedCodeCacheSize=256m")


def pytest_addoption(parser):
    parser.addoption(
        "--engine",
        choices=["sail", "spark"],
        default="sail",
        help="What the `spark` fixture is. One process can have only one.",
    )


def pytest_runtest_setup(item):
    engine = item.config.getoption("engine")
    if engine != "spark" and item.get_closest_marker("apache"):
        pytest.skip("needs --engine spark")
    if engine != "sail" and item.get_closest_marker("sail"):
        pytest.skip("needs --engine sail")


@pytest.fixture(scope="session")
def engine(request):
    return request.config.getoption("engine")


@pytest.fixture(scope="session")
def spark(engine):
    """One real session for the whole test process."""
    from sentinel_spark.session import start_sail, start_spark

    if engine == "sail":
        return start_sail()
    settings = {
        "spark.master": "local[2]",
        "spark.driver.memory": "3g",
        "spark.sql.shuffle.partitions": "2",
    }
    return start_spark("sentinel-spark-tests", settings)


@pytest.fixture
def configure(spark):
    """Changes the session's settings for one test."""
    before = {}

    def change(settings):
        for key, value in settings.items():
            before.setdefault(key, spark.conf.get(key, None))
            spark.conf.set(key, value)

    yield change
    for key, value in before.items():
        if value is None:
            spark.conf.unset(key)
        else:
            spark.conf.set(key, value)


@pytest.fixture(scope="session")
def shared():
    """The folder of reference cases and data sets, which are not part of the repository."""
    folder = os.environ.get("SENTINEL_SPARK_SHARED")
    if not folder:
        pytest.skip("set SENTINEL_SPARK_SHARED to the folder that holds the reference cases")
    if not Path(folder).is_dir():
        pytest.fail(f"SENTINEL_SPARK_SHARED names {folder}, which is not a folder")
    return Path(folder).resolve()
