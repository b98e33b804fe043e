"""Records for the report, made by the real site and center code without a JVM."""

import json
from itertools import islice

import numpy as np
import pandas as pd
import pyarrow as pa

from sentinel_spark.claims.cohort_file import prepare_cohort
from sentinel_spark.pipeline.in_memory import looks_in_memory
from sentinel_spark.pipeline.look_tables import look_tables
from sentinel_spark.report.record import HISTORY, LATEST, NULL_BIN, Record, deciding_looks
from sentinel_spark.store.schemas import table
from sentinel_spark.study.record import protocol_hash


def stored_tables(study, cohort, looks=None):
    """Every table as the warehouse would hold it after the first `looks` looks."""
    found, protocol = {name: [] for name in ("look_results", "null_draws", *HISTORY, *LATEST)}, study.protocol()
    for outcome, summaries in islice(looks_in_memory(study, prepare_cohort(study, cohort), describe=True), looks):
        run = {"seed": study.seed, "package_version": "0", "study_hash": protocol_hash(protocol)}
        run |= {"protocol": json.dumps(protocol), "sites_left_out": "[]"}
        run["inputs"] = json.dumps({summary.site: {} for summary in summaries})
        tables = look_tables(outcome, summaries) | {"runs": pd.DataFrame([run]), "amendments": pd.DataFrame()}
        for name, frames in found.items():
            frames.append(table(name).arrow(tables[name].assign(study=study.name, look=summaries[0].look)))
    return {name: _as_fetched(name, frames) for name, frames in found.items()}


def _as_fetched(name, frames):
    rows = pa.concat_tables(frames).to_pandas(integer_object_nulls=True).drop(columns="journal", errors="ignore")
    return rows.sort_values(table(name).key, ignore_index=True)


def record_of(study, tables, look=None):
    look = look or int(tables["look_results"]["look"].max())
    chosen = {name: tables[name][tables[name]["look"] <= look] for name in ("look_results", *HISTORY)}
    chosen |= {name: tables[name][tables[name]["look"] == look] for name in LATEST}
    draws = tables["null_draws"].dropna(subset="statistic")
    draws = draws[draws["look"] == draws["analysis"].map(deciding_looks(chosen["look_results"]))]
    bins = np.floor(draws["statistic"] / NULL_BIN + 0.5).astype(int).rename("bin")
    chosen["null_histogram"] = draws.groupby(["analysis", "look", bins]).size().reset_index(name="draws")
    return Record(study, look, chosen)


def make_record(study, cohort):
    return record_of(study, stored_tables(study, cohort))
