"""A claims table kept as delimited text, plain or compressed."""

import bz2
import csv
import io
import zlib
from dataclasses import dataclass
from itertools import islice

from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F

from sentinel_spark.errors import InputError
from sentinel_spark.inputs.listing import Entry, head
from sentinel_spark.inputs.parquet_tables import EVERY_FILE
from sentinel_spark.inputs.partitions import FolderColumns, folder_columns, from_path
from sentinel_spark.inputs.picking import DAMAGED, places
from sentinel_spark.inputs.text import encoding_of, find_header
from sentinel_spark.study.names import BLANKS

_SAMPLE_BYTES = 1 << 18
_BZIP2_BLOCK = 1 << 20


@dataclass(frozen=True)
class _Dialect:
    encoding: str
    separator: str
    names: tuple[str, ...]
    preamble: tuple[str, ...]
    """The header and any title lines, each with its fields run together."""
    whole_file: bool
    """Whether a line break may not be the end of a row, so that one task must read the whole file."""


def read_csv(spark: SparkSession, files: list[Entry], wanted: dict[str, str]) -> list[DataFrame]:
    """One frame of text columns for each distinct way in which the files are written."""
    groups: dict[tuple[_Dialect, FolderColumns], list[str]] = {}
    for file in files:
        try:
            dialect = _dialect(_sample(spark, file), wanted)
        except InputError as error:
            raise InputError(f"{file.name}: {error}") from None
        in_folders = folder_columns(file, wanted, places(dialect.names, wanted))
        groups.setdefault((dialect, in_folders), []).append(file.pattern)
    return [
        _load(spark, dialect, in_folders, paths, wanted)
        for (dialect, in_folders), paths in groups.items()
    ]


def _sample(spark: SparkSession, file: Entry) -> bytes:
    try:
        if file.name.endswith(".gz"):
            return zlib.decompressobj(wbits=31).decompress(
                head(spark, file, _SAMPLE_BYTES), _SAMPLE_BYTES
            )
        if file.name.endswith(".bz2"):
            return bz2.BZ2Decompressor().decompress(head(spark, file, _BZIP2_BLOCK), _SAMPLE_BYTES)
    except (OSError, zlib.error):
        raise InputError("it is not compressed as its name says") from None
    return head(spark, file, _SAMPLE_BYTES)


def _dialect(sample: bytes, wanted: dict[str, str]) -> _Dialect:
    encoding = encoding_of(sample, whole=False)
    # Spark has no Windows code pages. Latin-1 keeps different bytes different, which is all that ids and codes need.
    encoding = "iso-8859-1" if encoding == "cp1252" else encoding
    text = sample.decode(encoding, errors="ignore")
    header = find_header(text.lstrip("\ufeff"), list(wanted.values()))
    lines = io.StringIO(text.lstrip("\ufeff"), newline=None).readlines()
    above = islice(lines, header.line + 1)
    rows = (
        next(csv.reader([line], delimiter=header.separator, skipinitialspace=True), [])
        for line in above
    )
    preamble = tuple(
        "".join(cell.strip() for cell in row[: len(header.names)]).strip(BLANKS) for row in rows
    )
    wide = encoding.startswith(("utf-16", "utf-32"))
    whole_file = wide or any(line.count('"') % 2 for line in lines[header.line : -1])
    if wide:
        encoding = encoding[:6] if text.startswith("\ufeff") else encoding[:6] + encoding[7:]
    return _Dialect(encoding.upper(), header.separator, tuple(header.names), preamble, whole_file)


def _load(
    spark: SparkSession,
    dialect: _Dialect,
    in_folders: FolderColumns,
    paths: list[str],
    wanted: dict[str, str],
) -> DataFrame:
    cells = [f"c{place}" for place in range(len(dialect.names))]
    table = spark.read.options(**EVERY_FILE).csv(
        paths,
        schema=", ".join(f"{name} string" for name in [*cells, "misfit"]),
        sep=dialect.separator,
        encoding=dialect.encoding,
        escape='"',
        multiLine=dialect.whole_file,
        ignoreLeadingWhiteSpace=True,
        ignoreTrailingWhiteSpace=True,
        mode="PERMISSIVE",
        columnNameOfCorruptRecord="misfit",
    )
    # Using every cell also stops Spark from parsing only some, when it would not notice a row with too many or few.
    line = F.btrim(F.concat_ws("", *cells), F.lit(BLANKS))
    damaged = F.col("misfit").isNotNull()
    if dialect.whole_file:
        separators = F.length(line) - F.length(F.replace(line, F.lit(dialect.separator)))
        damaged |= line.contains("\n") & (
            separators >= len(cells) - 1
        )  # An unclosed quote has swallowed rows.
    found = places(dialect.names, wanted)
    return table.where(~line.isin("", *dialect.preamble)).select(
        *(F.col(cells[place]).alias(ours) for ours, place in found.items()),
        *from_path(in_folders),
        damaged.alias(DAMAGED),
    )
