"""The report's step: the center's tables as of a finished look -> one HTML file."""

import json
from concurrent.futures import ThreadPoolExecutor
from functools import reduce
from operator import or_
from pathlib import Path

import pandas as pd
from pyspark.sql import SparkSession
from pyspark.sql import functions as F

from sentinel_spark.errors import InputError
from sentinel_spark.pipeline.run import Location
from sentinel_spark.report.source import (
    HISTORY,
    LATEST,
    NULL_BIN,
    NULL_COLUMNS,
    Record,
    deciding_looks,
)
from sentinel_spark.session import require_delta
from sentinel_spark.store.files import require_writable, write_whole
from sentinel_spark.store.schemas import PREFERENCE, UPTAKE, require_readable
from sentinel_spark.store.warehouse import Warehouse
from sentinel_spark.study.model import Study
from sentinel_spark.study.protocol import amendments

_READERS = 4


def write_report(
    spark: SparkSession,
    study: Study,
    warehouse: Location,
    out: Path,
    look: int | None = None,
    mask: bool = False,
) -> None:
    """Write the report as of `look`, by default the latest finished one. `mask` hides counts from 1 to 10."""
    # Imported here so that a command which draws nothing does not wait for matplotlib.
    from sentinel_spark.report.page import render

    require_writable(Path(out))
    write_whole(Path(out), render(read_record(spark, study, warehouse, look), mask).encode())


def read_record(
    spark: SparkSession, study: Study, warehouse: Location, look: int | None = None
) -> Record:
    require_delta(spark)
    store = Warehouse(spark, warehouse, study.name)
    # Read first: a look's rows of `look_results` are committed last, so every other table has the looks seen here.
    results = store.fetch("look_results")
    finished = sorted(set(results["look"].tolist()))
    if not finished:
        raise InputError(
            f"The warehouse {warehouse} holds no finished look of the study {study.name}."
        )
    look = finished[-1] if look is None else look
    if look not in finished:
        raise InputError(
            f"Look {look} is not finished. The finished looks are {', '.join(map(str, finished))}."
        )
    runs = store.fetch("runs")
    require_readable(runs["format_version"].max(), "The warehouse")
    amendments(json.loads(runs["protocol"].iloc[-1]), study.protocol(), int(runs["look"].iloc[-1]))
    results, runs = results[results["look"] <= look], runs[runs["look"] <= look]

    now, so_far = F.col("look") == look, F.col("look") <= look
    wanted = dict.fromkeys(HISTORY, so_far) | dict.fromkeys(LATEST, now)
    wanted["descriptives"] = now | (so_far & ~F.col("variable").isin(UPTAKE, PREFERENCE))
    del wanted["runs"]
    with ThreadPoolExecutor(_READERS) as pool:
        histogram = pool.submit(_null_histogram, store, deciding_looks(results))
        tables = dict(zip(wanted, pool.map(store.fetch, wanted, wanted.values()), strict=True))
    tables |= {"runs": runs, "look_results": results, "null_histogram": histogram.result()}
    return Record(study, look, tables)


def _null_histogram(store: Warehouse, looks: dict[str, int]) -> pd.DataFrame:
    """Counted in Spark, since an analysis may have millions of draws at each look."""
    chosen = reduce(
        or_, ((F.col("analysis") == name) & (F.col("look") == look) for name, look in looks.items())
    )
    draws = store.read("null_draws").where(chosen & (F.abs("statistic") < float("inf")))
    counts = draws.groupBy(
        "analysis", "look", F.floor(F.col("statistic") / NULL_BIN + 0.5).alias("bin")
    )
    rows = counts.agg(F.count("*").alias("draws")).select(NULL_COLUMNS).toArrow().to_pandas()
    return rows.sort_values(NULL_COLUMNS, ignore_index=True)
