"""The commands that read what finished looks have stored."""

from pathlib import Path
from typing import Annotated

import typer

from sentinel_spark.cli.options import FormatOption, StudyFile, WarehouseOption, read_study
from sentinel_spark.cli.session import EngineOption, session_for
from sentinel_spark.cli.terminal import Format, show, show_looks


def results(
    path: StudyFile,
    warehouse: WarehouseOption,
    name: Annotated[
        str, typer.Option("--table", metavar="NAME", help="The table to print.")
    ] = "look_results",
    style: FormatOption = Format.table,
    engine: EngineOption = None,
) -> None:
    """Print the study's rows of a table."""
    from sentinel_spark.schemas import table

    study = read_study(path)
    name = table(name).name
    from sentinel_spark.pipeline.results import read_table

    rows = read_table(session_for(engine), study, warehouse, name)
    if name == "look_results" and style is Format.table:
        show_looks(rows)
    else:
        show(rows, style)


def report(
    path: StudyFile,
    warehouse: WarehouseOption,
    out: Annotated[Path, typer.Option(metavar="FILE.html", help="The page to write.")],
    look: Annotated[
        int | None, typer.Option(metavar="K", help="As of this look. Default: the latest.")
    ] = None,
    mask: Annotated[bool, typer.Option("--mask", help="Hide counts from 1 to 10.")] = False,
    engine: EngineOption = None,
) -> None:
    """Write the surveillance report as one HTML page."""
    from sentinel_spark.store.files import require_writable

    study = read_study(path)
    require_writable(out)
    from sentinel_spark.pipeline.report_step import write_report

    write_report(session_for(engine), study, warehouse, out, look, mask)
    print(out)
