"""Compute a shuffled frame once, for many readers."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from py4j.protocol import Py4JError
from pyspark.sql import DataFrame


@contextmanager
def computed_once(frame: DataFrame) -> Iterator[DataFrame]:
    """`frame`, which ends in a repartition, as a table that keeps its partitioning and has no plan behind it.

    Readers share the shuffle's files. Compared with `persist`, that builds no cache, and spares the driver from
    analysing and printing the plan again for every reader, which is most of a small look's time. Compared with
    `localCheckpoint`, a lost executor's part can still be recomputed. Spark has no public call for it, so where its
    classes differ the frame is persisted instead.
    """
    if (leaf := _as_leaf(frame)) is not None:
        yield leaf
        return
    try:
        yield frame.persist()
    finally:
        frame.unpersist()


def without_plan(cached: DataFrame) -> DataFrame:
    """A cached frame, for a join with another that comes from the same `computed_once` table.

    Spark renames the columns of one side of such a join, then no longer recognises its cache, and computes it again.
    """
    leaf = _as_leaf(cached)
    return cached if leaf is None else leaf


def _as_leaf(frame: DataFrame) -> DataFrame | None:
    spark: Any = frame.sparkSession
    stored: Any = frame
    query = stored._jdf.queryExecution()
    rows, plan = query.toRdd(), query.executedPlan()
    try:
        if plan.getClass().getSimpleName() == "AdaptiveSparkPlanExec":
            plan = plan.executedPlan()
        sql, none, session = (
            spark._jvm.org.apache.spark.sql,
            spark._jvm.scala.Option.empty(),
            spark._jsparkSession,
        )
        layout = (plan.outputPartitioning(), plan.outputOrdering())
        leaf = sql.execution.LogicalRDD(
            plan.output(), rows, *layout, False, none, session, none, none
        )
        return DataFrame(sql.classic.Dataset.ofRows(session, leaf), spark)
    except (Py4JError, TypeError):
        return None
