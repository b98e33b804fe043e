"""The `sentinel-spark` command.

Each command imports what it needs, so that help and study errors come at once.
"""

import logging
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from sentinel_spark import __version__
from sentinel_spark.cli import planning
from sentinel_spark.cli.session import EngineOption, session_for
from sentinel_spark.cli.terminal import Format, run_command, show, show_findings, show_looks
from sentinel_spark.errors import InputError

if TYPE_CHECKING:
    from sentinel_spark.study.model import Study

log = logging.getLogger(__name__)
app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)

StudyFile = Annotated[Path, typer.Argument(metavar="STUDY", help="The study file.")]
WarehouseOption = Annotated[
    str, typer.Option(metavar="DIR", help="The folder or URI of the Delta tables.")
]
LookOption = Annotated[int, typer.Option(metavar="K", help="The look's number.")]
FormatOption = Annotated[Format, typer.Option("--format", help="How to print the rows.")]


def main(arguments: Sequence[str] | None = None) -> None:
    run_command(lambda: app(arguments, prog_name="sentinel-spark"))


def _study(path: Path, look: int | None = None) -> "Study":
    from sentinel_spark.inputs.study_file import load_study
    from sentinel_spark.look.schedule import require_due

    study = load_study(path)
    if look is not None:
        require_due(study, look)
    return study


def _version(wanted: bool) -> None:
    if wanted:
        print(__version__)
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_version, help="Print the version.")
    ] = False,
) -> None:
    """Sequential safety surveillance of drugs and vaccines."""


@app.command()
def demo(
    folder: Annotated[
        Path, typer.Option("--dir", help="Where to put the claims and results.")
    ] = Path("sentinel-demo"),
    engine: EngineOption = None,
) -> None:
    """Simulate claims for a vaccine and a drug study, run every look, and print the results."""
    from sentinel_spark.cli.demo import run_demo

    run_demo(session_for(engine)(), folder)


@app.command()
def check(
    path: StudyFile,
    site: Annotated[
        str | None, typer.Option(metavar="NAME", help="Check only this site, for making packets.")
    ] = None,
    warehouse: Annotated[
        str | None,
        typer.Option(metavar="DIR", help="Where a cluster may keep scratch files meanwhile."),
    ] = None,
    engine: EngineOption = None,
) -> None:
    """Validate the study and its data. Writes nothing."""
    study = _study(path)
    from sentinel_spark.look.sharing import require_within_ceiling, sharing_levels
    from sentinel_spark.pipeline.check import check_data

    require_within_ceiling(study, [], packets=site is not None)
    found = check_data(
        study, session_for(engine, study), None if site is None else [site], warehouse
    )
    show(found.quality)
    if found.problems:
        show_findings(found.findings)
        raise InputError("\n".join(found.problems))
    require_within_ceiling(study, found.continuous, packets=site is not None)
    print()
    for name, level in sharing_levels(study, found.continuous).items():
        print(f"Analysis {name} shares {level}.")
    try:
        require_within_ceiling(study, found.continuous, packets=True)
    except InputError as error:
        log.warning("Warning: `run` will work, but `site` will refuse this study. %s", error)
    print(f"Study {study.name} is ready to run.")
    show_findings(found.findings)


@app.command()
def run(
    path: StudyFile,
    warehouse: WarehouseOption,
    look: Annotated[
        int | None, typer.Option(metavar="K", help="The look to run. Default: the next.")
    ] = None,
    every: Annotated[bool, typer.Option("--all", help="Run every look that is due.")] = False,
    engine: EngineOption = None,
) -> None:
    """Run a look at every site and the center, in one Spark application."""
    if every and look is not None:
        raise InputError("Give --look or --all, not both.")
    study = _study(path, look)
    from sentinel_spark.pipeline.run import run_look, run_remaining

    spark = session_for(engine, study)
    results = (
        run_remaining(spark, study, warehouse) if every else run_look(spark, study, warehouse, look)
    )
    if len(results):
        show_looks(results)
    else:
        log.info("No look is left to run: the study has ended, or its next cutoff is still to come")


@app.command()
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

    study = _study(path)
    name = table(name).name
    from sentinel_spark.pipeline.results import read_table

    rows = read_table(session_for(engine), study, warehouse, name)
    if name == "look_results" and style is Format.table:
        show_looks(rows)
    else:
        show(rows, style)


@app.command()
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

    study = _study(path)
    require_writable(out)
    from sentinel_spark.pipeline.report_step import write_report

    write_report(session_for(engine), study, warehouse, out, look, mask)
    print(out)


@app.command()
def site(
    path: StudyFile,
    name: Annotated[str, typer.Option("--site", metavar="NAME", help="This site's name.")],
    look: LookOption,
    warehouse: WarehouseOption,
    out: Annotated[Path, typer.Option(metavar="PACKET", help="The zip file to write.")],
    replace: Annotated[
        bool,
        typer.Option(
            "--replace", help="Make the packet afresh. Only if the center has not used it."
        ),
    ] = False,
    engine: EngineOption = None,
) -> None:
    """Build one site's cohort, and write the packet for the center."""
    study = _study(path, look)
    from sentinel_spark.pipeline.network import run_site

    contents = run_site(
        session_for(engine, study), study, warehouse, name, look, out, replace
    ).contents()
    show(contents)
    print(
        f"\nWrote {out}. Small cells (a count from 1 to 10): "
        f"{contents['small_cells'].sum():,} of its rows."
    )


@app.command()
def center(
    path: StudyFile,
    look: LookOption,
    warehouse: WarehouseOption,
    packets: Annotated[
        list[Path], typer.Argument(metavar="PACKET...", help="One packet from each site.")
    ],
    without: Annotated[
        list[str] | None,
        typer.Option(metavar="SITE", help="Leave out a site that sent no packet. Repeatable."),
    ] = None,
    engine: EngineOption = None,
) -> None:
    """Combine the sites' packets and finish the look."""
    study = _study(path, look)
    from sentinel_spark.pipeline.network import read_packets, run_center

    summaries = read_packets(study, look, packets)
    show_looks(run_center(session_for(engine), study, warehouse, look, summaries, without or ()))


@app.command()
def jars() -> None:
    """Print Delta Lake's jars for `spark-submit --jars`, fetching them if need be."""
    from sentinel_spark.engine.jars import delta_jars

    print(",".join(map(str, delta_jars())))


planning.register(app)
