"""The files of planning: a site's summaries, and a simulated cohort."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import yaml

from sentinel_spark.errors import InputError
from sentinel_spark.store.files import require_writable, write_whole

if TYPE_CHECKING:
    import pandas as pd

COHORT_FORMATS = ("csv", "parquet")
PLOT_FORMATS = ("svg", "png", "pdf")


def file_format(path: Path, formats: tuple[str, ...]) -> str:
    """The format that the file's name asks for, once it is known that the file can be written."""
    if (suffix := path.suffix.lower().removeprefix(".")) not in formats:
        raise InputError(
            f"Cannot write {path}: "
            f"its name must end in {' or '.join(f'.{one}' for one in formats)}."
        )
    require_writable(path)
    return suffix


def write_summaries(path: Path, document: dict[str, Any]) -> None:
    text = yaml.safe_dump(
        document, sort_keys=False, default_flow_style=None, allow_unicode=True, width=120
    )
    write_whole(path, text.encode())


def write_cohort(path: Path, cohort: "pd.DataFrame") -> None:
    if file_format(path, COHORT_FORMATS) == "csv":
        # Not guarded against formulas: a study must read back a level such as "-2 to 0" as it is.
        write_whole(path, cohort.to_csv(index=False, lineterminator="\n").encode())
    else:
        dated = cohort.assign(entry_date=cohort["entry_date"].dt.date)
        write_whole(path, dated.to_parquet(index=False))
