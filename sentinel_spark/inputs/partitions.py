"""Columns that a table keeps in its folders' names, as in `diagnosis/Dx_Codetype=09/`.

Spark's own discovery is not used. It takes 09 for the number 9, fails on an empty value, and lets a
folder override a column of the same name in the files.
"""

from collections.abc import Collection

from pyspark.sql import Column
from pyspark.sql import functions as F

from sentinel_spark.inputs.listing import Entry
from sentinel_spark.inputs.naming import NULL_FOLDER, partition_of
from sentinel_spark.inputs.picking import places

FolderColumns = tuple[tuple[str, int], ...]
"""Our name for each column, and how many folders above the file it is."""


def folder_columns(file: Entry, wanted: dict[str, str], in_file: Collection[str]) -> FolderColumns:
    """The wanted columns that the file lacks and its folders name."""
    heights = []
    names = []
    for height, folder in enumerate(reversed(file.folders), start=1):
        if partition := partition_of(folder):
            heights.append(height)
            names.append(partition[0])
    lacking = {ours: theirs for ours, theirs in wanted.items() if ours not in in_file}
    return tuple((ours, heights[place]) for ours, place in places(names, lacking).items())


def folder_values(file: Entry, columns: FolderColumns) -> tuple[str | None, ...]:
    partitions = (partition_of(file.folders[-height]) for _, height in columns)
    return tuple(partition[1] for partition in partitions if partition)


def from_path(columns: FolderColumns) -> list[Column]:
    """The same values for files that Spark reads, so that thousands of folders make one frame."""
    values = []
    for ours, height in columns:
        below = F.substring_index(F.col("_metadata.file_path"), "/", -height - 1)
        folder = _decoded(F.substring_index(below, "/", 1))  # Spark gives the path as a URI.
        value = F.substr(folder, F.instr(folder, "=") + 1)
        values.append(F.when(value != NULL_FOLDER, _decoded(value)).alias(ours))
    return values


def _decoded(text: Column) -> Column:
    """Undoes %XX.

    `url_decode` alone would make a space of `+`, and throw on a `%` that starts no escape.
    """
    whole_escapes = F.regexp_replace(text, r"%(?![0-9A-Fa-f]{2})", "%25")
    escaped = F.replace(whole_escapes, F.lit("+"), F.lit("%2B"))
    return F.when(text.contains("%"), F.url_decode(escaped)).otherwise(text)
