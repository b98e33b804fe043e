"""Claims in a database, through a Spark catalog.

The database is Derby, which comes with Spark, in memory.
"""

import sqlite3
from contextlib import closing
from datetime import datetime

import pytest
from pyspark.sql import functions as F

from tests.inputs.test_formats import DAYS, FRAME, assert_all_read_alike, open_sites

pytestmark = pytest.mark.apache
URL = "jdbc:derby:memory:claims;create=true"
DRIVER = "org.apache.derby.jdbc.EmbeddedDriver"


def add_catalog(spark, name, **settings):
    catalog = f"spark.sql.catalog.{name}"
    spark.conf.set(catalog, "org.apache.spark.sql.execution.datasources.v2.jdbc.JDBCTableCatalog")
    for key, value in ({"url": URL, "driver": DRIVER} | settings).items():
        spark.conf.set(f"{catalog}.{key}", value)


@pytest.fixture(scope="module")
def session(spark, tmp_path_factory):
    session = spark.newSession()
    # Otherwise Derby leaves its log in the working folder.
    log = str(tmp_path_factory.mktemp("derby") / "derby.log")
    arguments = ["java.lang.System", "setProperty", "derby.stream.error.file", log]
    session.range(1).select(F.reflect(*map(F.lit, arguments))).collect()
    midnights = FRAME.assign(
        RxDate=[datetime(day.year, day.month, day.day).isoformat() for day in DAYS]
    )
    tables = {
        "NORTH.DISPENSING": session.createDataFrame(FRAME),
        'SOUTH."Dispensing"': session.createDataFrame(midnights).selectExpr(
            "* EXCEPT (RxDate)", "to_timestamp_ntz(RxDate) AS RxDate"
        ),
    }
    types = "Rx CHAR(14), Rx_CodeType VARCHAR(2), Note VARCHAR(9)"
    for name, table in tables.items():
        table.coalesce(1).write.options(driver=DRIVER, createTableColumnTypes=types).jdbc(URL, name)
    return session


def test_tables_in_a_database(session, tmp_path):
    add_catalog(session, "db", preferTimestampNTZ="true")
    claims = open_sites(session, tmp_path, {}, north="db.north", south="db.SOUTH")
    assert_all_read_alike(claims)
    assert claims.versions() == {site: {"dispensing": "unversioned"} for site in ("north", "south")}


def test_refusals_say_what_to_set_and_hold_no_password(session, tmp_path):
    add_catalog(session, "zoned")
    add_catalog(session, "absent", url="jdbc:derby:memory:absent;password=secret")
    add_catalog(session, "driverless", url="jdbc:none:claims;password=secret")
    with closing(sqlite3.connect(tmp_path / "claims.db")) as database:
        database.execute("CREATE TABLE dispensing (PatID)")
    to_a_catalog = "a database is read through a Spark catalog"
    expected = {
        "zoned.south": "set spark.sql.catalog.zoned.preferTimestampNTZ=true",
        "absent.north": "check spark.sql.catalog.absent",
        "driverless.north": "check spark.sql.catalog.driverless",
        "jdbc:derby:memory:claims;password=secret": to_a_catalog,
        "jdbc:postgresql://127.0.0.1/claims?password=secret": to_a_catalog,
        "postgresql://me:secret@127.0.0.1/claims": to_a_catalog,
        "sqlite:///claims.db": to_a_catalog,
        "claims.db": to_a_catalog,
        "./claims.db": to_a_catalog,
    }
    sites = {f"site{number}": location for number, location in enumerate(expected)}
    problems = open_sites(session, tmp_path, {}, **sites).problems
    for problem, advice in zip(problems, expected.values(), strict=True):
        assert advice in problem
        assert "secret" not in problem
