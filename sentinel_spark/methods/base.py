"""What a method is: what a site computes, how the center combines it, and its statistic under the null."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from datetime import date
from typing import Generic, TypeVar, get_args

import numpy as np
import pandas as pd

from sentinel_spark.adjustment.stored_strata import new_sets, propensity_strata
from sentinel_spark.methods.estimate import Estimate
from sentinel_spark.sequential.exact import accumulate, exact_test
from sentinel_spark.sequential.lan_demets import lan_demets_test
from sentinel_spark.sequential.look import Decision, Look, State
from sentinel_spark.sequential.null_draws import EVENT_LOOK, NullModel, time_at
from sentinel_spark.sequential.permutation import permutation_test
from sentinel_spark.stats.cells import DAYS, collapse, merged
from sentinel_spark.stats.frames import arrays, column_of, columns_of, frame_of
from sentinel_spark.stats.survival import time_bins
from sentinel_spark.study.analyses import Analysis
from sentinel_spark.study.model import Sharing, Study

Options = TypeVar("Options", bound=Analysis)
Parts = dict[str, pd.DataFrame]
"""Named tables. At the center each is the sites' tables stacked, with a `site` column."""

Period = tuple[date, date]

SHARING_LEVELS: tuple[Sharing, ...] = get_args(Sharing)
ELAPSED = "days since entry"
"""The days at risk that the cutoff allows."""
TIEBREAK = "tie break"
SETS = "sets"
"""The part that a site only ever adds to: the center receives each of its rows once, with a `look` column."""


@dataclass(frozen=True)
class SiteLook:
    """`historical` has the cells of the method's `historical_period`, if it names one. There may be none."""

    site: str
    number: int
    historical: pd.DataFrame | None = None


