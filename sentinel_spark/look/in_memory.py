"""Every look of a study on a pandas frame, with the same site and center code as on Spark. No JVM."""

import hashlib
from collections.abc import Iterator
from datetime import date

import numpy as np
import pandas as pd

from sentinel_spark.adjustment.calendar import ENTRY_DAY
from sentinel_spark.adjustment.stored_strata import SEEN, UNASSIGNED
from sentinel_spark.cohort.from_file import cohort_at_cutoff, cohort_notes, follow_up_at
from sentinel_spark.errors import InputError
from sentinel_spark.inputs.cohort_file import prepare_cohort, read_cohort
from sentinel_spark.look.center import LookOutcome, conduct_look
from sentinel_spark.look.columns import (
    NEVER_SEEN,
    SEPARATOR,
    cell_keys,
    historical_periods,
    score_columns,
    stratum_columns,
)
from sentinel_spark.look.schedule import due_looks
from sentinel_spark.look.site import cell_order, cohort_tables, summarize_site
from sentinel_spark.methods import methods_of
from sentinel_spark.methods.base import TIEBREAK, Period
from sentinel_spark.planning.columns import LateClaims
from sentinel_spark.sequential.look import State
from sentinel_spark.stats.cells import DAYS
from sentinel_spark.stats.frames import Column, frame_of
from sentinel_spark.store.packets import Summary
from sentinel_spark.store.schemas import table
from sentinel_spark.study.covariates import MISSING_LEVEL
from sentinel_spark.study.model import Study

_CLAIMED, _OTHERWISE = "day claimed", "days otherwise"


def analyze(study: Study, cohort: pd.DataFrame | None = None) -> pd.DataFrame:
    """`look_results` for every look that is due, from a frame in the layout of a cohort file.

    Without a frame it reads the study's own cohort file. Nothing is stored.
    """
    if cohort is None and study.data.model != "cohort":
        raise InputError(
            "This study reads claims, which needs Spark. Pass `cohort`, or use run_look."
        )
    frame = read_cohort(study) if cohort is None else prepare_cohort(study, cohort)
    rows = [
        one.row for outcome, _ in looks_in_memory(study, frame) for one in outcome.analyses.values()
    ]
    results = table("look_results").arrow(pd.DataFrame(rows)).to_pandas()
    return results.sort_values(["analysis", "look"], ignore_index=True)


def looks_in_memory(
    study: Study,
    frame: pd.DataFrame,
    describe: bool = False,
    until_signal: bool = False,
    late: LateClaims | None = None,
) -> Iterator[tuple[LookOutcome, list[Summary]]]:
    """Look after look on a prepared cohort, until the study ends. `look_tables` needs `describe`.

    `until_signal` is for simulation, which reads only the look at which an analysis stops. The analysis is left out
    of later looks, and is not estimated at earlier ones unless its test needs that.
    """
    place, names = pd.factorize(frame["site"])
    columns = _columns(study, frame)
    if late:
        columns |= {_CLAIMED: late.claimed, _OTHERWISE: late.days_otherwise}
    own = {name: np.flatnonzero(place == index) for index, name in enumerate(names)}
    sites = [
        _Site(
            study, name, {key: values[own.get(name, slice(0))] for key, values in columns.items()}
        )
        for name in study.site_names or sorted(names)
    ]
    state: dict[str, State] = {}
    for look in due_looks(study):
        present = [site for site in sites if study.takes_part(site.name, look)]
        about = _about(
            study,
            frame,
            {site.name: study.site_cutoff(site.name, look) for site in present},
            describe,
        )
        unneeded = []
        if until_signal and look < max(study.cutoffs):
            unneeded = [
                name for name, method in methods_of(study).items() if not method.tests_its_estimate
            ]
        for unestimated in (unneeded, []):
            summaries = [site.summarize(study, look, about, unestimated) for site in present]
            outcome = conduct_look(study, look, summaries, state, unestimated=unestimated)
            if not any(
                outcome.last_look or outcome.state[name]["signalled"] for name in unestimated
            ):
                break
        for site in present:
            site.keep()
        yield outcome, summaries
        state = outcome.state
        if until_signal:
            quiet = {
                name: options
                for name, options in study.analyses.items()
                if not state[name]["signalled"]
            }
            study = study.model_copy(update={"analyses": quiet})
        if outcome.last_look or not study.analyses:
            return


def _about(
    study: Study, frame: pd.DataFrame, cutoffs: dict[str, date], describe: bool
) -> dict[str, pd.DataFrame]:
    if not describe:
        return {}
    people, attrition = cohort_at_cutoff(study, frame, cutoffs)
    return {"attrition": attrition, "notes": cohort_notes(study, frame, people, cutoffs)}


