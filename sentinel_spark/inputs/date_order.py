"""Whether a claims table writes the day or the month first, where its dates show it."""

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from sentinel_spark.engine.functions import try_cast
from sentinel_spark.inputs import spellings
from sentinel_spark.inputs.columns import clean_text
from sentinel_spark.inputs.opening import Table
from sentinel_spark.inputs.picking import union
from sentinel_spark.study.layouts import is_date


def settle_date_order(tables: list[Table]) -> bool:
    """Sets each table's `date_order` or `mixed_order`. True if any has an order now."""
    if not tables:
        return False
    evidence = union(_evidence(table, place) for place, table in enumerate(tables))
    seen = evidence.where(F.col("order").isNotNull()).distinct().collect()
    for place, table in enumerate(tables):
        orders = {row.order for row in seen if row.place == place}
        table.mixed_order = {"dmy", "mdy"} <= orders
        if not table.mixed_order and orders != {"either"}:
            table.date_order = "dmy" if "dmy" in orders else "mdy"
    return any(table.date_order for table in tables)


def _evidence(table: Table, place: int) -> DataFrame:
    names = [name for name in table.headers if is_date(name.partition("__")[0])]

    def texts(part: DataFrame) -> DataFrame:
        dates = [F.col(name).cast("string") for name in names if name in part.columns]
        return part.select(F.explode(F.array(*dates)).alias("text"))

    text = clean_text(F.col("text"))
    first, second = (
        try_cast(F.regexp_extract(text, spellings.YEAR_LAST, n), "int") for n in (1, 2)
    )
    order = (
        F.when((first > 12) & (second <= 12), "dmy")
        .when((second > 12) & (first <= 12), "mdy")
        .when((first != second) & (first <= 12), "either")
    )
    return union(map(texts, table.parts)).select(F.lit(place).alias("place"), order.alias("order"))
