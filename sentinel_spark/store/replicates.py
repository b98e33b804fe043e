"""The replicates that a scenario has stored."""

from collections.abc import Collection

import pandas as pd

from sentinel_spark.schemas import table
from sentinel_spark.store.warehouse import Warehouse

TABLE = "evaluation_replicates"


def read_replicates(
    warehouse: Warehouse, fingerprints: Collection[str], effects: list[float], most: int
) -> pd.DataFrame:
    """Replicates 1 to `most`, each once: two runs at the same time may both have stored one."""
    rows = warehouse.fetch(TABLE, [{"fingerprint": fingerprints}])
    wanted = rows["effect"].isin(effects) & (rows["replicate"] <= most)
    return rows[wanted].drop_duplicates(table(TABLE).key, ignore_index=True)


def save_replicates(warehouse: Warehouse, rows: pd.DataFrame, run: str, chunk: int) -> None:
    """One commit. `run` is new for each evaluation, so that deleted rows can be stored again."""
    marked = table(TABLE).arrow(rows.assign(study=warehouse.study))
    warehouse.append_rows(TABLE, marked, [TABLE, run], chunk)
