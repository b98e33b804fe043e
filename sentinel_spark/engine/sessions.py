"""A session that starts only if a step turns out to need it. Loads without pyspark."""

from collections.abc import Callable
from threading import Lock
from typing import TYPE_CHECKING, TypeAlias

if TYPE_CHECKING:
    from pyspark.sql import SparkSession

SessionSource: TypeAlias = "SparkSession | Callable[[], SparkSession]"


class LazySession:
    """Gives a session that has been checked, and whose executors have this package."""

    def __init__(self, source: SessionSource) -> None:
        self._source = source
        self._ready: SparkSession | None = None
        self._lock = Lock()

    def __call__(self) -> "SparkSession":
        from sentinel_spark.engine.requirements import require_usable
        from sentinel_spark.engine.shipping import ship_package

        with self._lock:
            if self._ready is None:
                spark = self._source() if callable(self._source) else self._source
                require_usable(spark)
                ship_package(spark)
                self._ready = spark
            return self._ready
