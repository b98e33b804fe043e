"""Sessions for a program of your own."""

from sentinel_spark.engine.apache import start_spark
from sentinel_spark.engine.requirements import require_delta
from sentinel_spark.engine.sail import start_sail

__all__ = ["require_delta", "start_sail", "start_spark"]
