import json
import shutil
import tempfile
from pathlib import Path

import pandas as pd
import pyarrow as pa
import yaml
from deltalake import DeltaTable

from sentinel_spark import load_study
from sentinel_spark.cli import main
from sentinel_spark.engine.delta_paths import deltalake_opens
from sentinel_spark.schemas import table


def write_study(folder, spec, cohort=None, name="study.yaml"):
    """A study file, with a cohort file beside it if one is given.

    Returns the file and the loaded study.
    """
    folder.mkdir(parents=True, exist_ok=True)
    if cohort is not None:
        cohort.to_csv(folder / "cohort.csv", index=False)
    file = folder / name
    file.write_text(
        yaml.safe_dump(spec | {"data": {"model": "cohort", "path": "cohort.csv"} | spec["data"]})
    )
    return file, load_study(file)


def stored(warehouse, name, study=None):
    """A table as the `deltalake` package reads it, from a copy if it cannot open the path."""
    with tempfile.TemporaryDirectory() as spare:
        folder = Path(warehouse) / name
        if not deltalake_opens(folder):
            folder = shutil.copytree(folder, Path(spare) / name)
        rows = pa.table(DeltaTable(folder).scan()).to_pandas(integer_object_nulls=True)
    rows = rows if study is None else rows[rows["study"] == study]
    return rows.sort_values([key for key in table(name).key if key in rows], ignore_index=True)


def commits(warehouse):
    return sorted(
        str(file.relative_to(warehouse)) for file in Path(warehouse).glob("*/_delta_log/*.json")
    )


def assert_same_rows(warehouse, other, names):
    for name in names:
        pd.testing.assert_frame_equal(
            stored(warehouse, name), stored(other, name), check_exact=True, obj=name
        )


def command(capsys, *arguments):
    """Run the command line on this process's session: exit status, standard output and error."""
    capsys.readouterr()
    try:
        main([str(argument) for argument in arguments])
        status = 0
    except SystemExit as stop:
        status = stop.code
    return status, *capsys.readouterr()


def as_json(capsys, *arguments):
    status, out, err = command(capsys, *arguments, "--format", "json")
    assert status == 0, err
    return json.loads(out)
