"""Null draws, error spending, boundaries and sequential p-values. No Spark."""
