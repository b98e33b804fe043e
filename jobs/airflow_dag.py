"""An example Airflow DAG.

Copy it into your DAG folder, and set these variables or write the values in.

SENTINEL_SPARK_STUDY      the study file
SENTINEL_SPARK_WAREHOUSE  the center's warehouse
SENTINEL_SPARK_OUTPUTS    a folder for packets and reports
SENTINEL_SPARK_JOBS       the folder of job scripts
SENTINEL_SPARK_JARS       a folder with Delta's jars, unless the cluster has them
"""

import json
import os
from pathlib import Path
from typing import Any

from sentinel_spark.airflow.dag import surveillance_dag

OUTPUTS = Path(os.environ["SENTINEL_SPARK_OUTPUTS"])
JARS = (
    sorted(Path(folder).glob("*.jar")) if (folder := os.environ.get("SENTINEL_SPARK_JARS")) else []
)


def record_signal(rows: list[dict[str, Any]]) -> None:
    """Replace this with your email or pager. `rows` are this look's signals in look_results."""
    (OUTPUTS / f"signal-at-look-{rows[0]['look']}.json").write_text(json.dumps(rows, indent=1))


dag = surveillance_dag(
    os.environ["SENTINEL_SPARK_STUDY"],
    warehouse=os.environ["SENTINEL_SPARK_WAREHOUSE"],
    outputs=OUTPUTS,
    jobs=os.environ["SENTINEL_SPARK_JOBS"],
    on_signal=record_signal,
    submit={"jars": ",".join(map(str, JARS)) or None},
)
