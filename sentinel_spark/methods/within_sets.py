"""What matching and stratification share: the arms are compared within stored sets, and never across them."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import replace
from typing import TypeVar

import numpy as np
import pandas as pd

from sentinel_spark.methods.base import Method, Parts, Period, SiteLook, totals
from sentinel_spark.methods.estimate import Counts, Estimate
from sentinel_spark.methods.hazard import HazardModel
from sentinel_spark.methods.scores import FIT_NOTES, Scores, entrant_scores
from sentinel_spark.methods.strata import NO_STRATUM, STRATUM
from sentinel_spark.sequential.null_draws import EXPOSED, SET, Statistic
from sentinel_spark.stats.balance import stratum_weights
from sentinel_spark.stats.cells import collapse, group_ids
from sentinel_spark.stats.conditional import ConditionalLogistic, null_variance, possible_counts
from sentinel_spark.stats.survival import SET_COLUMNS, cells_of_sets, risk_sets
from sentinel_spark.study.analyses import ScoreOptions
from sentinel_spark.study.model import Sharing

Options = TypeVar("Options", bound=ScoreOptions)

_FIT_DIGIT = 10**8
"""A set's number records in this digit how its score was fitted, so that later looks can still say so."""
_BLOCK = ("site", "entry_look", SET)


class WithinSets(Method[Options]):
    keeps_strata = True

    @abstractmethod
    def form(self, entrants: pd.DataFrame, scores: Scores) -> np.ndarray:
        """A set's number from 0, or NO_STRATUM, for each cell of one entry look."""

    @abstractmethod
    def weights(self, cells: pd.DataFrame) -> tuple[str, np.ndarray]: ...

    @abstractmethod
    def permuted_parts(self, cells: pd.DataFrame, look: SiteLook) -> Parts:
        """What `null` needs of the cells that are in sets with both arms."""

    @property
    def measure(self) -> str:
        return "hazard_ratio" if self.study.time_to_event else "odds_ratio"

    @property
    def historical_period(self) -> Period | None:
        period = self.options.historical
        return (period.start, period.end) if period else None

    def shares(self, continuous: bool) -> Sharing:
        return "cells" if self.needs_history else "risk_sets"

    def assign(self, cells: pd.DataFrame, look: SiteLook) -> np.ndarray:
        strata, used = np.full(len(cells), NO_STRATUM), 0
        for rows, scores in entrant_scores(self.options, self.study, cells, look.historical):
            sets = self.form(cells.iloc[rows], scores)
            strata[rows] = np.where(sets < 0, NO_STRATUM, scores.fit * _FIT_DIGIT + used + sets)
            used += int(sets.max()) + 1
        return strata

    def site(self, cells: pd.DataFrame, look: SiteLook) -> Parts:
        # Refreshed claims can take people away, so a stored set may have lost an arm.
        weight = self.weights(cells)[1]
        kept, weight = cells[weight > 0], weight[weight > 0]
        stored = cells[STRATUM].to_numpy()
        fit = int(np.bitwise_or.reduce(stored[stored >= 0] // _FIT_DIGIT % 10))
        status = "ok" if len(kept) else "one_arm" if cells["exposed"].nunique() == 1 else "no_overlap"
        sets = risk_sets(kept if self.study.time_to_event else kept.assign(time=1), kept[STRATUM].to_numpy())
        parts = {
            "score_fit": pd.DataFrame({"status": [status], "fit": fit}),
            "totals": totals(kept),
            "risk_sets": sets[SET_COLUMNS].sort_values(SET_COLUMNS, ignore_index=True).astype(np.int64),
        }
        if not self.study.time_to_event:
            weighted = kept[["exposed", "event"]].assign(weight=weight * kept["n"].to_numpy())
            parts["standardised"] = collapse(weighted, ["exposed", "event"], ["weight"])
        return parts | (self.permuted_parts(kept, look) if self.boundary_kind == "permutation" else {})

    def combine(self, parts: Parts) -> Estimate:
        sites, counts = parts["score_fit"], Counts.of(parts["totals"])
        out = sites[sites["status"] != "ok"]
        notes = [note for bit, note in FIT_NOTES.items() if (sites["fit"] & bit).any()]
        result = self._estimate(parts, counts) if counts.people else Estimate(counts, min(sites["status"]))
        left_out = dict(zip(out["site"], out["status"], strict=True))
        return replace(result, sites_left_out=left_out, note="; ".join(notes) or None)

    def _estimate(self, parts: Parts, counts: Counts) -> Estimate:
        sets = parts["risk_sets"]
        if counts.obstacle:
            return Estimate(counts, counts.obstacle)
        if np.array_equal(*possible_counts(sets)):
            return Estimate(counts, "no_information")
        if self.study.time_to_event:
            return HazardModel(strata=("stratum",)).estimate(cells_of_sets(sets), counts)[0]
        model = ConditionalLogistic(sets)
        _, score, variance = model.evaluate(0.0)
        result = Estimate(counts, statistic=score / variance**0.5)
        if not model.finite:
            return result.with_infinite_ratio(lambda beta: model.evaluate(beta)[0], 1 if score > 0 else -1)
        if not (best := model.fit()).converged:
            return replace(result, status="not_converged")
        exposed, event, weight = parts["standardised"][["exposed", "event", "weight"]].to_numpy(float).T
        risk1, risk0 = (float(np.average(event, weights=weight * (exposed == arm))) for arm in (1, 0))
        result = replace(result, risk_exposed=risk1, risk_comparator=risk0)
        return result.with_ratio(best.beta[0], 1 / best.information[0, 0])

    @property
    def permuted_statistic(self) -> Callable[[pd.DataFrame], Statistic]:
        return HazardModel(strata=_BLOCK).statistic if self.study.time_to_event else _mantel_haenszel

    def set_weights(self, cells: pd.DataFrame) -> np.ndarray:
        return stratum_weights(cells, cells[STRATUM].to_numpy())


def _mantel_haenszel(cells: pd.DataFrame) -> Statistic:
    """The conditional logistic score test. A permutation keeps every set's totals, and so the variance."""
    block, n, event = group_ids(cells, _BLOCK)[0], cells["n"].to_numpy(float), cells["event"].to_numpy(float)
    people, exposed, events = (np.bincount(block, values) for values in (n, cells[EXPOSED].to_numpy(), n * event))
    spread = np.sqrt(null_variance(people, exposed, events).sum()) or np.nan
    residual = (event - (events / people)[block]) / spread
    return lambda drawn: residual @ drawn
