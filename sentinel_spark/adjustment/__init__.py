"""Scores, weights, strata, matching and balance. No Spark."""
