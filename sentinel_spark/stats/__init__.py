"""Fits, scores and balance on weighted cells. No Spark."""
