"""What matching and stratification share: the arms are compared within stored sets, and never across them."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import replace
from typing import TypeVar

import numpy as np
import pandas as pd

from sentinel_spark.adjustment.balance import stratum_weights
from sentinel_spark.adjustment.entrant_scores import FIT_NOTES, WIDENED, Scores, entrant_scores
from sentinel_spark.adjustment.stored_strata import LOGIT, NO_STRATUM, STRATUM, all_sets
from sentinel_spark.methods.base import Method, Parts, SiteLook, totals
from sentinel_spark.methods.estimate import Counts, Estimate
from sentinel_spark.methods.hazard import HazardModel, with_rates
from sentinel_spark.sequential.null_draws import EXPOSED, SET, Statistic
from sentinel_spark.stats.cells import group_ids, merged, sorted_rows
from sentinel_spark.stats.conditional import ConditionalLogistic
from sentinel_spark.stats.frames import arrays, column_of, frame_of, take
from sentinel_spark.stats.set_laws import LAW, is_tilted, null_variance, possible_counts
from sentinel_spark.stats.survival import SET_COLUMNS, cells_of_sets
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

    def widens(self, entrants: pd.DataFrame) -> bool:
        """Whether `form` gives these entrants sets too wide to be analysed without their scores."""
        return False

    @abstractmethod
    def weights(self, cells: pd.DataFrame) -> tuple[str, np.ndarray]: ...

    @abstractmethod
    def permuted_parts(self, cells: pd.DataFrame, look: SiteLook) -> Parts:
        """What `null` needs of the cells that are in sets with both arms."""

    @property
    def measure(self) -> str:
        return "hazard_ratio" if self.study.time_to_event else "odds_ratio"

    def shares(self, continuous: bool) -> Sharing:
        return "cells" if self.needs_history else "risk_sets"

    def assign(self, cells: pd.DataFrame, look: SiteLook) -> np.ndarray:
        strata, used = np.full(len(cells), NO_STRATUM), 0
        for rows, scores in entrant_scores(self.options, self.study, cells, look.historical):
            entrants = take(cells, rows)
            sets = self.form(entrants, scores)
            fit = scores.fit | WIDENED * self.widens(entrants)
            strata[rows] = np.where(sets < 0, NO_STRATUM, fit * _FIT_DIGIT + used + sets)
            used += int(sets.max()) + 1
        return strata

    def site(self, cells: pd.DataFrame, look: SiteLook) -> Parts:
        # Refreshed claims can take people away, so a stored set may have lost an arm.
        weight = self.weights(cells)[1]
        kept, weight = take(cells, weight > 0), weight[weight > 0]
        stored, arm = arrays(cells, STRATUM, "exposed")
        fit = np.bitwise_or.reduce(
            np.bincount(stored[stored >= 0] // _FIT_DIGIT).nonzero()[0] % 10, keepdims=True
        )
        status = "ok" if len(kept) else "one_arm" if arm.min() == arm.max() else "no_overlap"
        n, exposed, event = arrays(kept, "n", "exposed", "event", dtype=np.int64)
        sets = all_sets(kept, self.study.time_to_event, _logit_if_widened(kept))
        parts = {
            "score_fit": frame_of({"status": np.array([status], dtype=object), "fit": fit}),
            "totals": totals(kept),
            "risk_sets": sorted_rows({name: sets[name] for name in (*SET_COLUMNS, LAW)}),
        }
        if not self.study.time_to_event:
            parts["standardised"] = frame_of(
                merged({"exposed": exposed, "event": event}, {"weight": weight * n})[0]
            )
        return parts | (
            self.permuted_parts(kept, look) if self.boundary_kind == "permutation" else {}
        )

    def combine(self, parts: Parts) -> Estimate:
        counts, (site, status, fit) = (
            Counts.of(parts["totals"]),
            arrays(parts["score_fit"], "site", "status", "fit"),
        )
        notes = [note for bit, note in FIT_NOTES.items() if (fit & bit).any()]
        result = self._estimate(parts, counts) if counts.people else Estimate(counts, min(status))
        left_out = dict(zip(site[status != "ok"], status[status != "ok"], strict=True))
        return replace(result, sites_left_out=left_out, note="; ".join(notes) or None)

    def _estimate(self, parts: Parts, counts: Counts) -> Estimate:
        sets = parts["risk_sets"]
        if counts.obstacle:
            return Estimate(counts, counts.obstacle)
        if np.array_equal(*possible_counts(sets)):
            return Estimate(counts, "no_information")
        # Efron's rule has no tilted form, so with a tilted set tied events get their exact likelihood.
        if self.study.time_to_event and not is_tilted(sets).any():
            return HazardModel(strata=("stratum",)).estimate(cells_of_sets(sets), counts)
        model = ConditionalLogistic(sets)
        _, score, variance = model.evaluate(0.0)
        result = Estimate(counts, statistic=score / variance**0.5, information=variance)
        if not model.finite:
            return result.with_infinite_ratio(
                lambda beta: model.evaluate(beta)[0], 1 if score > 0 else -1
            )
        if not (best := model.fit()).converged:
            return replace(result, status="not_converged")
        result = result.with_ratio(best.beta[0], 1 / best.information[0, 0])
        if self.study.time_to_event:
            return with_rates(result)
        exposed, event, weight = arrays(parts["standardised"], "exposed", "event", "weight")
        risk1, risk0 = (
            float(np.average(event, weights=weight * (exposed == arm))) for arm in (1, 0)
        )
        return replace(result, risk_exposed=risk1, risk_comparator=risk0)

    @property
    def permuted_statistic(self) -> Callable[[pd.DataFrame], Statistic]:
        return (
            HazardModel(strata=_BLOCK).statistic if self.study.time_to_event else _mantel_haenszel
        )

    def set_weights(self, cells: pd.DataFrame) -> np.ndarray:
        return stratum_weights(cells, column_of(cells, STRATUM), _logit_if_widened(cells))


def _logit_if_widened(cells: pd.DataFrame) -> np.ndarray | None:
    """The stored logits of the people in widened sets, and 0 for the rest, whose scores are taken as equal."""
    stored = column_of(cells, STRATUM)
    widened = (stored >= 0) & (stored // _FIT_DIGIT % 10 & WIDENED > 0)
    return np.where(widened, column_of(cells, LOGIT), 0) if widened.any() else None


def _mantel_haenszel(cells: pd.DataFrame) -> Statistic:
    """The conditional logistic score test. A permutation keeps every set's totals, and so the variance."""
    block, (n, arm, event) = (
        group_ids(cells, _BLOCK)[0],
        arrays(cells, "n", EXPOSED, "event", dtype=float),
    )
    people, exposed, events = (np.bincount(block, values) for values in (n, arm, n * event))
    spread = np.sqrt(null_variance(people, exposed, events).sum()) or np.nan
    residual = (event - (events / people)[block]) / spread
    return lambda drawn: residual @ drawn
