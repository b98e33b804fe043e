"""Every look of a study on a pandas frame, with the same site and center code as on Spark. No JVM."""

import hashlib
from collections.abc import Iterator
from datetime import date

import numpy as np
import pandas as pd

from sentinel_spark.claims.cohort_file import prepare_cohort, read_cohort
from sentinel_spark.cohort.from_file import cohort_at_cutoff, cohort_notes
from sentinel_spark.errors import InputError
from sentinel_spark.methods.base import ELAPSED, TIEBREAK, Period
from sentinel_spark.methods.estimate import DAYS
from sentinel_spark.methods.strata import SEEN, UNASSIGNED
from sentinel_spark.pipeline.center_work import LookOutcome, conduct_look
from sentinel_spark.pipeline.columns import MONTH, SEPARATOR, cell_keys, historical_periods, stratum_columns
from sentinel_spark.pipeline.schedule import due_looks
from sentinel_spark.pipeline.site_work import cohort_tables, summarize_site
from sentinel_spark.sequential.look import State
from sentinel_spark.store.packets import Summary
from sentinel_spark.store.schemas import table
from sentinel_spark.study.covariates import MISSING_LEVEL
from sentinel_spark.study.model import Study

_ROW = "row number"


def analyze(study: Study, cohort: pd.DataFrame | None = None) -> pd.DataFrame:
    """`look_results` for every look that is due, from a frame in the layout of a cohort file.

    Without a frame it reads the study's own cohort file. Nothing is stored.
    """
    if cohort is None and study.data.model != "cohort":
        raise InputError("This study reads claims, which needs Spark. Pass `cohort`, or use run_look.")
    frame = read_cohort(study) if cohort is None else prepare_cohort(study, cohort)
    rows = [one.row for outcome, _ in looks_in_memory(study, frame) for one in outcome.analyses.values()]
    results = table("look_results").arrow(pd.DataFrame(rows)).to_pandas()
    return results.sort_values(["analysis", "look"], ignore_index=True)


def looks_in_memory(
    study: Study, frame: pd.DataFrame, describe: bool = False
) -> Iterator[tuple[LookOutcome, list[Summary]]]:
    """Look after look on a prepared cohort, until the study ends. `look_tables` needs `describe`."""
    sites = _Sites(study, frame, describe)
    state: dict[str, State] = {}
    for look in due_looks(study):
        summaries = sites.summarize(look)
        outcome = conduct_look(study, look, summaries, state)
        yield outcome, summaries
        if outcome.last_look:
            return
        state = outcome.state


class _Sites:
    """The sites, with what the `cohort` table would carry from look to look kept in an array for each column."""

    def __init__(self, study: Study, frame: pd.DataFrame, describe: bool) -> None:
        self.study, self.describe, self.keys = study, describe, cell_keys(study)
        self.sites = study.site_names or sorted(frame["site"].unique())
        self.frame = frame.assign(**{_ROW: np.arange(len(frame))})
        self.site = pd.Index(self.sites, dtype=object).get_indexer(frame["site"])
        self.entry = frame["entry_date"].to_numpy().astype("datetime64[D]")
        self.previous: dict[str, date] = {}
        self.columns = {name: _levels(study, name, frame[name]) for name in study.covariates}
        self.columns |= {column: np.full(len(frame), UNASSIGNED) for column in stratum_columns(study).values()}
        self.columns |= {column: np.zeros(len(frame), dtype=np.int64) for column in ("entry_look", "counted")}
        self.columns[MONTH] = 1 + (self.entry.astype("datetime64[M]") - np.datetime64(study.start, "M")).astype(int)
        self.columns["exposed"] = frame["exposed"].to_numpy()
        if TIEBREAK in self.keys:
            texts = (
                SEPARATOR.join([str(study.seed), *key]) for key in zip(frame["site"], frame["person_id"], strict=True)
            )
            self.columns[TIEBREAK] = np.array([int(hashlib.md5(text.encode()).hexdigest()[:15], 16) for text in texts])

    def summarize(self, look: int) -> list[Summary]:
        study = self.study
        cutoffs = {site: study.site_cutoff(site, look) for site in self.sites if study.takes_part(site, look)}
        people, attrition = cohort_at_cutoff(study, self.frame, cutoffs)
        about = {"attrition": attrition, "notes": cohort_notes(study, self.frame, people)} if self.describe else {}
        row, event, days = (people[column].to_numpy() for column in (_ROW, "event", "follow_up_days"))
        summaries = []
        for site, cutoff in cutoffs.items():
            own = self.site[row] == self.sites.index(site)
            tables, kinds = cohort_tables(site, about), {}
            if own.any():
                rows = self._rows(site, look, row[own], event[own], days[own])
                historical = {period: self._historical(site, period) for period in historical_periods(study)}
                work = summarize_site(study, site, look, rows, historical, self.describe)
                tables, kinds = tables | work.tables, work.covariates
                for name, column in stratum_columns(study).items():
                    self.columns[column][row[own]] = work.strata[name]
                self.columns["counted"][row[own]] |= event[own]
            summaries.append(Summary(study.name, site, look, cutoff, tables, kinds))
        self.previous |= cutoffs
        return summaries

    def _rows(self, site: str, look: int, row: np.ndarray, event: np.ndarray, days: np.ndarray) -> pd.DataFrame:
        entry_look = self.columns["entry_look"]
        entry_look[row[entry_look[row] == 0]] = look
        cutoff = self.study.site_cutoff(site, look)
        elapsed = (np.datetime64(cutoff) - self.entry[row]).astype(np.int64)
        seen = np.clip(elapsed - (cutoff - self.previous.get(site, cutoff)).days, 0, days) * (entry_look[row] < look)
        now = {"event": event, "time": days, ELAPSED: elapsed, SEEN: seen}
        columns = {key: now[key] if key in now else self.columns[key][row] for key in self.keys}
        return pd.DataFrame(columns | {"n": np.ones(len(row), dtype=np.int64), DAYS: days}, copy=False)

    def _historical(self, site: str, period: Period) -> pd.DataFrame:
        people, _ = cohort_at_cutoff(self.study.model_copy(update={"start": period[0]}), self.frame, {site: period[1]})
        row, days = people[_ROW].to_numpy(), people["follow_up_days"].to_numpy()
        columns = {name: self.columns[name][row] for name in ("exposed", *self.study.covariates)}
        return pd.DataFrame(columns | {"event": people["event"].to_numpy(), "time": days, "n": 1, DAYS: days})


def _levels(study: Study, name: str, values: pd.Series) -> np.ndarray | pd.Categorical:
    """A linear number as it is; anything else as categories, in the order of their names."""
    covariate = study.covariates[name]
    if covariate.cuts:
        labels = np.array([*covariate.level_labels(), MISSING_LEVEL], dtype=object)
        return pd.Categorical(
            labels[np.where(values.isna(), -1, np.searchsorted(covariate.cuts, values, side="right"))]
        )
    return values.to_numpy() if values.dtype.kind == "f" else pd.Categorical(values.fillna(MISSING_LEVEL))
