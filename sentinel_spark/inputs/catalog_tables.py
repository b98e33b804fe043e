"""A claims table in a Spark catalog: Spark's own, a platform's, or a database's by JDBC."""

import hashlib

from pyspark.errors import PySparkException
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql.types import TimestampType

from sentinel_spark.errors import InputError
from sentinel_spark.inputs.locations import DATABASE_ADVICE, DATABASE_SUFFIXES
from sentinel_spark.inputs.picking import places

# A database compares text by its own rules, often blind to case and to trailing spaces.
# Only Spark may filter or count.
_NO_PUSH_DOWN = {"pushDownPredicate": "false", "pushDownAggregate": "false"}


def read_catalog(
    spark: SparkSession, location: str, name: str, wanted: dict[str, str]
) -> tuple[DataFrame, str] | None:
    """The table `name` in the schema `location`, with all its columns, and its version.

    None if there is none.
    """
    catalog = location.partition(".")[0]
    schema = _schema(spark, location)
    if not (table := _table(spark, schema, name)):
        return None
    if (spark.conf.get(f"spark.sql.catalog.{catalog}", None) or "").endswith("JDBCTableCatalog"):
        frame = spark.read.options(**_NO_PUSH_DOWN).table(table)
        _refuse_shifted_times(spark, catalog, frame, wanted)
        return frame, "unversioned"
    try:
        version = spark.sql(f"DESCRIBE HISTORY {table} LIMIT 1").collect()[0]["version"]
    except PySparkException:
        frame = spark.read.table(table)
        return frame, _version(frame)
    return spark.read.option("versionAsOf", version).table(table), f"delta:{version}"


def _quoted(name: str) -> str:
    return "`" + name.replace("`", "``") + "`"


def _spellings(name: str) -> list[str]:
    """Databases keep names in upper or in lower case, and match a quoted name exactly."""
    return list(dict.fromkeys([name, name.lower(), name.upper()]))


def _schema(spark: SparkSession, location: str) -> str:
    catalog, _, schema = location.partition(".")
    for spelling in _spellings(schema):
        quoted = f"{_quoted(catalog)}.{_quoted(spelling)}"
        if spark.catalog.databaseExists(quoted):
            return quoted
    if location.lower().endswith(DATABASE_SUFFIXES):
        raise InputError(DATABASE_ADVICE)
    raise InputError(
        f"there is no catalog schema {location}; for a folder of that name, write ./{location}"
    )


def _table(spark: SparkSession, schema: str, name: str) -> str | None:
    for spelling in _spellings(name):
        if spark.catalog.tableExists(f"{schema}.{_quoted(spelling)}"):
            return f"{schema}.{_quoted(spelling)}"
    # The list shows a name in mixed case, and a table that we may not read, which must not pass for
    # an absent one.
    for row in spark.sql(f"SHOW TABLES IN {schema}").collect():
        if row["tableName"].lower() == name.lower() and not row["isTemporary"]:
            return f"{schema}.{_quoted(row['tableName'])}"
    return None


def _refuse_shifted_times(
    spark: SparkSession, catalog: str, table: DataFrame, wanted: dict[str, str]
) -> None:
    """By default Spark puts a database's plain times in Java's time zone.

    East of UTC, midnight is then the day before.
    """
    setting = f"spark.sql.catalog.{catalog}.preferTimestampNTZ"
    if (spark.conf.get(setting, None) or "").lower() == "true":
        return
    for ours, place in places(table.columns, wanted).items():
        if isinstance(table.schema[place].dataType, TimestampType):
            raise InputError(
                f"the dates in `{wanted[ours]}` depend on Java's time zone; "
                f"set {setting}=true before Spark starts"
            )


def _version(table: DataFrame) -> str:
    """Writers of catalog tables give every file a new name, so the names tell loads apart."""
    names = sorted(file.rsplit("/", 1)[-1] for file in table.inputFiles())
    return (
        f"names:{hashlib.sha256(repr(names).encode()).hexdigest()[:32]}" if names else "unversioned"
    )
