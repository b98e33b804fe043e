"""People -> cells -> one call of `summarize_site` for each site, on the executors."""

import pickle
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from functools import reduce

import numpy as np
import pandas as pd
import pyarrow as pa
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from sentinel_spark.cohort.lineage import without_plan
from sentinel_spark.errors import InputError
from sentinel_spark.methods.base import Period
from sentinel_spark.methods.estimate import DAYS
from sentinel_spark.methods.strata import UNASSIGNED
from sentinel_spark.pipeline.columns import stratum_columns
from sentinel_spark.pipeline.people import CELL, KEYS
from sentinel_spark.pipeline.site_work import SiteWork, cell_order, summarize_site
from sentinel_spark.stats.frames import Column, frame_of, take
from sentinel_spark.study.model import Study

_COHORT = "_cohort"


def site_outputs(study: Study, look: int, people: DataFrame, historical: dict[Period, DataFrame]) -> DataFrame:
    """For each site one row with its pickled work, and one for each cell with its strata, if any are kept."""
    periods = list(historical)
    cohorts = (
        cohort.select("site", CELL, KEYS, "follow_up_days", F.lit(index).alias(_COHORT))
        for index, cohort in enumerate([people, *historical.values()])
    )
    cells = reduce(DataFrame.unionByName, cohorts).groupBy("site", _COHORT, CELL, KEYS)
    counted = cells.agg(F.count("*").alias("n"), F.sum("follow_up_days").alias(DAYS))
    columns = {name: f"_{index}" for index, name in enumerate(stratum_columns(study))}

    def summarize(batches: Iterator[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
        given = _gathered(batches)
        site, cohort = given.pop("site")[0], given.pop(_COHORT)
        earlier = {period: take(frame_of(given), cohort == index) for index, period in enumerate(periods, 1)}
        order = cell_order(study, given)
        if not len(order := order[cohort[order] == 0]):
            return
        for name in given:  # One at a time, so that the cells are never in memory twice.
            given[name] = given[name][order]
        cell = given.pop(CELL)
        if not pd.Index(cell).is_unique:
            raise RuntimeError("Two cells share a 64-bit hash.")
        answer: SiteWork | InputError
        try:
            work = summarize_site(study, site, look, frame_of(given), earlier)
            answer, strata = replace(work, strata={}), work.strata
        except InputError as error:
            answer, strata = error, {name: np.zeros(len(cell), dtype=np.int64) for name in columns}
        count = len(cell) if columns else 1
        pickled = pa.concat_arrays([pa.array([pickle.dumps(answer)]), pa.nulls(count - 1, pa.binary())])
        output = {"site": pa.repeat(site, count), CELL: cell[:count], "_work": pickled}
        yield pa.record_batch(output | {columns[name]: strata[name] for name in columns})

    schema = ", ".join(["site string", f"{CELL} long", "_work binary", *(f"{c} long" for c in columns.values())])
    return counted.select("site", _COHORT, CELL, f"{KEYS}.*", "n", DAYS).groupBy("site").applyInArrow(summarize, schema)


def _gathered(batches: Iterator[pa.RecordBatch]) -> dict[str, Column]:
    """Whole columns, grown a batch at a time. Text becomes categories, in the order of their names."""
    numbers: dict[str, bytearray] = defaultdict(bytearray)
    texts: dict[str, list[pa.Array]] = defaultdict(list)
    types = {}
    for batch in batches:
        for name, values in zip(batch.schema.names, batch.columns, strict=True):
            if pa.types.is_integer(values.type) or pa.types.is_floating(values.type):
                types[name] = np.float64 if pa.types.is_floating(values.type) else np.int64
                numbers[name] += values.to_numpy(zero_copy_only=False).astype(types[name]).tobytes()
            else:
                texts[name].append(values.dictionary_encode())
    columns: dict[str, Column] = {name: np.frombuffer(content, types[name]) for name, content in numbers.items()}
    for name, chunks in texts.items():
        levels = pa.chunked_array(chunks).to_pandas().array
        columns[name] = levels.reorder_categories(sorted(levels.categories))
    return columns


def collect_work(outputs: DataFrame) -> dict[str, SiteWork]:
    rows = outputs.where(F.col("_work").isNotNull()).select("site", "_work").collect()
    works = {site: pickle.loads(work) for site, work in sorted(rows, key=lambda row: row[0])}
    for work in works.values():
        if isinstance(work, InputError):
            raise work
    return works


def with_strata(study: Study, people: DataFrame, outputs: DataFrame) -> DataFrame:
    """Give each person their cell's strata, as the `strata` map."""
    names = list(stratum_columns(study))
    if not names:
        return people.withColumn("strata", F.lit(None))
    lost = F.raise_error(F.lit("The site's data changed while the look was running. Run it again."))
    pairs = [part for index, name in enumerate(names) for part in (F.lit(name), F.coalesce(f"_{index}", lost))]
    strata = F.map_filter(F.create_map(*pairs), lambda _, stratum: stratum != UNASSIGNED)
    return people.join(without_plan(outputs.drop("_work")), ["site", CELL], "left").withColumn("strata", strata)
