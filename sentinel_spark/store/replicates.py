"""The replicates that a scenario has stored."""

from collections.abc import Collection
from typing import Any

import pandas as pd
from pyspark.sql import functions as F

from sentinel_spark.store.schemas import table
from sentinel_spark.store.warehouse import Warehouse

TABLE = "evaluation_replicates"


def read_replicates(
    warehouse: Warehouse, fingerprints: Collection[str], effects: list[float], most: int
) -> pd.DataFrame:
    """Replicates 1 to `most`, each once: two runs at the same time may both have stored one."""
    wanted = (
        F.col("fingerprint").isin(list(fingerprints))
        & F.col("effect").isin(effects)
        & (F.col("replicate") <= most)
    )
    return warehouse.fetch(TABLE, wanted).drop_duplicates(table(TABLE).key, ignore_index=True)


def save_replicates(warehouse: Warehouse, rows: list[dict[str, Any]], run: str, chunk: int) -> None:
    """One commit. `run` is new for each evaluation, so that rows which were deleted can be stored again."""
    frame = pd.DataFrame(rows).assign(study=warehouse.study)
    warehouse.append_rows(TABLE, table(TABLE).arrow(frame), [TABLE, run], chunk)
