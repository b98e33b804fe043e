"""Cohorts and whole looks on a million members' claims, and a site whose people do not collapse."""

import os
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import duckdb
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
from scipy.special import expit

from benchmarks.claims import (
    COMPARATOR,
    EXPOSED,
    OUTCOME,
    SITES,
    claims_study,
    code_groups,
    write_claims,
)
from benchmarks.processes import alone, compare, cost_of, peak_memory
from sentinel_spark import run_look
from sentinel_spark.cohort.build import Cohorts
from sentinel_spark.engine.arrow import to_arrow
from sentinel_spark.engine.scratch import Scratch
from sentinel_spark.inputs.study_file import study_from_dict
from sentinel_spark.session import start_sail, start_spark

MEMBERS = 1_000_000
_NOT_READ = {"EncounterID", "RxAmt"}


def read_once(spark, folder):
    for table in (file.stem for file in (folder / SITES[0]).iterdir()):
        rows = spark.read.parquet(*(str(folder / site / f"{table}.parquet") for site in SITES))
        rows.drop(*_NOT_READ).write.format("noop").mode("append").save()


def in_order(people):
    return people.to_pandas().sort_values(["site", "person_id"], ignore_index=True)


def on_spark(spark, study, shared=None):
    with (
        Cohorts(study, lambda: Scratch(spark, shared)) as cohorts,
        Scratch(spark, shared) as scratch,
    ):
        return to_arrow(cohorts.at(dict.fromkeys(SITES, study.cutoffs[1]), scratch).people)


def in_duckdb(folder, study, covariates):
    groups = code_groups(covariates)
    listed = groups | {"drug": ("rx", "ND", [EXPOSED]), "other": ("rx", "ND", [COMPARATOR])}
    listed["outcome"] = "dx", "10", [OUTCOME]
    codes = [
        (name, domain, kind, code.rstrip("*"))
        for name, (domain, kind, own) in listed.items()
        for code in own
    ]
    flags = ", ".join(
        f"coalesce(list_contains(names, '{name}'), false)::INT AS {name}" for name in groups
    )
    query = Path(__file__).with_name("cohort.sql").read_text().format(covariates=flags)
    tables = []
    for site in SITES:
        with duckdb.connect() as database:
            database.register(
                "codes", pd.DataFrame(codes, columns=["name", "domain", "kind", "code"])
            )
            for file in (folder / site).iterdir():
                database.read_parquet(str(file)).create_view(file.stem)
            people = database.sql(
                query, params={"start": study.start, "cutoff": study.cutoffs[1]}
            ).to_arrow_table()
        tables.append(people.add_column(0, "site", pa.repeat(site, len(people))))
    return pa.concat_tables(tables)


def elsewhere(work, *arguments):
    """In a process of its own, so that what it leaves in memory is not counted as the driver's."""
    with ProcessPoolExecutor(1) as pool:
        return pool.submit(work, *arguments).result()


def claims(folder):
    small = folder / "small"
    large = folder / "large"
    elsewhere(write_claims, small, MEMBERS // 10)
    rows = elsewhere(write_claims, large, MEMBERS)
    # An executor in a JVM of its own, so that the driver's memory can be told apart.
    settings = {
        "spark.master": f"local-cluster[1,{os.cpu_count()},4096]",
        "spark.executor.memory": "4g",
        "spark.executor.defaultJavaOptions": "-XX:+UseParallelGC",
        "spark.driver.memory": "1g",
    }
    spark = start_spark(conf=settings, small_data=True)
    few = claims_study(large)
    many = claims_study(large, covariates=200)
    # Java compiles what it runs often, so each side first runs untimed.
    run_look(spark, claims_study(small), folder / "warm")
    read_once(spark, small)

    usual = cost_of(lambda: run_look(spark, claims_study(small), folder / "small look"))
    tenfold = cost_of(lambda: run_look(spark, few, folder / "large look"))
    ours = cost_of(lambda: on_spark(spark, few, folder))
    plain = cost_of(lambda: read_once(spark, large))
    duck = cost_of(lambda: in_duckdb(large, few, 10))
    wide = cost_of(lambda: on_spark(spark, many, folder))
    assert_same_people(ours.result, duck.result)
    assert_same_people(wide.result, in_duckdb(large, many, 200))
    assert tenfold.result[["n_exposed", "n_comparator"]].to_numpy().sum() == len(ours.result)

    work = f"cohort of {len(ours.result):,}, from {MEMBERS:,} members' {rows:,} rows"
    compare(work, ours, "Spark reading the same columns", plain)
    compare("the same", ours, "the same cohort in DuckDB", duck)
    compare("200 code covariates", wide, "10", ours)
    compare(f"a whole look at {MEMBERS:,} members", tenfold, "a tenth of them", usual)
    peak_memory(tenfold, usual)


def sail(folder):
    elsewhere(write_claims, folder, MEMBERS)
    study = claims_study(folder)
    spark = start_sail()
    duck = cost_of(lambda: in_duckdb(folder, study, 10))
    cohort = cost_of(lambda: on_spark(spark, study))
    look = cost_of(lambda: run_look(spark, study, folder / "warehouse"))
    assert_same_people(cohort.result, duck.result)
    compare(f"cohort at {MEMBERS:,} members, on Sail", cohort, "the same in DuckDB", duck)
    compare("a whole look there, on Sail", look, "the cohort in DuckDB", duck)
    peak_memory(look)


def assert_same_people(ours, theirs):
    pd.testing.assert_frame_equal(in_order(ours), in_order(theirs), check_dtype=False)


def wide_study(folder, people, covariates):
    """A true risk difference of 0, with every covariate a confounder."""
    rng = np.random.default_rng(1)
    names = [f"x{number}" for number in range(covariates)]
    columns = {name: rng.standard_normal(people) for name in names}
    frailty = sum(columns.values()) / covariates**0.5 / 2
    columns |= {
        "person_id": np.arange(people),
        "entry_date": np.datetime64("2020-01-01") + rng.integers(0, 300, people),
        "exposed": rng.random(people) < expit(frailty - 1),
        "event": rng.random(people) < expit(frailty - 6),
        "follow_up_days": np.full(people, 30),
    }
    pq.write_table(pa.table(columns), folder / "cohort.parquet", use_dictionary=False)
    return study_from_dict(
        {
            "name": "wide",
            "start": "2020-01-01",
            "data": {"model": "cohort", "sites": {"only": str(folder / "cohort.parquet")}},
            "follow_up": {"window": [1, 30]},
            "covariates": {name: {} for name in names},
            "looks": {"days": [365], "max_sample_size": people},
            "analyses": {"a": {"method": "iptw", "boundary": {"kind": "exact"}}},
        }
    )


def wide(folder, people=2_700_000, covariates=50):
    study = elsewhere(wide_study, folder, people, covariates)
    # The share that a machine of 8 GB would give Spark.
    settings = {"spark.driver.memory": "2500m"}
    cost = cost_of(
        lambda: run_look(start_spark(conf=settings), study, folder / "warehouse"), most_bytes=8e9
    )
    (row,) = cost.result.itertuples()
    assert row.n_exposed + row.n_comparator == people and abs(row.estimate) < 4 * row.std_error
    alone(f"`run` at one site of {people:,} people with {covariates} continuous covariates", cost)
    peak_memory(cost)
