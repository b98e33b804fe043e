"""The site's step: claims -> `cohort` and `site_summaries`, for one site or for several at once."""

import hashlib
import json
import logging
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass

import pandas as pd
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from sentinel_spark.cohort.build import build_cohort
from sentinel_spark.errors import InputError
from sentinel_spark.look.columns import cell_keys, historical_periods
from sentinel_spark.look.schedule import require_in_order
from sentinel_spark.look.sharing import (
    continuous_covariates,
    require_within_ceiling,
    sharing_levels,
)
from sentinel_spark.look.site import PEOPLE, cohort_tables, with_earlier_sets
from sentinel_spark.methods.base import Period
from sentinel_spark.pipeline.people import (
    CELL,
    changes,
    latest_rows,
    row_hash,
    text_covariates,
    with_cells,
    with_history,
)
from sentinel_spark.pipeline.site_udf import collect_work, site_outputs, with_strata
from sentinel_spark.store.packets import WHOLE_STUDY, Summary, pack
from sentinel_spark.store.schemas import table
from sentinel_spark.store.site import SiteStore, Stored
from sentinel_spark.study.model import Study
from sentinel_spark.study.protocol import amendments, protocol_hash

log = logging.getLogger(__name__)

MAX_CELLS = 10_000_000
MAX_CELL_VALUES = 200_000_000


