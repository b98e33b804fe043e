"""Looks on an Airflow schedule. Loads without pyspark, pandas or NumPy, which Airflow may lack."""
