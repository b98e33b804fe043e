"""Every look of a study on a pandas frame, with the same site and center code as on Spark."""

import hashlib
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from datetime import date

import numpy as np
import pandas as pd

from sentinel_spark.cohort.from_file import cohort_at_cutoff, cohort_notes, follow_up_at
from sentinel_spark.errors import InputError
from sentinel_spark.inputs.cohort_file import prepare_cohort, read_cohort
from sentinel_spark.look.center import LookOutcome, conduct_look
from sentinel_spark.look.columns import (
    NEVER_STORED,
    SEPARATOR,
    historical_periods,
    needs_tiebreak,
    score_columns,
    stratum_columns,
)
from sentinel_spark.look.history import cohort_rows, look_rows
from sentinel_spark.look.schedule import due_looks
from sentinel_spark.look.site import SiteTables, cell_order, cohort_tables, summarize_site
from sentinel_spark.look.states import States
from sentinel_spark.look.summary import FramesOnDemand, Key, Summary
from sentinel_spark.methods import methods_of
from sentinel_spark.methods.base import Period
from sentinel_spark.schemas import table
from sentinel_spark.stats.cells import ENTRY_DAY, TIEBREAK, UNASSIGNED
from sentinel_spark.stats.frames import Column
from sentinel_spark.stats.table import Table
from sentinel_spark.study.covariates import MISSING_LEVEL
from sentinel_spark.study.model import Study

_CLAIMED = "day claimed"
_OTHERWISE = "days otherwise"


@dataclass(frozen=True)
class LateClaims:
    """When each row of a simulated cohort shows its event.

    It is `claimed` on this day from entry. Until then the row's follow-up is `days_otherwise`.
    """

    claimed: np.ndarray
    days_otherwise: np.ndarray