@dataclass(frozen=True)
class SiteStep:
    """`packets` says that the summaries will leave the site. `accept` may refuse them before anything is written."""

    study: Study
    record: SiteStore
    look: int
    roster: list[str]
    packets: bool
    accept: Callable[[list[Summary]], object] = lambda summaries: None

    def run(self, sites: Sequence[str], replace: Sequence[str] = ()) -> list[Stored]:
        """Store a summary for each site that lacks one, or is to have its own replaced, and return them all."""
        record, look = self.record, self.look
        superseded = [entry for site in replace if (entry := record.of(site).get(look))]
        # A write is ignored if another run stored this look for any site first, so go round until all are there.
        while pending := [
            site for site in sites if record.of(site).get(look) in (None, *superseded)
        ]:
            self._store(pending, [record.of(site)[look] for site in sites if site not in pending])
        entries = [record.of(site)[look] for site in sites]
        record.tidy(entries)
        return entries

    def _store(self, sites: list[str], others: list[Stored]) -> None:
        study, record, look = self.study, self.record, self.look
        previous = self._previous(sites)
        cutoffs = {site: study.site_cutoff(site, look) for site in sites}
        log.info(
            "%s, look %d: building the cohort at %s", record.warehouse.study, look, ", ".join(sites)
        )
        with ExitStack() as cleanup:
            cohort = build_cohort(record.warehouse.spark, study, cutoffs)
            cleanup.callback(cohort.release)
            history = with_history(
                cohort.people, self._stored_people(cohort.people, previous), look, previous
            )
            history = with_cells(study, history).persist()
            cleanup.callback(history.unpersist)
            tally = self._tally(history, previous)

            log.info(
                "%s, look %d: summarising %s people",
                record.warehouse.study,
                look,
                f"{tally['people'].sum():,}",
            )
            people = history.where("_now")
            historical = {
                period: self._historical(sites, period, cleanup)
                for period in historical_periods(study)
            }
            outputs = site_outputs(study, look, people, historical).persist()
            cleanup.callback(outputs.unpersist)
            works = collect_work(outputs)
            changed = tally[tally["site"].isin(previous)].melt(
                "site", list(changes(study)), "change", "count"
            )
            about = {"attrition": cohort.attrition, "notes": cohort.notes}
            about["data_changes"] = changed.rename(columns={"count": "people"})

            summaries, removed = [], tally.set_index("site")["people_removed"]
            for site in sites:
                work, last = works.get(site), previous.get(site)
                kinds = work.covariates if work else {}
                require_within_ceiling(study, continuous_covariates(kinds), self.packets)
                _require_same_types(site, kinds, last)
                summary = Summary(
                    study.name,
                    site,
                    look,
                    cutoffs[site],
                    with_earlier_sets(
                        cohort_tables(site, about) | (work.tables if work else {}), last
                    ),
                    kinds,
                    protocol=study.protocol(),
                    sharing=dict(sharing_levels(study, continuous_covariates(kinds))),
                    earlier=last.earlier | {last.look: last.digest} if last else {},
                    inputs=cohort.inputs.get(site, {}),
                    roster=self.roster,
                    ever_removed=bool(last and (last.ever_removed or removed.get(site))),
                )
                summaries.append(summary)
            self.accept([*summaries, *record.summaries(others).values()])
            self._save(summaries, with_strata(study, people, outputs), tally)

    def _previous(self, sites: list[str]) -> dict[str, Summary]:
        """Each site's last summary before this look, once it is known that this look can follow it."""
        entries = []
        for site in sites:
            stored = self.record.of(site)
            if max(stored, default=0) > self.look:
                raise InputError(
                    f"Look {self.look} cannot be made: site {site} has gone on to look {max(stored)}."
                )
            if earlier := [look for look in stored if look < self.look]:
                entries.append(stored[earlier[-1]])
            if self.packets:
                not_due = [
                    look
                    for look in self.study.cutoffs
                    if look < self.study.data.first_look.get(site, 1)
                ]
                require_in_order(self.study, self.look, [*earlier, *not_due], f" at site {site}")
        previous = self.record.summaries(entries)
        for summary in previous.values():
            amendments(summary.protocol, self.study.protocol(), summary.look, at_site=True)
        return previous

    def _stored_people(self, people: DataFrame, previous: dict[str, Summary]) -> DataFrame:
        """The last look's rows. Only where a refresh has ever removed someone, who may return, are older ones read."""
        is_text = text_covariates(self.study, people)
        if any(summary.ever_removed for summary in previous.values()):
            entries = [
                e for site in previous for e in self.record.of(site).values() if e.look < self.look
            ]
            return latest_rows(self.record.people(entries, is_text))
        return self.record.people(
            [self.record.of(site)[last.look] for site, last in previous.items()], is_text
        )

    def _historical(self, sites: list[str], period: Period, cleanup: ExitStack) -> DataFrame:
        study, cutoffs = (
            self.study.model_copy(update={"start": period[0]}),
            dict.fromkeys(sites, period[1]),
        )
        cohort = build_cohort(self.record.warehouse.spark, study, cutoffs)
        cleanup.callback(cohort.release)
        history = with_history(cohort.people, self._stored_people(cohort.people, {}), self.look, {})
        return with_cells(study, history)

    def _tally(self, history: DataFrame, previous: dict[str, Summary]) -> pd.DataFrame:
        """For each site: its people and cells, its changes, and a fingerprint of its rows."""
        now, row = (
            F.col("_now"),
            row_hash([F.col(name) for name in history.columns if name[0] != "_"]),
        )
        tally = history.groupBy("site").agg(
            F.count_if(now).alias("people"),
            F.approx_count_distinct(F.when(now, F.col(CELL))).alias("cells"),
            F.bit_xor(row).alias("fingerprint"),
            *(F.count_if(test).alias(name) for name, test in changes(self.study).items()),
        )
        rows = tally.toArrow().to_pandas().sort_values("site", ignore_index=True)
        most = min(MAX_CELLS, MAX_CELL_VALUES // len(cell_keys(self.study)))
        for site, people, cells in rows[["site", "people", "cells"]].itertuples(index=False):
            if min(cells, people) > most:
                raise InputError(
                    f"Site {site} has about {cells:,} distinct cells, and the limit for this many covariates is "
                    f"{most:,}. Give continuous covariates `cuts`, use fewer, or split the site."
                )
            if not people and (WHOLE_STUDY, PEOPLE) in previous[site].tables:
                raise InputError(
                    f"Site {site} had people at look {previous[site].look} and has none now. Check its data."
                )
        return rows

    def _save(self, summaries: list[Summary], people: DataFrame, tally: pd.DataFrame) -> None:
        record, look, study_hash = self.record, self.look, protocol_hash(self.study.protocol())
        attempts = {
            s.site: old.attempt + 1 if (old := record.of(s.site).get(look)) else 1
            for s in summaries
        }
        identity = [
            study_hash,
            attempts,
            [s.earlier for s in summaries],
            tally["fingerprint"].tolist(),
        ]
        build = hashlib.sha256(json.dumps(identity).encode()).hexdigest()[:16]
        counted = F.coalesce("_old.counted", F.lit(False)) | (F.col("event") == 1)
        log.info("%s, look %d: storing the cohort and summaries", record.warehouse.study, look)
        people = people.withColumn("counted", counted)
        stored = [
            name for name in people.columns if name[0] != "_" or name in table("cohort").types
        ]
        record.save_people(people.select(stored), look, build)
        entries = [
            Stored(site, look, attempt, study_hash, build) for site, attempt in attempts.items()
        ]
        record.save_packets(entries, {summary.site: pack(summary) for summary in summaries})


def _require_same_types(site: str, kinds: dict[str, str], last: Summary | None) -> None:
    for name, before in last.covariates.items() if last and kinds else ():
        if (before == "category") != (kinds[name] == "category"):
            was, now = ("text", "a number") if before == "category" else ("a number", "text")
            raise InputError(
                f"Covariate {name} was {was} at the last look of site {site}, and is {now} now."
            )
