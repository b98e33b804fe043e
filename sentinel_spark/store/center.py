"""What the center has stored: each look's decision, and the tables that follow from it.

One commit to `runs` decides a look, and carries its rows of every table in a journal. Whoever finds
a decided look unfinished copies those rows out, each table at most once and `look_results` last. So
a rerun, or the loser of two runs at once, ends with exactly the winner's rows.
"""

import json
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any

import pandas as pd

from sentinel_spark import __version__
from sentinel_spark.schemas import FORMAT_VERSION, require_readable, table
from sentinel_spark.store.journal import read_journal, write_journal
from sentinel_spark.store.warehouse import Warehouse
from sentinel_spark.study.protocol import Protocol, protocol_hash

_WRITERS = 4


@dataclass(frozen=True)
class Run:
    look: int
    seed: int
    last_look: bool
    protocol: Protocol
    inputs: dict[str, dict[str, Any]]
    sites_left_out: list[str]
    state: dict[str, Any]
    format_version: int = FORMAT_VERSION


_AS_JSON = ("protocol", "inputs", "sites_left_out", "state")


class CenterStore:
    """`runs` are the looks decided, in order; `finished` numbers those that readers can see."""

    def __init__(self, warehouse: Warehouse) -> None:
        self.warehouse = warehouse
        # In this order, so that a look which another run finishes meanwhile is never seen without
        # its run.
        self.finished = set(warehouse.fetch("look_results", columns=["look"])["look"].tolist())
        rows = warehouse.fetch("runs")
        require_readable(max(rows["format_version"], default=0), "The warehouse")
        self.runs = [
            Run(
                **{key: row[key] for key in ("look", "seed", "last_look", "format_version")},
                **{key: json.loads(row[key]) for key in _AS_JSON},
            )
            for row in rows.to_dict("records")
        ]

    def results(self, look: int) -> pd.DataFrame:
        return self.warehouse.fetch("look_results", [{"look": [look]}])

    def decide(self, run: Run, tables: dict[str, pd.DataFrame]) -> None:
        """Commit the look, unless another run already has."""
        stamp = {"study": self.warehouse.study, "look": run.look}
        as_json = {key: json.dumps(getattr(run, key), sort_keys=True) for key in _AS_JSON}
        row = vars(run) | stamp | as_json
        stamped = {name: table(name).arrow(rows.assign(**stamp)) for name, rows in tables.items()}
        row |= {
            "package_version": __version__,
            "study_hash": protocol_hash(run.protocol),
            "journal": write_journal(stamped),
        }
        self.warehouse.append_rows("runs", table("runs").arrow(pd.DataFrame([row])), run.look)

    def finish(self, look: int) -> None:
        """Write out the decided look."""
        warehouse = self.warehouse
        (journal,) = warehouse.fetch("runs", [{"look": [look]}], ["journal"])["journal"]
        tables = read_journal(journal)
        results = tables.pop("look_results")
        needed = [
            name for name, rows in tables.items() if len(rows) or warehouse.schema(name) is None
        ]
        with ThreadPoolExecutor(_WRITERS) as pool:
            list(pool.map(lambda name: warehouse.append_rows(name, tables[name], look), needed))
        warehouse.append_rows("look_results", results, look)
        self.finished.add(look)
