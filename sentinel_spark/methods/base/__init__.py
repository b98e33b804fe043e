"""What methods are built on. No Spark."""

from sentinel_spark.methods.base.method import (
    SHARING_LEVELS,
    Method,
    Period,
    SiteLook,
    cell_level,
)
from sentinel_spark.methods.base.parts import Parts, sent

__all__ = ["SHARING_LEVELS", "Method", "Parts", "Period", "SiteLook", "cell_level", "sent"]
