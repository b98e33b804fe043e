"""Matching on a propensity or disease risk score."""

from typing import TypeVar

import numpy as np
import pandas as pd
from scipy.special import expit

from sentinel_spark.adjustment.entrant_scores import Scores
from sentinel_spark.adjustment.matching import UNMATCHED, match
from sentinel_spark.adjustment.stored_strata import NO_STRATUM, STRATUM
from sentinel_spark.methods.base import TIEBREAK, Parts, SiteLook
from sentinel_spark.methods.within_sets import WithinSets
from sentinel_spark.sequential.null_draws import (
    SET,
    NullModel,
    SetsNullModel,
    time_at,
    without_arms,
)
from sentinel_spark.stats.cells import collapse, group_ids
from sentinel_spark.study.analyses import MatchingOptions

Options = TypeVar("Options", bound=MatchingOptions)

AUTO_CALIPER = 0.2
"""In standard deviations of the score's logit. A fixed width would not restrict the score of a rare outcome at all."""


class Matched(WithinSets[Options]):
    """Each exposed person is matched to the comparators with the nearest score who entered at the same site and look.
    The arms are compared within those sets, by conditional logistic or stratified Cox regression.
    """

    needs_people = True

    def form(self, entrants: pd.DataFrame, scores: Scores) -> np.ndarray:
        options = self.options
        if options.caliper == "auto":
            # Sorted, so that not even rounding depends on the order of the cells, which follows their outcomes.
            score, caliper = scores.logit, AUTO_CALIPER * float(np.sort(scores.logit).std())
        else:
            score, caliper = (
                expit(scores.logit),
                np.inf if options.caliper is None else options.caliper,
            )
        exposed, tiebreak = entrants["exposed"].to_numpy(), entrants[TIEBREAK].to_numpy(np.int64)
        block = group_ids(entrants, options.exact)[0]
        leader = match(score, exposed, block, tiebreak, options.ratio, caliper, options.fixed_ratio)
        # Numbered by tie break, so that a set's number says nothing of its people.
        matched, sets = leader != UNMATCHED, np.full(len(leader), NO_STRATUM)
        sets[matched] = np.unique(tiebreak[leader[matched]], return_inverse=True)[1]
        return sets

    def weights(self, cells: pd.DataFrame) -> tuple[str, np.ndarray]:
        """A set's comparators together weigh as much as its exposed."""
        ids, n = group_ids(cells, [STRATUM])[0], cells["n"].to_numpy()
        share = np.bincount(ids, n * cells["exposed"].to_numpy()) / np.bincount(ids, n)
        return "matched sets", self.set_weights(cells) * share[ids]

    def permuted_parts(self, cells: pd.DataFrame, look: SiteLook) -> Parts:
        stored = cells[STRATUM].to_numpy()
        eventful = cells[np.isin(stored, stored[cells["event"].to_numpy() == 1])]
        shared = self.shared_cells(
            eventful.assign(**{SET: group_ids(eventful, [STRATUM])[0]}), [SET], look
        )
        if self.study.time_to_event:
            shared = _with_ranked_times(shared, ["time", *map(time_at, self.days_since(look))])
        return {"cells": shared, "matched": pd.DataFrame({"count": [len(np.unique(stored))]})}

    def null(self, parts: Parts) -> NullModel:
        sets = {
            site: int(count)
            for site, count in parts["matched"][["site", "count"]].to_numpy()
            if count
        }
        return SetsNullModel(without_arms(parts["cells"]), self.permuted_statistic, sets=sets)


def _with_ranked_times(cells: pd.DataFrame, times: list[str]) -> pd.DataFrame:
    """Days become how many of the set's event days were reached: the same risk sets, in fewer and vaguer cells."""
    origin = cells[SET].to_numpy(np.int64) * (int(cells["time"].to_numpy().max(initial=0)) + 1)
    event_days = np.unique((origin + cells["time"].to_numpy())[cells["event"].to_numpy() == 1])
    before = np.searchsorted(event_days, origin)
    ranks = {
        time: np.searchsorted(event_days, origin + cells[time].to_numpy(), "right") - before
        for time in times
    }
    return collapse(cells.assign(**ranks), [column for column in cells if column != "n"])
