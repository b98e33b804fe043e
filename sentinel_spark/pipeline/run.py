"""A look in one Spark application: every site's step, then the center's."""

import os
from functools import partial

import pandas as pd
from pyspark.sql import SparkSession
from pyspark.sql import functions as F

from sentinel_spark.engine.shipping import ship_package
from sentinel_spark.errors import InputError
from sentinel_spark.inputs.cohort_file import read_cohort
from sentinel_spark.look.center import require_analysable
from sentinel_spark.look.schedule import due_looks
from sentinel_spark.pipeline.center_step import amended, decide, finish, has_ended, is_decided
from sentinel_spark.pipeline.site_step import SiteStep
from sentinel_spark.session import require_delta
from sentinel_spark.store.center import CenterStore
from sentinel_spark.store.site import SiteStore
from sentinel_spark.store.warehouse import Warehouse
from sentinel_spark.study.model import Study
from sentinel_spark.study.protocol import protocol_hash

Location = str | os.PathLike[str]


def run_look(
    spark: SparkSession, study: Study, warehouse: Location, look: int | None = None
) -> pd.DataFrame:
    """Run a look, by default the next one due, and return its rows of `look_results`.

    A finished look is returned as it was stored. With no look left to run, the frame is empty.
    """
    record = open_center(spark, study, warehouse)
    look = _next_look(study, record) if look is None else look
    if look is None:
        return record.warehouse.fetch("look_results", F.lit(False))
    _run(study, record, look)
    return results_of(record, look)


def run_remaining(spark: SparkSession, study: Study, warehouse: Location) -> pd.DataFrame:
    """Run every look that is due, and return all of the study's rows of `look_results`."""
    while (look := _next_look(study, record := open_center(spark, study, warehouse))) is not None:
        _run(study, record, look)
    return record.warehouse.fetch("look_results")


def open_warehouse(spark: SparkSession, study: Study, warehouse: Location) -> Warehouse:
    require_delta(spark)
    ship_package(spark)
    return Warehouse(spark, warehouse, study.name)


def open_center(spark: SparkSession, study: Study, warehouse: Location) -> CenterStore:
    return CenterStore(open_warehouse(spark, study, warehouse))


def results_of(record: CenterStore, look: int) -> pd.DataFrame:
    return record.warehouse.fetch("look_results", F.col("look") == look)


def sites_in_file(study: Study) -> list[str]:
    """The sites of a study that leaves its cohort file to name them."""
    return [] if study.site_names else sorted(read_cohort(study)["site"].unique())


def _next_look(study: Study, record: CenterStore) -> int | None:
    amended(study, record)
    waiting = [look for look in due_looks(study) if look not in record.finished]
    return waiting[0] if waiting and not has_ended(record) else None


def _run(study: Study, record: CenterStore, look: int) -> None:
    if not is_decided(study, record, look):
        stored, roster = SiteStore(record.warehouse), sites_in_file(study)
        known = {site for run in record.runs for site in run.inputs}
        if strangers := sorted(site for site in known if not stored.of(site)):
            raise InputError(
                f"Site {strangers[0]} sent packets to this warehouse. Go on with `site` and `center`."
            )
        sites = [
            site
            for site in study.site_names or sorted({*roster, *known})
            if study.takes_part(site, look)
        ]
        if not sites:
            raise InputError(
                f"No site takes part in look {look}. Check `data.first_look` and the cohort file's rows."
            )
        # What an unfinished run stored under an earlier study file is made again.
        current = protocol_hash(study.protocol())
        stale = [
            entry.site
            for entry in stored.entries
            if entry.look == look and entry.study_hash != current
        ]
        step = SiteStep(
            study,
            stored,
            look,
            roster,
            packets=False,
            accept=partial(require_analysable, study, look),
        )
        decide(study, record, look, list(stored.summaries(step.run(sites, stale)).values()))
    finish(record, look)
