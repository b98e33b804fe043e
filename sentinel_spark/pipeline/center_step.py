"""The center's step: the sites' summaries -> the look's result tables."""

import logging
from collections.abc import Callable, Sequence
from typing import Any

import pandas as pd
from pyspark.sql import SparkSession

from sentinel_spark.errors import InputError
from sentinel_spark.look.center import conduct_look
from sentinel_spark.look.migrations import CORRECTED_RULES, current_state, current_summary
from sentinel_spark.look.schedule import require_due, require_in_order
from sentinel_spark.look.tables import look_tables
from sentinel_spark.sequential.look import MapBatches
from sentinel_spark.store.center import CenterStore, Run
from sentinel_spark.store.packets import Summary
from sentinel_spark.study.model import Study
from sentinel_spark.study.protocol import amendments, protocol_hash

log = logging.getLogger(__name__)


def spark_map(spark: SparkSession, partitions: int | None = None) -> MapBatches:
    """A map over batch numbers. Each batch seeds itself, so the partitions make no difference to the answers."""

    def run(function: Callable[[int], Any], batches: Sequence[int]) -> list[Any]:
        slices = partitions or min(len(batches), 2 * spark.sparkContext.defaultParallelism)
        return spark.sparkContext.parallelize(batches, slices).map(function).collect()

    return run


def amended(study: Study, record: CenterStore) -> list[str]:
    """What the study file adds to the stored protocol. Any other change is refused."""
    return (
        amendments(record.runs[-1].protocol, study.protocol(), record.runs[-1].look)
        if record.runs
        else []
    )


def has_ended(record: CenterStore) -> bool:
    return any(run.last_look and run.look in record.finished for run in record.runs)


def is_decided(study: Study, record: CenterStore, look: int) -> bool:
    """Whether the look's answer is already stored. If not, refuse unless it is the look to run now."""
    amended(study, record)
    if any(run.look == look for run in record.runs):
        return True
    require_due(study, look)
    if has_ended(record):
        raise InputError(
            f"Look {look} cannot be run: the study ended at look {record.runs[-1].look}, which spent its error."
        )
    require_in_order(study, look, record.finished)
    return False


def decide(
    study: Study,
    record: CenterStore,
    look: int,
    summaries: list[Summary],
    left_out: Sequence[str] = (),
) -> None:
    for summary in summaries:
        _require_same_past(record, summary)
    log.info("%s, look %d: estimating and finding boundaries", record.warehouse.study, look)
    last = record.runs[-1] if record.runs else None
    state, changes = last.state if last else {}, amended(study, record)
    if last and last.format_version == 1:
        state = current_state(study, state, record.warehouse.fetch("look_results"))
        changes.append(CORRECTED_RULES)
    changes += [
        f"site {one.site} still made its packet by the rules of format 1"
        for one in summaries
        if one.format_version == 1
    ]
    summaries = [current_summary(summary) for summary in summaries]
    outcome = conduct_look(study, look, summaries, state, spark_map(record.warehouse.spark))
    protocol, tables = study.protocol(), look_tables(outcome, summaries, left_out)
    hashes = {
        "previous_hash": last and protocol_hash(last.protocol),
        "study_hash": protocol_hash(protocol),
    }
    tables["amendments"] = pd.DataFrame({"change": changes, **hashes})
    inputs = {
        summary.site: {"packet": summary.digest, "tables": summary.inputs} for summary in summaries
    }
    record.decide(
        Run(look, study.seed, outcome.last_look, protocol, inputs, sorted(left_out), outcome.state),
        tables,
    )


def finish(record: CenterStore, look: int) -> None:
    if look in record.finished:
        log.info("%s, look %d: already finished; nothing was changed", record.warehouse.study, look)
    else:
        log.info("%s, look %d: storing the results", record.warehouse.study, look)
        record.finish(look)


def _require_same_past(record: CenterStore, summary: Summary) -> None:
    """Strata and sets carry from look to look at the site, so it must build on the packets that were used."""
    for run in record.runs:
        if (
            summary.site in run.inputs
            and summary.earlier.get(run.look) != run.inputs[summary.site]["packet"]
        ):
            raise InputError(
                f"Site {summary.site} made look {summary.look} without the packet that the center used at look "
                f"{run.look}. The site must go on from the warehouse that made that packet."
            )
