"""People -> cells -> one call of `summarize_site` for each site, on the executors."""

import pickle
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import reduce

import numpy as np
import pandas as pd
import pyarrow as pa
from pyspark.sql import Column as SparkColumn
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from sentinel_spark.adjustment.stored_strata import UNASSIGNED
from sentinel_spark.cohort.lineage import without_plan
from sentinel_spark.errors import InputError
from sentinel_spark.look.columns import score_columns, stratum_columns
from sentinel_spark.look.site import SiteWork, cell_order, summarize_site
from sentinel_spark.methods.base import Period
from sentinel_spark.pipeline.people import CELL, KEYS
from sentinel_spark.stats.cells import DAYS
from sentinel_spark.stats.frames import Column, frame_of, take
from sentinel_spark.study.model import Study

_COHORT = "_cohort"


def site_outputs(
    study: Study, look: int, people: DataFrame, historical: dict[Period, DataFrame]
) -> DataFrame:
    """For each site one row with its pickled work, and one for each cell with any strata and scores."""
    periods = list(historical)
    cohorts = (
        cohort.select("site", CELL, KEYS, "follow_up_days", F.lit(index).alias(_COHORT))
        for index, cohort in enumerate([people, *historical.values()])
    )
    cells = reduce(DataFrame.unionByName, cohorts).groupBy("site", _COHORT, CELL, KEYS)
    counted = cells.agg(F.count("*").alias("n"), F.sum("follow_up_days").alias(DAYS))
    types = dict.fromkeys(stratum_columns(study).values(), "long")
    types |= dict.fromkeys(score_columns(study).values(), "double")

    def summarize(batches: Iterator[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
        given = _gathered(batches)
        site, cohort = given.pop("site")[0], given.pop(_COHORT)
        earlier = {
            period: take(frame_of(given), cohort == index)
            for index, period in enumerate(periods, 1)
        }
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
            answer, stored = replace(work, stored={}), work.stored
        except InputError as error:
            answer, stored = error, given
        count = len(cell) if types else 1
        pickled = pa.concat_arrays(
            [pa.array([pickle.dumps(answer)]), pa.nulls(count - 1, pa.binary())]
        )
        output = {"site": pa.repeat(site, count), CELL: cell[:count], "_work": pickled}
        yield pa.record_batch(output | {_output(column): stored[column] for column in types})

    stored_columns = (f"{_output(column)} {kind}" for column, kind in types.items())
    schema = ", ".join(["site string", f"{CELL} long", "_work binary", *stored_columns])
    return (
        counted.select("site", _COHORT, CELL, f"{KEYS}.*", "n", DAYS)
        .groupBy("site")
        .applyInArrow(summarize, schema)
    )


def _output(column: str) -> str:
    """The name under which a stored column comes back, which no covariate can have."""
    return "_" + column.replace(" ", "_")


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
    columns: dict[str, Column] = {
        name: np.frombuffer(content, types[name]) for name, content in numbers.items()
    }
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
    """Give each person their cell's strata and scores, as the maps `strata` and `_logits`."""
    strata = _by_analysis(stratum_columns(study), lambda _, stratum: stratum != UNASSIGNED)
    logits = _by_analysis(score_columns(study), lambda _, logit: ~F.isnan(logit))
    if stratum_columns(study):
        people = people.join(without_plan(outputs.drop("_work")), ["site", CELL], "left")
    return people.withColumns({"strata": strata, "_logits": logits})


def _by_analysis(
    columns: dict[str, str], is_given: Callable[[SparkColumn, SparkColumn], SparkColumn]
) -> SparkColumn:
    if not columns:
        return F.lit(None)
    lost = F.raise_error(F.lit("The site's data changed while the look was running. Run it again."))
    pairs = [
        part
        for name, column in columns.items()
        for part in (F.lit(name), F.coalesce(_output(column), lost))
    ]
    return F.map_filter(F.create_map(*pairs), is_given)
