"""How a delimited claims file is written, as its first bytes show. No Spark."""

import csv
import io
from dataclasses import dataclass

from sentinel_spark.inputs.text import encoding_of, find_header
from sentinel_spark.study.names import BLANKS

SAMPLE_BYTES = 1 << 18


@dataclass(frozen=True)
class Dialect:
    encoding: str
    """Under a name that both Java and Python know."""
    separator: str
    names: tuple[str, ...]
    preamble: tuple[str, ...]
    """The header and any title lines, each as `run_together` gives it."""
    whole_file: bool
    """Whether a line break may not end a row, so that one task must read the whole file."""


def dialect_of(sample: bytes, wanted: dict[str, str]) -> Dialect:
    encoding = encoding_of(sample, whole=False)
    if encoding == "cp1252":
        # Spark has no Windows code pages. Latin-1 keeps different bytes different, which is all
        # that ids and codes need.
        encoding = "iso-8859-1"
    marked = sample.decode(encoding, errors="ignore")
    text = marked.lstrip("\ufeff")
    header = find_header(text, list(wanted.values()))
    lines = io.StringIO(text, newline=None).readlines()
    preamble = []
    for line in lines[: header.line + 1]:
        fields = next(csv.reader([line], delimiter=header.separator, skipinitialspace=True), [])
        preamble.append(run_together(fields[: len(header.names)]))
    wide = encoding.startswith(("utf-16", "utf-32"))
    whole_file = wide or any(line.count('"') % 2 for line in lines[header.line : -1])
    if wide:
        # utf-16-le becomes utf-16 if a byte order mark says which, and otherwise utf-16le.
        encoding = encoding[:6] if text != marked else encoding[:6] + encoding[7:]
    return Dialect(
        encoding.upper(), header.separator, tuple(header.names), tuple(preamble), whole_file
    )


def run_together(fields: list[str]) -> str:
    return "".join(field.strip() for field in fields).strip(BLANKS)
