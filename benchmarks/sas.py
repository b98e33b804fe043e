"""Reading a SAS table at one and ten times the size, plain and compressed."""

from contextlib import suppress

import numpy as np
import pandas as pd
import psutil
import pyreadstat
from pyspark.sql import functions as F

from benchmarks.processes import compare, cost_of
from sentinel_spark.inputs.sources import SiteTables
from sentinel_spark.session import start_spark

ROWS = 1_000_000
WANTED = {"patid": "PatID", "day": "RxDate", "code": "Rx", "supply": "RxSup"}


def write_table(folder, rows, compressed):
    random = np.random.default_rng(1)
    codes = random.integers(10**10, 10**11, 5000).astype(str).astype(object)
    table = pd.DataFrame(
        {
            "PatID": np.arange(rows, dtype=float),
            "RxDate": random.integers(18_000, 22_000, rows).astype(float),
            "Rx": random.choice(codes, rows),
            "RxSup": 30.0,
            "Note": ["a column that is mostly blank, and not read"] + [""] * (rows - 1),
        }
    )
    folder.mkdir()
    pyreadstat.write_sas7bdat(table, folder / "dispensing.sas7bdat", row_compress=compressed)
    return folder / "dispensing.sas7bdat"


def python_bytes_read():
    """By the driver and the workers, from files and pipes alike. Only Linux counts them."""
    me = psutil.Process()
    total = 0
    for process in [me, *me.children(recursive=True)]:
        with suppress(psutil.Error, AttributeError):
            if "java" not in process.name():
                total += process.io_counters().read_chars
    return total


def read(spark, file, rows):
    """The cost of opening the table and one pass over it, and how many times the file was read."""

    def work():
        (table,) = SiteTables(spark, str(file.parent)).open("dispensing", WANTED).parts
        return tuple(table.agg(F.count("code"), F.sum("patid"), F.max("damaged")).first())

    before = python_bytes_read()
    cost = cost_of(work)
    assert cost.result == (rows, rows * (rows - 1) // 2, False)
    return cost, (python_bytes_read() - before) / file.stat().st_size


def sas(folder):
    # All are written first: Spark ends workers that stay idle, and starting them again would be
    # measured too.
    files = {
        (kind, rows): write_table(folder / f"{kind} {rows}", rows, kind == "compressed")
        for kind in ("plain", "compressed")
        for rows in (ROWS, 10 * ROWS)
    }
    spark = start_spark()
    read(spark, files["plain", ROWS], ROWS)
    for kind in ("plain", "compressed"):
        small, small_passes = read(spark, files[kind, ROWS], ROWS)
        large, large_passes = read(spark, files[kind, 10 * ROWS], 10 * ROWS)
        compare(f"a {kind} SAS table of {10 * ROWS:,} rows", large, "a tenth of them", small)
        _ratio("times that its bytes were read", large_passes, small_passes)
        _ratio(
            "peak GB in Python workers",
            large.memory["Python workers"] / 1e9,
            small.memory["Python workers"] / 1e9,
        )


def _ratio(what, large, small):
    print(f"| {what} | {large:.2f} | | {small:.2f} | {large / small:.2f} |", flush=True)
