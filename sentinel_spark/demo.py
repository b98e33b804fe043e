"""Two example studies, from invented claims to their reports."""

import logging
import shlex
from pathlib import Path

from pyspark.sql import SparkSession

from sentinel_spark.errors import InputError
from sentinel_spark.pipeline.report_step import write_report
from sentinel_spark.pipeline.run import run_remaining
from sentinel_spark.resources import shipped
from sentinel_spark.simulate.claims import DEMO, generate_claims
from sentinel_spark.store.claims_files import write_claims
from sentinel_spark.store.files import write_whole
from sentinel_spark.study.load import load_study
from sentinel_spark.terminal import show_looks

log = logging.getLogger(__name__)
_MARK = ".sentinel-demo"


def run_demo(spark: SparkSession, folder: Path) -> None:
    """What is already in the folder from an earlier demo is kept, so that an interrupted one goes on."""
    taken = [name for name in ("claims", "warehouse", *(f"{kind}.yaml" for kind in DEMO)) if (folder / name).exists()]
    if taken and not (folder / _MARK).exists():
        raise InputError(f"{folder / taken[0]} exists and is not from the demo. Give --dir a new folder.")
    write_whole(folder / _MARK, b"")
    warehouse = folder / "warehouse"
    for kind, size in DEMO.items():
        file = folder / f"{kind}.yaml"
        if not file.exists():
            log.info("Simulating claims for the %s study", kind)
            write_claims(generate_claims(spark, kind, **size), folder / "claims" / kind)
            write_whole(file, (shipped("conf") / "studies" / file.name).read_bytes())
        study = load_study(file)
        results = run_remaining(spark, study, warehouse)
        labels = study.labels
        print(f"\n{labels.outcome}: {labels.exposed} against {labels.comparator} (true ratio {size['effect']:g})\n")
        show_looks(results)
        write_report(spark, study, warehouse, file.with_suffix(".html"))
        print(f"\nReport: {file.with_suffix('.html')}", flush=True)
    command = shlex.join(["sentinel-spark", "results", str(folder / "vaccine.yaml"), "--warehouse", str(warehouse)])
    print(f"\nTo query the results:\n  {command} --table site_estimates")
    print(f"or in Spark SQL:\n  SELECT * FROM delta.`{(warehouse / 'look_results').resolve()}` WHERE signal")
