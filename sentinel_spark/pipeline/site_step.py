"""The site's step: claims -> `cohort` and `site_summaries`, for one site or for several at once."""

import hashlib
import json
import logging
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import pandas as pd
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from sentinel_spark.cohort.build import Cohorts
from sentinel_spark.cohort.tables import Cohort
from sentinel_spark.engine.arrow import to_arrow
from sentinel_spark.engine.scratch import Scratch
from sentinel_spark.errors import InputError
from sentinel_spark.look.columns import cell_keys, historical_periods
from sentinel_spark.look.schedule import require_in_order
from sentinel_spark.look.sharing import (
    continuous_covariates,
    require_within_ceiling,
    sharing_levels,
)
from sentinel_spark.look.site import SiteWork, cohort_tables, with_earlier_sets
from sentinel_spark.look.summary import PEOPLE, WHOLE_STUDY, Summary
from sentinel_spark.methods.base import Period
from sentinel_spark.pipeline.people import (
    CELL,
    NOW,
    changes,
    latest_rows,
    row_hash,
    text_covariates,
    with_cells,
    with_history,
)
from sentinel_spark.pipeline.site_udf import collect_work, site_outputs, with_stored
from sentinel_spark.store.packets import pack
from sentinel_spark.store.people import people_frame, save_people
from sentinel_spark.store.site import SiteStore, Stored
from sentinel_spark.study.model import Study
from sentinel_spark.study.protocol import amendments, protocol_hash

log = logging.getLogger(__name__)

MAX_CELLS = 10_000_000
MAX_CELL_VALUES = 200_000_000