def _columns(study: Study, frame: pd.DataFrame) -> dict[str, Column]:
    """What no look changes."""
    entry = frame["entry_date"].to_numpy().astype("datetime64[D]")
    columns = {name: _levels(study, name, frame[name]) for name in study.covariates}
    columns |= {name: frame[name].to_numpy() for name in ("exposed", "event", "follow_up_days")}
    columns[ENTRY_DAY] = (entry - np.datetime64(study.start)).astype(np.int64)
    if TIEBREAK in cell_keys(study):
        texts = (
            f"{study.seed}{SEPARATOR}{person}".encode() for person in frame["person_id"].tolist()
        )
        digests = np.frombuffer(b"".join([hashlib.md5(text).digest() for text in texts]), ">u8")
        columns[TIEBREAK] = (digests[::2] >> 4).astype(np.int64)
    return columns


class _Site:
    """A site's people, with what the `cohort` table would carry from look to look."""

    def __init__(self, study: Study, name: str, columns: dict[str, Column]) -> None:
        self.name, self.start, count = name, study.start, len(columns["event"])
        due = [(study.site_cutoff(name, look) - study.start).days for look in study.cutoffs]
        joins = np.searchsorted(due, columns[ENTRY_DAY] + study.follow_up.due_day)
        order = cell_order(study, columns | {"entry_look": joins})
        columns = {key: values[order] for key, values in columns.items()}
        self.columns = columns | {
            key: np.zeros(count, dtype=np.int64) for key in ("entry_look", "counted")
        }
        self.strata = {analysis: np.full(count, UNASSIGNED) for analysis in stratum_columns(study)}
        self.logits = {analysis: np.full(count, np.nan) for analysis in score_columns(study)}
        self.previous: date | None = None

    def summarize(
        self, study: Study, look: int, about: dict[str, pd.DataFrame], unestimated: list[str]
    ) -> Summary:
        """The look can be summarised again, until `keep` makes it part of the past."""
        cutoff = study.site_cutoff(self.name, look)
        stored = {column: self.strata[name] for name, column in stratum_columns(study).items()}
        stored |= {column: self.logits[name] for name, column in score_columns(study).items()}
        tables, kinds = cohort_tables(self.name, about), {}
        row, now = self._people(study, (self.start, cutoff))
        made: list[tuple[np.ndarray, np.ndarray]] = []
        if len(row):
            entry_look = self.columns["entry_look"]
            entry_look[row[entry_look[row] == 0]] = look
            if SEEN in (keys := cell_keys(study)):
                then = ((self.previous or cutoff) - self.start).days - self.columns[ENTRY_DAY][row]
                now[SEEN] = np.where(
                    entry_look[row] < look, np.minimum(then, now["time"]), NEVER_SEEN
                )
            now |= {column: values[row] for column, values in stored.items()}
            historical = {
                period: self._historical(study, period) for period in historical_periods(study)
            }
            rows = self._rows(keys, row, now)
            work = summarize_site(
                study, self.name, look, rows, historical, bool(about), unestimated
            )
            tables, kinds = tables | work.tables, work.covariates
            made = [(stored[column], values) for column, values in work.stored.items()]
        self._latest = cutoff, row, now["event"], made
        return Summary(study.name, self.name, look, cutoff, tables, kinds)

    def keep(self) -> None:
        self.previous, row, event, made = self._latest
        self.columns["counted"][row] |= event
        for stored, values in made:
            stored[row] = values

    def _people(self, study: Study, period: Period) -> tuple[np.ndarray, dict[str, np.ndarray]]:
        """The rows of those who entered in the period and are followed by its end, and their follow-up then."""
        entry, (first, last) = self.columns[ENTRY_DAY], ((day - self.start).days for day in period)
        elapsed = last - entry
        days, event = self.columns["follow_up_days"], self.columns["event"]
        if _CLAIMED in self.columns:
            unclaimed = self.columns[_CLAIMED] > elapsed
            days = np.where(unclaimed, self.columns[_OTHERWISE], days)
            event = event * ~unclaimed
        days, event, followed = follow_up_at(study, elapsed, days, event)
        (row,) = (followed & (entry >= first) & (elapsed >= 0)).nonzero()
        return row, {"event": event[row], "time": days[row]}

    def _rows(self, keys: list[str], row: np.ndarray, now: dict[str, np.ndarray]) -> pd.DataFrame:
        columns = {key: now[key] if key in now else self.columns[key][row] for key in keys}
        return frame_of(columns | {"n": np.ones(len(row), dtype=np.int64), DAYS: now["time"]})

    def _historical(self, study: Study, period: Period) -> pd.DataFrame:
        return self._rows(
            ["exposed", *study.covariates, "event", "time"], *self._people(study, period)
        )


def _levels(study: Study, name: str, values: pd.Series) -> np.ndarray | pd.Categorical:
    """A linear number as it is; anything else as categories, in the order of their names."""
    covariate = study.covariates[name]
    if covariate.cuts:
        labels = np.array([*covariate.level_labels(), MISSING_LEVEL], dtype=object)
        return pd.Categorical(
            labels[
                np.where(values.isna(), -1, np.searchsorted(covariate.cuts, values, side="right"))
            ]
        )
    if values.dtype.kind == "f":
        return values.to_numpy()
    places, levels = pd.factorize(values.to_numpy())
    return pd.Categorical([*levels, MISSING_LEVEL] if (places < 0).any() else levels)[places]
