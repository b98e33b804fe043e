"""The propensity or disease risk score by which a look's new entrants are matched or stratified."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from sentinel_spark.adjustment.calendar import ENTRY_WEEK
from sentinel_spark.adjustment.propensity import fit_propensity
from sentinel_spark.adjustment.stored_strata import STRATUM, UNASSIGNED
from sentinel_spark.stats.cells import DAYS, group_ids
from sentinel_spark.stats.design import design
from sentinel_spark.stats.frames import arrays, column_of, take
from sentinel_spark.stats.glm import RIDGE, Family, fit_glm, fit_ridge, predictable
from sentinel_spark.study.analyses import ScoreOptions
from sentinel_spark.study.model import Study

PENALISED, STAND_IN, WIDENED = 1, 2, 4
"""Bits that say how a score was fitted and used."""
FIT_NOTES = {
    PENALISED: "a score model had no ordinary fit, so a penalised fit was used",
    STAND_IN: "a disease risk score had no events to be fitted on, so the propensity score stood in",
    WIDENED: "few people entered at a site and look, so their strata are wider and allow for each person's score",
}


@dataclass(frozen=True)
class Scores:
    """`logit` is NaN for a cell that has nobody to be compared with."""

    logit: np.ndarray
    fit: int = 0


def entrant_scores(
    options: ScoreOptions, study: Study, cells: pd.DataFrame, historical: pd.DataFrame | None
) -> Iterator[tuple[np.ndarray, Scores]]:
    """For each entry look that has unassigned cells: their rows, and their scores."""
    entry_look, new = column_of(cells, "entry_look"), column_of(cells, STRATUM) == UNASSIGNED
    everyone = (
        _scores(options, study, cells, historical) if options.estimation == "cumulative" else None
    )
    for look in np.unique(entry_look[new]):
        own = entry_look == look
        scores = everyone or _scores(options, study, take(cells, own), None)
        logit = np.round(scores.logit[own & new if everyone else new[own]], 10)
        usable = ~np.isnan(logit)
        if usable.any():
            yield np.flatnonzero(own & new)[usable], replace(scores, logit=logit[usable])


def _scores(
    options: ScoreOptions, study: Study, cells: pd.DataFrame, historical: pd.DataFrame | None
) -> Scores:
    if options.score == "propensity":
        return _propensity(study, cells)
    source = cells if historical is None else historical
    if source["event"].any() and (study.time_to_event or not source["event"].all()):
        return _disease_risk(study, cells, source)
    # A constant score would leave these people's sets confounded for good.
    scores = _propensity(study, cells)
    return replace(scores, fit=scores.fit | STAND_IN)


def _propensity(study: Study, cells: pd.DataFrame) -> Scores:
    exposed, n = arrays(cells, "exposed", "n", dtype=float)
    if exposed.min() == exposed.max():
        return Scores(np.full(len(cells), np.nan))
    propensity = fit_propensity(cells, [*study.covariates, ENTRY_WEEK])
    pattern, matrix, fit = propensity.pattern, propensity.matrix, propensity.fit
    if fit.converged and fit.regular.all():
        return Scores((matrix @ fit.beta)[pattern])
    treated, people = np.bincount(pattern, n * exposed), np.bincount(pattern, n)
    logit = (matrix @ fit_ridge(matrix, treated, people, "binomial", RIDGE).beta)[pattern]
    # The penalty must not invent counterparts for a group that is found in one arm only, and far from the other.
    alone = np.where(
        exposed == 1, logit > logit[exposed == 0].max(), logit < logit[exposed == 1].min()
    )
    return Scores(np.where(alone & ~fit.regular[pattern], np.nan, logit), PENALISED)


def _disease_risk(study: Study, cells: pd.DataFrame, source: pd.DataFrame) -> Scores:
    """Fitted on `source` with exposure, and predicted without it. A rate becomes the risk over the mean follow-up."""
    terms = list(study.covariates)
    columns = [*terms, "exposed"]
    both = (
        cells
        if source is cells
        else pd.concat([cells[columns], source[columns]], ignore_index=True)
    )
    pattern, first = group_ids(both, columns)
    matrix = np.c_[design(both, terms, rows=first), both["exposed"].to_numpy()[first]]
    family: Family = "poisson" if study.time_to_event else "binomial"
    fitted, n = pattern[-len(source) :], source["n"].to_numpy(float)
    events = np.bincount(fitted, n * source["event"].to_numpy(), len(first))
    size = np.bincount(fitted, source[DAYS].to_numpy() if study.time_to_event else n, len(first))
    unexposed = np.c_[matrix[:, :-1], np.zeros(len(first))]
    fit = fit_glm(matrix, events, size, family)
    ordinary = (
        fit.converged and fit.regular[size > 0].all() and predictable(matrix, size, unexposed).all()
    )
    eta = unexposed @ (
        fit.beta if ordinary else fit_ridge(matrix, events, size, family, RIDGE).beta
    )
    if study.time_to_event:
        hazard = np.exp(np.clip(eta + np.log(size.sum() / n.sum()), -300, 300))
        eta = hazard + np.log(-np.expm1(-hazard))
    return Scores(eta[pattern[: len(cells)]], 0 if ordinary else PENALISED)
