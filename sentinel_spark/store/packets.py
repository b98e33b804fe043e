"""A site's summary of one look, and the packet that carries it: a zip of CSV tables and a manifest. No Spark."""

import hashlib
import io
import json
import zipfile
import zlib
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from datetime import date
from pathlib import Path
from typing import Any

import pandas as pd

from sentinel_spark import __version__
from sentinel_spark.errors import InputError
from sentinel_spark.store.schemas import FORMAT_VERSION, require_readable
from sentinel_spark.store.text import safe_csv, unguarded
from sentinel_spark.study.protocol import protocol_hash

WHOLE_STUDY = ""
"""In place of an analysis's name, for the tables that describe the cohort."""
Tables = dict[tuple[str, str], pd.DataFrame]
"""(analysis, part) -> table."""

SMALL = 10
_COUNT_COLUMNS = {
    "n",
    "people",
    "count",
    "censored",
    "at_risk",
    "at_risk_exposed",
    "events",
    "events_exposed",
}
_MAX_UNPACKED_BYTES = 4 * 2**30
_TYPES = {"i": "int64", "f": "float64", "b": "bool", "O": "text"}


@dataclass(frozen=True)
class Summary:
    """All that leaves a site at one look.

    `earlier` holds the digests of the site's earlier packets, which this one builds on. `roster` lists the sites
    in a shared cohort file, and `covariates` says of each whether it is a category, a flag or continuous.
    `ever_removed` says that a refresh has taken someone out of the site's cohort, at this look or an earlier one.
    """

    study: str
    site: str
    look: int
    cutoff: date
    tables: Tables
    covariates: dict[str, str]
    protocol: dict[str, Any] = field(default_factory=dict)
    sharing: dict[str, str] = field(default_factory=dict)
    earlier: dict[int, str] = field(default_factory=dict)
    inputs: dict[str, str] = field(default_factory=dict)
    roster: list[str] = field(default_factory=list)
    ever_removed: bool = False
    digest: str = ""
    format_version: int = FORMAT_VERSION

    def contents(self) -> pd.DataFrame:
        """For each table: its rows, and how many of them hold a count from 1 to SMALL."""
        rows = []
        for (analysis, part), table in self.tables.items():
            counts = table[[column for column in table if column in _COUNT_COLUMNS]].select_dtypes(
                "integer"
            )
            small = int(((counts >= 1) & (counts <= SMALL)).any(axis=1).sum())
            rows.append((analysis, self.sharing.get(analysis, ""), part, len(table), small))
        return pd.DataFrame(rows, columns=["analysis", "shares", "table", "rows", "small_cells"])


def _sha256(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def _json(value: Any) -> bytes:
    return json.dumps(value, indent=1, sort_keys=True, ensure_ascii=False).encode()


def pack(summary: Summary) -> bytes:
    """The same summary always gives the same bytes."""
    files, listed = {"protocol.json": _json(summary.protocol)}, []
    for index, ((analysis, part), table) in enumerate(sorted(summary.tables.items()), 1):
        name = f"{index:02}_{part}.csv"
        files[name] = safe_csv(table).encode()
        columns = [[column, _TYPES[table[column].dtype.kind]] for column in table]
        listed.append(
            {
                "file": name,
                "analysis": analysis,
                "part": part,
                "rows": len(table),
                "columns": columns,
            }
        )
    manifest = {
        "format_version": FORMAT_VERSION,
        "package_version": __version__,
        "study": summary.study,
        "study_hash": protocol_hash(summary.protocol),
        "site": summary.site,
        "look": summary.look,
        "cutoff": summary.cutoff.isoformat(),
        "covariates": summary.covariates,
        "sharing": summary.sharing,
        "earlier_packets": {str(look): digest for look, digest in summary.earlier.items()},
        "inputs": summary.inputs,
        "roster": summary.roster,
        "ever_removed": summary.ever_removed,
        "tables": listed,
        "checksums": {name: _sha256(content) for name, content in files.items()},
    }
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for name, content in {
            "manifest.json": _json(manifest | {"digest": _sha256(_json(manifest))}),
            **files,
        }.items():
            entry = zipfile.ZipInfo(name)
            entry.external_attr = 0o644 << 16
            archive.writestr(entry, content, zipfile.ZIP_DEFLATED)
    return buffer.getvalue()


def read_packet(path: Path) -> Summary:
    """A packet file, or a folder into which one was unzipped."""
    if path.is_dir():
        names = {file.name for file in path.iterdir()}
        return _checked(lambda name: (path / name).read_bytes(), names, f"The packet {path}")
    try:
        return unpack(path.read_bytes(), f"The packet {path}")
    except OSError as error:
        raise InputError(f"Cannot read the packet {path}: {error.strerror}.") from None


def unpack(packet: bytes, what: str) -> Summary:
    try:
        with zipfile.ZipFile(io.BytesIO(packet)) as archive:
            if sum(entry.file_size for entry in archive.infolist()) > _MAX_UNPACKED_BYTES:
                raise InputError(f"{what} unpacks to more than {_MAX_UNPACKED_BYTES // 2**30} GiB.")
            return _checked(archive.read, set(archive.namelist()), what)
    except InputError:
        raise
    except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, ValueError, OSError):
        raise InputError(
            f"{what} is damaged: it is not a whole zip file. Ask the site to send it again."
        ) from None


def _checked(read: Callable[[str], bytes], names: set[str], what: str) -> Summary:
    def damaged(why: str) -> InputError:
        return InputError(f"{what} is damaged: {why}. Ask the site to send it again.")

    if "manifest.json" not in names:
        raise damaged("it has no manifest.json")
    try:
        manifest = json.loads(read("manifest.json"))
        version, digest = int(manifest["format_version"]), manifest.pop("digest", None)
    except (ValueError, KeyError, TypeError, RecursionError):
        raise damaged("manifest.json cannot be read") from None
    require_readable(version, what)
    if digest != _sha256(_json(manifest)):
        raise damaged("manifest.json does not match its digest")
    files = {}
    for name, checksum in manifest["checksums"].items():
        if name not in names:
            raise damaged(f"{name} is missing")
        files[name] = read(name)
        if _sha256(files[name]) != checksum:
            raise damaged(f"{name} does not match its checksum")
    summary = Summary(
        study=manifest["study"],
        site=manifest["site"],
        look=manifest["look"],
        cutoff=date.fromisoformat(manifest["cutoff"]),
        tables={
            (t["analysis"], t["part"]): _table(files[t["file"]], dict(t["columns"]))
            for t in manifest["tables"]
        },
        covariates=manifest["covariates"],
        protocol=json.loads(files["protocol.json"]),
        format_version=version,
        earlier={int(look): earlier for look, earlier in manifest["earlier_packets"].items()},
    )
    return replace(
        summary,
        digest=digest,
        **{key: manifest[key] for key in ("sharing", "inputs", "roster", "ever_removed")},
    )


def _table(content: bytes, types: dict[str, str]) -> pd.DataFrame:
    table = pd.read_csv(
        io.BytesIO(content),
        dtype={column: str if kind == "text" else kind for column, kind in types.items()},
        keep_default_na=False,
        na_values={column: [""] for column, kind in types.items() if kind == "float64"},
        float_precision="round_trip",
        skip_blank_lines=False,
    )
    return table.assign(
        **{column: unguarded(table[column]) for column, kind in types.items() if kind == "text"}
    )