@dataclass(frozen=True)
class SiteStep:
    """`packets` says that the summaries will leave the site.

    `accept` may refuse them before anything is written.
    """

    study: Study
    store: SiteStore
    cohorts: Cohorts
    look: int
    roster: list[str]
    packets: bool
    accept: Callable[[list[Summary]], object] = lambda summaries: None

    def run(self, sites: Sequence[str], replace: Sequence[str] = ()) -> list[Stored]:
        """Store a summary for each site that lacks one, or is in `replace`, and return them all."""

        def stored(site: str) -> Stored | None:
            return self.store.of(site).get(self.look)

        unwanted = [None, *map(stored, replace)]
        # A write is ignored if another run stored this look for any site first, so go round.
        while pending := [site for site in sites if stored(site) in unwanted]:
            others = [self.store.of(site)[self.look] for site in sites if site not in pending]
            previous = self._previous(pending)
            with self.store.warehouse.scratch() as scratch:
                self._make(pending, previous, others, scratch)
        packets = [self.store.of(site)[self.look] for site in sites]
        self.store.tidy(packets)
        return packets

    def _make(
        self, sites: list[str], previous: dict[str, Summary], others: list[Stored], scratch: Scratch
    ) -> None:
        study = self.study
        self._say(f"building the cohort at {', '.join(sites)}")
        cohort = self.cohorts.at({s: study.site_cutoff(s, self.look) for s in sites}, scratch)
        history = self._with_history(cohort.people, previous, scratch)
        tally = self._tally(history, previous)

        self._say(f"summarising {tally['people'].sum():,} people")
        people = history.where(NOW)
        historical = {
            period: self._historical(sites, period, scratch) for period in historical_periods(study)
        }
        then = {site: previous[site].cutoff if site in previous else None for site in sites}
        outputs = scratch.kept(site_outputs(study, self.look, then, people, historical))
        works = collect_work(outputs)
        summaries = [
            self._summary(site, works.get(site), previous.get(site), cohort, tally)
            for site in sites
        ]
        self.accept([*summaries, *self.store.summaries(others).values()])

        self._say("storing the cohort and summaries")
        self._save(summaries, with_stored(study, people, outputs), tally, scratch)

    def _say(self, what: str) -> None:
        log.info("%s, look %d: %s", self.study.name, self.look, what)

    def _previous(self, sites: list[str]) -> dict[str, Summary]:
        """Each site's last summary before this look, once it is known that this look can follow."""
        latest = []
        for site in sites:
            if (last := max(self.store.of(site), default=0)) > self.look:
                raise InputError(
                    f"Look {self.look} cannot be made: site {site} has gone on to look {last}."
                )
            earlier = self.store.before(site, self.look)
            latest += earlier[-1:]
            if self.packets:
                done = [packet.look for packet in earlier]
                done += [k for k in self.study.cutoffs if not self.study.takes_part(site, k)]
                require_in_order(self.study, self.look, done, f" at site {site}")
        previous = self.store.summaries(latest)
        for summary in previous.values():
            amendments(summary.protocol, self.study.protocol(), summary.look, at_site=True)
        return previous

    def _with_history(
        self, people: DataFrame, previous: dict[str, Summary], scratch: Scratch
    ) -> DataFrame:
        # Older looks matter only once a refresh has removed someone, who may return.
        any_removed = any(summary.ever_removed for summary in previous.values())
        packets = []
        for site in previous:
            earlier = self.store.before(site, self.look)
            packets += earlier if any_removed else earlier[-1:]
        is_text = text_covariates(self.study, people)
        stored = people_frame(self.store.warehouse, packets, is_text, scratch)
        history = with_history(people, latest_rows(stored) if any_removed else stored, previous)
        if previous:  # Otherwise there is no join to save.
            history = scratch.kept(history)
        return with_cells(self.study, history)

    def _historical(self, sites: list[str], period: Period, scratch: Scratch) -> DataFrame:
        start, end = period
        people = self.cohorts.at(dict.fromkeys(sites, end), scratch, start).people
        nobody = people_frame(
            self.store.warehouse, [], text_covariates(self.study, people), scratch
        )
        study = self.study.model_copy(update={"start": start})
        return with_cells(study, with_history(people, nobody, {}))

    def _tally(self, history: DataFrame, previous: dict[str, Summary]) -> pd.DataFrame:
        """For each site: its people and cells, its changes, and a fingerprint of its rows."""
        now = F.col(NOW)
        row = row_hash([F.col(name) for name in history.columns if not name.startswith("_")])
        tally = history.groupBy("site").agg(
            F.count_if(now).alias("people"),
            F.approx_count_distinct(F.when(now, F.col(CELL))).cast("long").alias("cells"),
            F.bit_xor(row).alias("fingerprint"),
            *(F.count_if(test).alias(name) for name, test in changes(self.study).items()),
        )
        rows = to_arrow(tally).to_pandas().sort_values("site", ignore_index=True)
        most = min(MAX_CELLS, MAX_CELL_VALUES // len(cell_keys(self.study)))
        for site, people, cells in rows[["site", "people", "cells"]].itertuples(index=False):
            if min(cells, people) > most:
                raise InputError(
                    f"Site {site} has about {cells:,} distinct cells, and the limit for this many "
                    f"covariates is {most:,}. Give continuous covariates `cuts`, use fewer, or "
                    "split the site."
                )
            if not people and (WHOLE_STUDY, PEOPLE) in previous[site].tables:
                raise InputError(
                    f"Site {site} had people at look {previous[site].look} and has none now. "
                    "Check its data."
                )
        return rows

    def _summary(
        self,
        site: str,
        work: SiteWork | None,
        last: Summary | None,
        cohort: Cohort,
        tally: pd.DataFrame,
    ) -> Summary:
        study = self.study
        kinds = work.covariates if work else {}
        continuous = continuous_covariates(kinds)
        require_within_ceiling(study, continuous, self.packets)
        _require_same_types(site, kinds, last)
        compared = tally[(tally["site"] == site) & (last is not None)]
        about = {
            "attrition": cohort.attrition,
            "notes": cohort.notes,
            "data_changes": compared.melt("site", list(changes(study)), "change", "count").rename(
                columns={"count": "people"}
            ),
        }
        tables = cohort_tables(site, about) | (work.tables if work else {})
        return Summary(
            study.name,
            site,
            self.look,
            study.site_cutoff(site, self.look),
            with_earlier_sets(tables, last),
            kinds,
            protocol=study.protocol(),
            sharing=dict(sharing_levels(study, continuous)),
            earlier=last.earlier | {last.look: last.digest} if last else {},
            inputs=cohort.inputs.get(site, {}),
            roster=self.roster,
            ever_removed=bool(last and (last.ever_removed or compared["people_removed"].any())),
        )

    def _save(
        self, summaries: list[Summary], people: DataFrame, tally: pd.DataFrame, scratch: Scratch
    ) -> None:
        study_hash = protocol_hash(self.study.protocol())
        attempts = {}
        for summary in summaries:
            replaced = self.store.of(summary.site).get(self.look)
            attempts[summary.site] = replaced.attempt + 1 if replaced else 1
        pasts = [summary.earlier for summary in summaries]
        identity = [study_hash, attempts, pasts, tally["fingerprint"].tolist()]
        build = hashlib.sha256(json.dumps(identity).encode()).hexdigest()[:16]

        is_text = text_covariates(self.study, people)
        save_people(self.store.warehouse, people, is_text, self.look, build, scratch)
        packets = [
            Stored(site, self.look, attempt, study_hash, build)
            for site, attempt in attempts.items()
        ]
        self.store.save_packets(packets, {summary.site: pack(summary) for summary in summaries})


def _require_same_types(site: str, kinds: dict[str, str], last: Summary | None) -> None:
    if not (last and kinds):
        return
    for name, before in last.covariates.items():
        if (before == "category") != (kinds[name] == "category"):
            was, now = ("text", "a number") if before == "category" else ("a number", "text")
            raise InputError(
                f"Covariate {name} was {was} at the last look of site {site}, and is {now} now."
            )
