"""The arguments and options that several commands take."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from sentinel_spark.cli.terminal import Format

if TYPE_CHECKING:
    from sentinel_spark.study.model import Study

StudyFile = Annotated[Path, typer.Argument(metavar="STUDY", help="The study file.")]
WarehouseOption = Annotated[
    str, typer.Option(metavar="DIR", help="The folder or URI of the Delta tables.")
]
LookOption = Annotated[int, typer.Option(metavar="K", help="The look's number.")]
FormatOption = Annotated[Format, typer.Option("--format", help="How to print the rows.")]


def read_study(path: Path, look: int | None = None) -> "Study":
    """The study. If `look` is given, it must be due."""
    from sentinel_spark.inputs.study_file import load_study
    from sentinel_spark.look.schedule import require_due

    study = load_study(path)
    if look is not None:
        require_due(study, look)
    return study
