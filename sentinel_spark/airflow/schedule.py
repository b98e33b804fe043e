"""What a scheduled run should do. Needs no Airflow."""

import hashlib
import re
from dataclasses import dataclass
from datetime import UTC, date, datetime, time, timedelta
from pathlib import Path
from typing import Any

from sentinel_spark.engine.delta_paths import ODD_CHARACTERS, deltalake_opens
from sentinel_spark.errors import InputError
from sentinel_spark.store.location import local_folder
from sentinel_spark.study.model import Study

Row = dict[str, Any]


def slug(name: str) -> str:
    """A name fit for a task id or a file.

    One that had to be changed gets a hash, so that no two collide.
    """
    plain = re.sub(r"[^A-Za-z0-9_-]+", "_", name)[:60]
    return plain if plain == name else f"{plain}-{hashlib.sha256(name.encode()).hexdigest()[:8]}"


@dataclass(frozen=True)
class Schedule:
    study: Study
    study_file: Path
    warehouse: str
    site_warehouses: dict[str, str]
    outputs: Path
    delay_days: int

    def due(self) -> dict[int, datetime]:
        delay = timedelta(self.delay_days)
        return {
            look: datetime.combine(day + delay, time(), UTC)
            for look, day in self.study.cutoffs.items()
        }

    def look_on(self, day: date) -> int:
        """The latest look that is due by a day."""
        due = [look for look, moment in self.due().items() if moment.date() <= day]
        if not due:
            raise InputError(f"No look of {self.study.name} is due by {day}.")
        return due[-1]

    def sites(self, look: int) -> list[str]:
        return [site for site in self.study.site_names if self.study.takes_part(site, look)]

    def arguments(self, look: int) -> dict[str, list[str]]:
        """The command line of each task.

        Options are joined to their values, since a name may start with a dash.
        """
        folder = self.outputs / slug(self.study.name) / f"look-{look}"
        common = [str(self.study_file), f"--look={look}"]
        packets = {site: folder / f"{slug(site)}.zip" for site in self.sites(look)}
        commands = {
            site_task(site): [
                *common,
                f"--site={site}",
                f"--warehouse={self.site_warehouses[site]}",
                f"--out={packet}",
            ]
            for site, packet in packets.items()
        }
        commands["center"] = [*common, f"--warehouse={self.warehouse}", *map(str, packets.values())]
        commands["report"] = [
            *common,
            f"--warehouse={self.warehouse}",
            f"--out={folder / 'report.html'}",
        ]
        return commands

    def results(self) -> list[Row]:
        """The study's rows of `look_results`, read without Spark."""
        import pyarrow as pa
        from deltalake import DeltaTable

        folder = local_folder(self.warehouse)
        if folder and not deltalake_opens(folder):
            raise InputError(f"Airflow cannot read a warehouse with {ODD_CHARACTERS} in its path.")
        if folder and not (folder / "look_results").exists():
            return []
        table = f"{folder or self.warehouse.rstrip('/')}/look_results"
        if not DeltaTable.is_deltatable(table):
            return []
        rows = pa.table(DeltaTable(table).scan()).to_pylist()
        return [row for row in rows if row["study"] == self.study.name]

    def ended_before(self, look: int, results: list[Row]) -> bool:
        """Whether an earlier look was the last, or all analyses with a boundary had signalled."""
        earlier = [row for row in results if row["look"] < look]
        tested = {name for name, analysis in self.study.analyses.items() if analysis.boundary}
        signalled = {row["analysis"] for row in earlier if row["signal"]}
        return any(row["last_look"] for row in earlier) or bool(tested and tested <= signalled)


def site_task(site: str) -> str:
    return f"site_{slug(site)}"
