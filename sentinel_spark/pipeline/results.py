"""A study's stored rows, as a reader should see them."""

import pandas as pd
from pyspark.sql import SparkSession
from pyspark.sql import functions as F

from sentinel_spark.errors import InputError
from sentinel_spark.pipeline.run import Location, open_center
from sentinel_spark.store.schemas import table
from sentinel_spark.store.site import SiteStore
from sentinel_spark.study.model import Study


def read_table(spark: SparkSession, study: Study, warehouse: Location, name: str) -> pd.DataFrame:
    """The rows of finished looks only; for a site's own tables, of the looks that have a packet."""
    if "look" not in table(name).key:
        raise InputError(
            f"The table {name} does not belong to a study's looks. `evaluate` reports on it."
        )
    record = open_center(spark, study, warehouse)
    if name in ("cohort", "site_summaries") and (sites := SiteStore(record.warehouse)).entries:
        return _cohort(study, sites) if name == "cohort" else record.warehouse.fetch(name)
    if not record.finished:
        raise InputError(
            f"The warehouse {warehouse} holds no finished look of the study {study.name}."
        )
    return record.warehouse.fetch(name, F.col("look").isin(sorted(record.finished)))


def _cohort(study: Study, sites: SiteStore) -> pd.DataFrame:
    latest = {entry.site: entry for entry in sites.entries}
    summaries = sites.summaries(list(latest.values())).values()
    kinds = {name: kind for summary in summaries for name, kind in summary.covariates.items()}
    cuts = {name for name, covariate in study.covariates.items() if covariate.cuts}
    is_text = {
        name: kinds[name] == "category" and name not in cuts
        for name in study.covariates
        if name in kinds
    }
    rows = sites.people(sites.entries, is_text).withColumns(
        {name: F.to_json(name) for name in ("strata", "_logits")}
    )
    return rows.toArrow().to_pandas().sort_values(table("cohort").key, ignore_index=True)