def analyze(study: Study, cohort: pd.DataFrame | None = None) -> pd.DataFrame:
    """Run every look that is due, in memory. It needs no Java, and stores nothing.

    Parameters
    ----------
    study
        From `load_study`.
    cohort
        A row for each person, in the layout of a cohort file: site, entry_date, exposed, event,
        follow_up_days and the study's covariates. Without it, the study's own cohort file is read.

    Returns
    -------
    pandas.DataFrame
        The table `look_results`: a row for each analysis and look, until the study ends.

    Raises
    ------
    InputError
        If the cohort has a fault, an arm is empty at a look, or the study reads claims and no
        `cohort` is given.

    Examples
    --------
    >>> from sentinel_spark import analyze, load_study
    >>> results = analyze(load_study("study.yaml"))  # doctest: +SKIP
    >>> results[["analysis", "look", "estimate", "signal"]]  # doctest: +SKIP
    """
    if cohort is None and study.data.model != "cohort":
        raise InputError(
            "This study reads claims, which needs Spark. Pass `cohort`, or use run_look."
        )
    frame = read_cohort(study) if cohort is None else prepare_cohort(study, cohort)
    rows = [
        analysed.row
        for outcome, _ in looks_in_memory(study, frame)
        for analysed in outcome.analyses.values()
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

    `until_signal` is for simulation, which reads only the look at which an analysis stops. The
    analysis is left out of later looks, and is not estimated at earlier ones unless its test needs
    that.
    """
    sites = _sites(study, frame, late)
    state: States = {}
    for look in due_looks(study):
        present = [site for site in sites if study.takes_part(site.name, look)]
        about = _about(study, frame, look, present) if describe else {}
        unneeded = []
        if until_signal and look < max(study.cutoffs):
            methods = methods_of(study)
            unneeded = [name for name in methods if not methods[name].tests_its_estimate]

        # If an analysis turns out to stop here, the look is done again with its estimate.
        for unestimated in (unneeded, []):
            summaries = [site.summarize(study, look, about, unestimated) for site in present]
            outcome = conduct_look(study, look, summaries, state, unestimated=unestimated)
            if not any(outcome.last_look or outcome.state[name].signalled for name in unestimated):
                break
        for site in present:
            site.keep()
        yield outcome, summaries

        state = outcome.state
        if until_signal:
            quiet = {name: one for name, one in study.analyses.items() if not state[name].signalled}
            study = study.model_copy(update={"analyses": quiet})
        if outcome.last_look or not study.analyses:
            return


class _Site:
    """A site's people, and what the `cohort` table would store of them from look to look."""

    def __init__(self, study: Study, name: str, people: Table) -> None:
        self.name = name
        cutoff_days = [(study.site_cutoff(name, look) - study.start).days for look in study.cutoffs]
        joins = np.searchsorted(cutoff_days, people[ENTRY_DAY] + study.follow_up.due_day)
        self._people = people.take(cell_order(study, {**people.columns, "entry_look": joins}))

        count = len(people)
        self._history = {
            "entry_look": np.full(count, NEVER_STORED),
            "counted": np.zeros(count, dtype=np.int64),
        }
        # By analysis, since their columns are named afresh when a simulation drops one.
        self._strata = {analysis: np.full(count, UNASSIGNED) for analysis in stratum_columns(study)}
        self._logits = {analysis: np.full(count, np.nan) for analysis in score_columns(study)}
        self._previous_cutoff: date | None = None

    def summarize(
        self, study: Study, look: int, about: dict[str, pd.DataFrame], unestimated: Collection[str]
    ) -> Summary:
        """The look can be summarised again, until `keep` makes it part of the past."""
        cutoff = study.site_cutoff(self.name, look)
        stored = self._stored(study)
        row, people = self._followed(study, (study.start, cutoff))
        work = SiteTables({}, {}, {})
        if len(row):
            people |= {column: values[row] for column, values in stored.items()}
            rows = look_rows(study, look, self._previous_cutoff, people)
            historical = {
                period: cohort_rows(study, self._followed(study, period)[1])
                for period in historical_periods(study)
            }
            work = summarize_site(
                study, self.name, look, rows, historical, bool(about), unestimated
            )
        self._cutoff = cutoff
        self._changes = [(stored[column], row, new) for column, new in work.stored.items()]

        tables: Mapping[Key, pd.DataFrame] = FramesOnDemand(work.tables)
        if about:
            tables = cohort_tables(self.name, about) | dict(tables)
        return Summary(study.name, self.name, look, cutoff, tables, work.covariates)

    def keep(self) -> None:
        self._previous_cutoff = self._cutoff
        for stored, row, new in self._changes:
            stored[row] = new

    def _stored(self, study: Study) -> dict[str, np.ndarray]:
        strata = {column: self._strata[name] for name, column in stratum_columns(study).items()}
        logits = {column: self._logits[name] for name, column in score_columns(study).items()}
        return self._history | strata | logits

    def _followed(self, study: Study, period: Period) -> tuple[np.ndarray, dict[str, Column]]:
        """Those who entered in the period and are followed by its end: their rows, and as then."""
        people = self._people
        first, last = ((day - study.start).days for day in period)
        available = last - people[ENTRY_DAY]
        days = people["follow_up_days"]
        event = people["event"]
        if _CLAIMED in people:
            unclaimed = people[_CLAIMED] > available
            days = np.where(unclaimed, people[_OTHERWISE], days)
            event = event * ~unclaimed
        days, event, followed = follow_up_at(study, available, days, event)
        (row,) = (followed & (people[ENTRY_DAY] >= first) & (available >= 0)).nonzero()
        then = people.without(_CLAIMED, _OTHERWISE)
        then = then.with_columns({"event": event, "follow_up_days": days})
        return row, {**then.take(row).columns, "n": np.ones(len(row), dtype=np.int64)}


def _sites(study: Study, frame: pd.DataFrame, late: LateClaims | None) -> list[_Site]:
    people = Table(_columns(study, frame))
    if late:
        people = people.with_columns({_CLAIMED: late.claimed, _OTHERWISE: late.days_otherwise})
    place, names = pd.factorize(frame["site"])
    rows = {name: np.flatnonzero(place == index) for index, name in enumerate(names)}
    return [
        _Site(study, name, people.take(rows.get(name, slice(0))))
        for name in study.site_names or sorted(names)
    ]


def _about(
    study: Study, frame: pd.DataFrame, look: int, sites: list[_Site]
) -> dict[str, pd.DataFrame]:
    cutoffs = {site.name: study.site_cutoff(site.name, look) for site in sites}
    people, attrition = cohort_at_cutoff(study, frame, cutoffs)
    return {"attrition": attrition, "notes": cohort_notes(study, frame, people, cutoffs)}


def _columns(study: Study, frame: pd.DataFrame) -> dict[str, Column]:
    """What no look changes."""
    columns = {name: _levels(study, name, frame[name]) for name in study.covariates}
    columns |= {name: frame[name].to_numpy() for name in ("exposed", "event", "follow_up_days")}
    entry = frame["entry_date"].to_numpy().astype("datetime64[D]")
    columns[ENTRY_DAY] = (entry - np.datetime64(study.start)).astype(np.int64)
    if needs_tiebreak(study):
        texts = (f"{study.seed}{SEPARATOR}{person}" for person in frame["person_id"].tolist())
        digests = b"".join([hashlib.md5(text.encode()).digest() for text in texts])
        # The first 15 hex digits of each.
        columns[TIEBREAK] = (np.frombuffer(digests, ">u8")[::2] >> 4).astype(np.int64)
    return columns


def _levels(study: Study, name: str, values: pd.Series) -> np.ndarray | pd.Categorical:
    """A linear number as it is; anything else as categories, in the order of their names."""
    covariate = study.covariates[name]
    if covariate.cuts:
        labels = np.array([*covariate.level_labels(), MISSING_LEVEL], dtype=object)
        places = np.searchsorted(covariate.cuts, values, side="right")
        return pd.Categorical(labels[np.where(values.isna(), -1, places)])
    if values.dtype.kind == "f":
        return values.to_numpy()
    places, levels = pd.factorize(values.to_numpy())
    return pd.Categorical([*levels, MISSING_LEVEL] if (places < 0).any() else levels)[places]
