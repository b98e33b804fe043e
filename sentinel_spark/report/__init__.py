"""The surveillance report: stored aggregates -> one HTML page. No Spark."""
