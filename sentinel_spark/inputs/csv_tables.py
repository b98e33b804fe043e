"""A claims table kept as delimited text, plain or compressed."""

from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F

from sentinel_spark.engine.kinds import is_sail
from sentinel_spark.engine.scratch import EVERY_FILE
from sentinel_spark.errors import InputError
from sentinel_spark.inputs.arrow_tables import stream_csv
from sentinel_spark.inputs.csv_dialects import SAMPLE_BYTES, Dialect, dialect_of
from sentinel_spark.inputs.listing import Entry
from sentinel_spark.inputs.partitions import FolderColumns, folder_columns, from_path
from sentinel_spark.inputs.picking import DAMAGED, places
from sentinel_spark.inputs.samples import sample
from sentinel_spark.study.names import BLANKS


def read_csv(spark: SparkSession, files: list[Entry], wanted: dict[str, str]) -> list[DataFrame]:
    """One frame of text columns for each distinct way in which the files are written."""
    groups: dict[tuple[Dialect, FolderColumns], list[Entry]] = {}
    for file in files:
        try:
            dialect = dialect_of(sample(spark, file, SAMPLE_BYTES), wanted)
        except InputError as error:
            raise InputError(f"{file.name}: {error}") from None
        in_folders = folder_columns(file, wanted, places(dialect.names, wanted))
        groups.setdefault((dialect, in_folders), []).append(file)
    load = stream_csv if is_sail(spark) else _load
    return [
        load(spark, alike, dialect, places(dialect.names, wanted), in_folders)
        for (dialect, in_folders), alike in groups.items()
    ]


def _load(
    spark: SparkSession,
    files: list[Entry],
    dialect: Dialect,
    found: dict[str, int],
    in_folders: FolderColumns,
) -> DataFrame:
    fields = [f"c{place}" for place in range(len(dialect.names))]
    table = spark.read.options(**EVERY_FILE).csv(
        [file.pattern(spark) for file in files],
        schema=", ".join(f"{name} string" for name in [*fields, "misfit"]),
        sep=dialect.separator,
        encoding=dialect.encoding,
        escape='"',
        multiLine=dialect.whole_file,
        ignoreLeadingWhiteSpace=True,
        ignoreTrailingWhiteSpace=True,
        mode="PERMISSIVE",
        columnNameOfCorruptRecord="misfit",
    )
    # Using every field also stops Spark from parsing only some, when it would not notice a row
    # with too many or too few.
    line = F.btrim(F.concat_ws("", *fields), F.lit(BLANKS))
    damaged = F.col("misfit").isNotNull()
    if dialect.whole_file:
        separators = F.length(line) - F.length(F.replace(line, F.lit(dialect.separator)))
        # An unclosed quote has swallowed rows.
        damaged |= line.contains("\n") & (separators >= len(fields) - 1)
    return table.where(~line.isin("", *dialect.preamble)).select(
        *(F.col(fields[place]).alias(ours) for ours, place in found.items()),
        *from_path(in_folders),
        damaged.alias(DAMAGED),
    )
