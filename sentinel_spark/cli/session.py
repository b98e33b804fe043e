"""The Spark session of a command."""

import logging
from itertools import accumulate
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from pyspark.sql import SparkSession

    from sentinel_spark.study.model import Study

log = logging.getLogger(__name__)

_SMALL_BYTES = 10_000_000


def spark_session(study: "Study | None" = None) -> "SparkSession":
    """Give `study` if the command reads its data."""
    from sentinel_spark.engine.shipping import ship_package
    from sentinel_spark.session import start_spark

    log.info("Starting Spark")
    spark = start_spark(small_data=study is None or has_small_data(study))
    ship_package(spark)
    return spark


def has_small_data(study: "Study") -> bool:
    """False too for data whose size is not known here: at a URI, in a catalog, behind a link, or at another site."""
    paths = {Path(str(study.data.site(site).path)) for site in study.site_names} or {
        Path(str(study.data.path))
    }
    entries = (entry for path in paths for entry in (path.rglob("*") if path.is_dir() else [path]))
    try:
        sizes = (
            _SMALL_BYTES if entry.is_symlink() and entry.is_dir() else entry.stat().st_size
            for entry in entries
        )
        return all(total < _SMALL_BYTES for total in accumulate(sizes))
    except OSError:
        return False
