"""The cohort of a look, from any data model."""

from datetime import date

import pandas as pd
import pyarrow as pa
from pyspark.sql import SparkSession

from sentinel_spark.cohort.from_claims import cohort_from_claims
from sentinel_spark.cohort.from_file import cohort_at_cutoff, cohort_notes
from sentinel_spark.cohort.slots import Slots
from sentinel_spark.cohort.tables import Cohort
from sentinel_spark.engine.scratch import through_scratch_file
from sentinel_spark.errors import InputError
from sentinel_spark.inputs.cohort_file import cohort_inputs, read_cohort
from sentinel_spark.inputs.tables import Claims
from sentinel_spark.session import is_own_executor
from sentinel_spark.study.model import Study

__all__ = ["Cohort", "build_cohort"]

_BYTES_IN_DRIVER = 20_000_000


def build_cohort(spark: SparkSession, study: Study, cutoffs: dict[str, date]) -> Cohort:
    """The people in a look at the sites in `cutoffs`, each site as it stood on its own cutoff date."""
    sites = sorted(cutoffs)
    if not sites:
        raise InputError("no site takes part in this look")
    study.require_sites(sites)
    if study.data.model != "cohort":
        slots = Slots(study)
        claims = Claims(spark, study, {site: slots.needs(site) for site in sites})
        return cohort_from_claims(spark, claims, slots, cutoffs)
    versions = cohort_inputs(study, sites)
    frame = read_cohort(study, sites)
    if cohort_inputs(study, sites) != versions:
        raise InputError("a cohort file changed while it was being read; run the look again")
    people, attrition = cohort_at_cutoff(study, frame, cutoffs)
    inputs = {site: {"cohort": versions["cohort" if study.data.path else site]} for site in sites}
    notes = cohort_notes(study, frame, people, cutoffs)
    del frame
    table = _to_arrow(people)
    if table.nbytes < _BYTES_IN_DRIVER or not is_own_executor(str(spark.sparkContext.master)):
        stored = spark.createDataFrame(table).persist()
        return Cohort(stored, attrition, notes, inputs, stored)
    stored, remove = through_scratch_file(spark, table)
    del people, table
    pa.default_memory_pool().release_unused()
    return Cohort(stored, attrition, notes, inputs, stored, remove)


def _to_arrow(people: pd.DataFrame) -> pa.Table:
    """So that neither the session's Arrow flag nor its time zone has a say."""
    types = {"O": pa.string(), "i": pa.int32(), "f": pa.float64(), "M": pa.date32()}
    return pa.table(
        {
            name: pa.array(people[name], from_pandas=True).cast(types[people[name].dtype.kind])
            for name in people
        }
    )
