"""What the names of files and folders say: whose table they are, and what they hold. No Spark."""

import logging
import re
from collections.abc import Collection, Sequence
from urllib.parse import unquote

from sentinel_spark.errors import InputError
from sentinel_spark.inputs.spellings import MONTHS
from sentinel_spark.study.layouts import LAYOUTS

log = logging.getLogger(__name__)

PARQUET = r"(\.(snappy|gz|gzip|zstd|lz4))?\.(parquet|parq|pq)"
TEXT = r"\.(csv|tsv|txt|psv|dat)(?-i:\.gz|\.bz2)?"
SAS = r"\.(sas7bdat|xpt)"
_EXTENSION = "|".join([PARQUET, TEXT, SAS, r"\.delta", r"(\.[a-z]\w*)?\.(zip|xz|zst|7z|xlsx?)"])

# Indexes, checksums, programs and documents, which hold no rows.
_SIDE_FILES = (
    ".sas7bndx",
    ".sas7bcat",
    ".crc",
    ".md5",
    ".sha1",
    ".sha256",
    ".sas",
    ".sql",
    ".log",
    ".md",
    ".pdf",
)
_MARKERS = (
    r"_SUCCESS|_(common_)?metadata|_(started|committed)_\w+"
    r"|\.DS_Store|\._.*|\..*\.crc|.*_\$folder\$"
)
_NOTEBOOK_COPIES = ".ipynb_checkpoints"

# Tables of the data models whose names start with another's, as PCORnet's DEATH_CAUSE does.
_STANDARD_TABLES = {
    *(table for tables in LAYOUTS.values() for table in tables),
    "death_cause",
    "procedure_cost",
    "drug_exposure_cost",
}
_MONTH_NAMES = (
    "january february march april may june july august september sept october november december"
)
_PERIODS = "year yr y fy cy h quarter qtr q month m week wk w to"
_PART_WORDS = {
    *("part", "pt", "p", "chunk", "batch", "of"),
    *_PERIODS.split(),
    *_MONTH_NAMES.split(),
    *(month.lower() for month in MONTHS),
}
_COMPACT_DATE = re.compile(r"(?<![0-9])((?:19|20)[0-9]{2})([0-9]{2})([0-9]{2})?(?![0-9])")
NULL_FOLDER = "__HIVE_DEFAULT_PARTITION__"


def files_of(table: str, names: Sequence[str], other_tables: Collection[str] = ()) -> list[str]:
    """Which of the names in a site's folder hold this table: one file or folder, or its parts.

    Every name that starts with the table's is returned, refused, logged as a side file, or another
    table's. `table` may also be one file's full name, or a pattern with `*`. It is only ever
    compared, never joined to a path.
    """
    if "*" in table and not any(name.lower().startswith(table.lower()) for name in names):
        matches = [name for name in names if _is_named_for(table, name) and not is_side_file(name)]
        _refuse_copies(matches, [_stem(name) for name in matches])
        return matches
    whole = []
    parts = {}
    strays = []
    for name in names:
        if not name.lower().startswith(table.lower()) or is_side_file(name):
            continue
        rest = _stem(name[len(table) :])
        if not rest:
            whole.append(name)
        elif _belongs_to_longer(name, table, other_tables):
            continue
        elif _belongs_to_longer(name, table, _STANDARD_TABLES):
            log.info(
                "Not read as %s, since it is another table of the data model: %s.", table, name
            )
        elif words := _part_words(rest):
            parts[name] = words
        else:
            strays.append(name)
    named_in_full = bool(whole) and _stem(table) != table.lower()
    if strays and named_in_full:
        log.info("Not read, since `columns` names %s: %s.", table, _some(strays))
    elif strays:
        raise InputError(
            f"{_some(strays)} may or may not be part of it; move or rename what is not, "
            "or under `columns` name one file in full, "
            f"or all of the table's files by a pattern such as `{table}*`"
        )
    _refuse_copies([*whole, *parts], [table] * (len(whole) + bool(parts)))
    _refuse_overlaps(parts)
    return whole or list(parts)


