"""Code lists as their publishers and users save them -> the rows that a study chooses. No Spark.

`reading.read_codes` takes a file through `formats`, `columns`, `choosing` and `rows` in turn.
A study is loaded without pandas or NumPy, so nothing here imports them before it needs them.
"""
