"""The engine of a command."""

from collections.abc import Callable
from enum import StrEnum
from itertools import accumulate
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from pyspark.sql import SparkSession

    from sentinel_spark.study.model import Study

_SMALL_BYTES = 10_000_000


class EngineName(StrEnum):
    spark = "spark"
    sail = "sail"


EngineOption = Annotated[
    EngineName | None,
    typer.Option(help="Default: Apache Spark, or Sail if it is installed and there is no Java."),
]


def session_for(
    engine: EngineName | None, study: "Study | None" = None
) -> Callable[[], "SparkSession"]:
    """What starts the engine if a step needs it. Give `study` if the command reads its data."""

    def start() -> "SparkSession":
        from sentinel_spark.engine.choice import start_engine

        return start_engine(engine, small_data=study is None or has_small_data(study))

    return start


def has_small_data(study: "Study") -> bool:
    """False too where the size is not known: at a URI, in a catalog, or behind a link."""
    locations = [study.data.site(site).path for site in study.site_names] or [study.data.path]
    paths = {Path(str(location)) for location in locations}
    entries = (entry for path in paths for entry in (path.rglob("*") if path.is_dir() else [path]))
    try:
        return all(total < _SMALL_BYTES for total in accumulate(map(_size, entries)))
    except OSError:
        return False


def _size(entry: Path) -> int:
    return _SMALL_BYTES if entry.is_symlink() and entry.is_dir() else entry.stat().st_size
