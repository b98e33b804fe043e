"""Looks on an Airflow schedule. Loads in Airflow's environment, without pyspark, pandas or NumPy."""
