"""Cells, model fits, estimates and intervals. No Spark."""