class Method(ABC, Generic[Options]):
    """One analysis of a study.

    A site's `cells` have entry_look, ENTRY_WEEK, exposed, event, n, DAYS and the covariates, and `time` (days at
    risk) for time to event. They have STRATUM and `counted` if `keeps_strata`, LOGIT if `keeps_scores`, ELAPSED if
    `needs_history`, and are one person each, with a TIEBREAK that depends on the seed and the person alone, if
    `needs_people`.
    """

    needs_people = False

    def __init__(self, options: Options, study: Study) -> None:
        self.options, self.study = options, study
        self.covariates = list(study.covariates)
        self.boundary_kind = options.boundary.kind if options.boundary else None

    @property
    @abstractmethod
    def measure(self) -> str:
        """risk_difference, risk_ratio, odds_ratio, rate_ratio or hazard_ratio."""

    @abstractmethod
    def shares(self, continuous: bool) -> Sharing:
        """The most detailed thing that `site` returns, given whether any covariate is a continuous number."""

    @abstractmethod
    def site(self, cells: pd.DataFrame, look: SiteLook) -> Parts:
        """All that the center needs from one site. `cells` is never empty."""

    @abstractmethod
    def combine(self, parts: Parts) -> Estimate:
        """The estimate from any number of sites. Given one site's parts, that site's own estimate."""

    @abstractmethod
    def null(self, parts: Parts) -> NullModel:
        """The statistic under permutation. Called only where `combine` gave a statistic."""

    def refine(self, parts: Parts, estimate: Estimate, look: Look) -> Estimate:
        """Random work on the combined estimate, such as a bootstrap, as a map over `look.map_batches`."""
        return estimate

    def weights(self, cells: pd.DataFrame) -> tuple[str, np.ndarray] | None:
        """The name of the adjustment, and each cell's weight under it, if its balance can be measured."""
        return None

    @property
    def crude(self) -> bool:
        """Whether the analysis ignores the covariates."""
        return False

    @property
    def ignores_entry_time(self) -> bool:
        """Whether the estimate compares people without regard to when they entered."""
        return False

    @property
    def needs_comparator(self) -> bool:
        """Whether a look without any comparators is of no use to the analysis."""
        return True

    @property
    def historical_period(self) -> Period | None:
        """The start and cutoff of an earlier cohort, built by the study's own rules, that each site also needs."""
        period = getattr(self.options, "historical", None)
        return (period.start, period.end) if period else None

    @property
    def keeps_strata(self) -> bool:
        return self.boundary_kind == "exact"

    @property
    def tilts(self) -> bool:
        """Whether the exact test keeps each person's own odds of exposure inside a set."""
        return self.boundary_kind == "exact" and not (
            self.options.boundary and self.options.boundary.strata
        )

    @property
    def keeps_scores(self) -> bool:
        return self.tilts

    @property
    def tests_its_estimate(self) -> bool:
        """Whether `test` needs `site` and `combine`. The exact test needs only the sets."""
        return self.options.boundary is not None and self.boundary_kind != "exact"

    @property
    def needs_history(self) -> bool:
        """Whether the null draws need follow-up as it stood at earlier looks."""
        return self.study.time_to_event and self.boundary_kind == "permutation"

    def assign(self, cells: pd.DataFrame, look: SiteLook) -> np.ndarray:
        """A stratum below a billion, or NO_STRATUM, for each cell. Only the UNASSIGNED cells' are used."""
        assert self.options.boundary
        return propensity_strata(cells, self.covariates, self.options.boundary.strata)

    def sets(self, cells: pd.DataFrame) -> pd.DataFrame | None:
        """What this look adds to the SETS part."""
        return new_sets(cells, self.study.time_to_event) if self.boundary_kind == "exact" else None

    def sharing_level(self, continuous: bool) -> Sharing:
        floor: Sharing = "risk_sets" if self.boundary_kind == "exact" else "summaries"
        return max(self.shares(continuous), floor, key=SHARING_LEVELS.index)

    def test(self, parts: Parts, estimate: Estimate, look: Look, state: State) -> Decision:
        """Hold the statistic against the analysis's boundary. After a signal it is only followed."""
        boundary, spent = self.options.boundary, state.get("alpha_spent", 0.0)
        if boundary is None:
            return Decision(estimate.statistic, state)
        if boundary.kind == "exact" and SETS in parts:
            sets = columns_of(parts[SETS])
            tables = {"exact_sets": frame_of({"formed_at_look": sets.pop("look")} | sets)}
            if state.get("signalled"):
                state, statistic = accumulate(parts[SETS], state)
                decision = Decision(statistic, state, alpha_spent=spent)
            else:
                decision = exact_test(boundary, look, parts[SETS], state)
            return replace(decision, information=decision.state["variance"], tables=tables)
        if state.get("signalled") or estimate.statistic is None:
            return Decision(estimate.statistic, state, alpha_spent=spent)
        if boundary.kind == "lan_demets":
            if not self.study.information_in_events:
                return lan_demets_test(
                    boundary, look, estimate.statistic, estimate.counts.people, state
                )
            events = estimate.counts.events
            if not look.final and state.get("boundaries") and state["boundaries"][-1][0] == events:
                # The statistic has all but stood still, so error spent on it would be wasted.
                return Decision(
                    estimate.statistic, state, alpha_spent=spent, status="no_new_events"
                )
            return lan_demets_test(boundary, look, estimate.statistic, events, state)
        return permutation_test(boundary, look, estimate.statistic, self.null(parts), state)

    def days_since(self, look: SiteLook) -> dict[int, int]:
        """For each earlier look, the days from its cutoff to this one's."""
        cutoffs = self.study.cutoffs
        return {
            earlier: (cutoffs[look.number] - day).days
            for earlier, day in cutoffs.items()
            if earlier < look.number
        }

    def shared_cells(
        self, cells: pd.DataFrame, terms: list[str], look: SiteLook, bin_days: int = 1
    ) -> pd.DataFrame:
        """Cells fit to leave the site: by `terms`, arm, outcome and binned time, and with no date in them."""
        keys = [*terms, "exposed", "event"]
        if self.boundary_kind == "permutation" and "entry_look" not in keys:
            keys.append("entry_look")
        if not self.study.time_to_event:
            return collapse(cells, keys)
        days, event, n = arrays(cells, "time", "event", "n")
        times = {"time": time_bins(days, bin_days)}
        if self.needs_history:
            elapsed, entry_look = arrays(cells, ELAPSED, "entry_look")
            event_look = np.full(len(cells), look.number)
            for earlier, gap in sorted(self.days_since(look).items(), reverse=True):
                then = np.clip(elapsed - gap, 0, days) * (entry_look <= earlier)
                times[time_at(earlier)] = time_bins(then, bin_days)
                event_look[then == days] = earlier
            times[EVENT_LOOK] = event_look * event
        return frame_of(merged({key: column_of(cells, key) for key in keys} | times, {"n": n})[0])


def totals(cells: pd.DataFrame) -> pd.DataFrame:
    """People and person-days by arm and outcome, for `Counts.of`."""
    return collapse(cells, ["exposed", "event"], ["n", DAYS])


def cell_level(continuous: bool) -> Sharing:
    """Cells that carry a continuous number are, in effect, one person each."""
    return "person_rows" if continuous else "cells"
