"""People -> cells -> one call of `summarize_site` for each site, on the executors."""

import pickle
from dataclasses import replace
from functools import reduce

import numpy as np
import pandas as pd
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from sentinel_spark.errors import InputError
from sentinel_spark.methods.base import Period
from sentinel_spark.methods.estimate import DAYS
from sentinel_spark.methods.strata import UNASSIGNED
from sentinel_spark.pipeline.columns import stratum_columns
from sentinel_spark.pipeline.people import CELL, KEYS
from sentinel_spark.pipeline.site_work import SiteWork, summarize_site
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

    def summarize(rows: pd.DataFrame) -> pd.DataFrame:
        cohort = rows.pop(_COHORT).to_numpy()
        earlier = {period: rows[cohort == index] for index, period in enumerate(periods, 1)}
        if periods:
            rows = rows[cohort == 0].reset_index(drop=True)
        if rows.empty:
            return pd.DataFrame()
        site, cell = rows.pop("site").iloc[0], rows.pop(CELL)
        if not cell.is_unique:
            raise RuntimeError("Two cells share a 64-bit hash.")
        answer: SiteWork | InputError
        try:
            work = summarize_site(study, site, look, rows, earlier)
            answer, strata = replace(work, strata={}), work.strata
        except InputError as error:
            answer, strata = error, {name: np.zeros(len(cell), dtype=np.int64) for name in columns}
        kept = slice(None) if columns else slice(1)
        output = pd.DataFrame(
            {"site": site, CELL: cell[kept], "_work": None, **{columns[n]: strata[n] for n in columns}}
        )
        output.at[output.index[0], "_work"] = pickle.dumps(answer)
        return output

    schema = ", ".join(["site string", f"{CELL} long", "_work binary", *(f"{c} long" for c in columns.values())])
    return (
        counted.select("site", _COHORT, CELL, f"{KEYS}.*", "n", DAYS).groupBy("site").applyInPandas(summarize, schema)
    )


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
    return people.join(outputs.drop("_work"), ["site", CELL], "left").withColumn("strata", strata)