def _belongs_to_longer(name: str, table: str, others: Collection[str]) -> bool:
    """Whether it is named for another table, whose name is longer than this table's."""
    return any(_is_named_for(other, name) for other in others if len(other) > len(table))


def _stem(name: str) -> str:
    return re.sub(f"({_EXTENSION})$", "", name, flags=re.IGNORECASE).lower()


def _some(names: Sequence[str]) -> str:
    more = f" and {len(names) - 6:,} more" if len(names) > 6 else ""
    return ", ".join(names[:6]) + more


def _is_named_for(table: str, name: str) -> bool:
    if "*" in table:
        return bool(re.fullmatch(".*".join(map(re.escape, table.split("*"))), name, re.IGNORECASE))
    if not name.lower().startswith(table.lower()):
        return False
    rest = _stem(name[len(table) :])
    return not rest or bool(_part_words(rest))


def _part_words(rest: str) -> tuple[str, ...]:
    """("2020", "q", "1") for `_2020Q1`. Empty unless it is all numbers, periods and parts."""
    if not re.fullmatch(r"[-_. 0-9a-z]+", rest):
        return ()
    spaced = _COMPACT_DATE.sub(r"\1 \2 \3", rest)
    words = re.findall(r"[0-9]+|[a-z]+", spaced)
    known = all(word.isdigit() or word in _PART_WORDS for word in words)
    numbered = any(word.isdigit() or word[:3].upper() in MONTHS for word in words)
    return tuple(words) if known and numbered else ()


def _refuse_copies(names: Sequence[str], stems: Sequence[str]) -> None:
    if len(set(stems)) < len(stems):
        raise InputError(
            f"it may be there more than once ({_some(names)}); keep one copy, "
            "or name one under `columns`"
        )


def _refuse_overlaps(parts: dict[str, tuple[str, ...]]) -> None:
    """A year beside one of its quarters would count that quarter's claims twice."""
    named = {words: name for name, words in parts.items()}
    for name, words in parts.items():
        starts = [words[:end] for end in range(1, len(words) + 1)]
        ends = [words[start:] for start in range(1, len(words))]
        for wider in (named.get(piece, name) for piece in starts + ends):
            if wider != name:
                raise InputError(
                    f"its rows may be there more than once ({wider}, {name}); keep one, "
                    "or if they do not overlap, "
                    "name the table's files under `columns` by a pattern with `*`"
                )


def is_side_file(name: str) -> bool:
    """Whether it is known to hold no rows. All but writers' own markers are named in the log."""
    if re.fullmatch(_MARKERS, name):
        return True
    if name.lower().endswith(_SIDE_FILES):
        log.info("Not read, since it holds no rows: %s.", name)
        return True
    return False


def holds_rows(name: str, is_folder: bool) -> bool:
    """Whether to read something that is inside a table's folder.

    Spark skips every name that starts with `.` or `_`. But such a folder is the mark of an
    unfinished write, or of a table format whose old files must not be read, and such a file may
    hold claims.
    """
    hidden = name.startswith((".", "_"))
    if is_folder:
        if name == _NOTEBOOK_COPIES:
            return False
        if hidden and "=" not in name:
            raise InputError(
                f"it has a folder {name}, so it may be half written, or more than plain files; "
                "remove that folder, or read the table through a catalog"
            )
        return True
    if is_side_file(name):
        return False
    if hidden and _stem(name) != name.lower():
        raise InputError(
            f"{name} is hidden from Spark by its first character; rename it, or remove it"
        )
    if hidden:
        log.info("Not read, since it is hidden: %s.", name)
    return not hidden


def partition_of(folder: str) -> tuple[str, str | None] | None:
    """The column and value of a folder named `column=value`.

    The value stays text, so that a code keeps its zeros.
    """
    column, equals, value = folder.partition("=")
    if not (column and equals):
        return None
    return unquote(column), None if value == NULL_FOLDER else unquote(value)
