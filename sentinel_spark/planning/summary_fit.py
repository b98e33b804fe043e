"""One site's cohort -> the summaries from which it can be imitated."""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from lifelines import WeibullAFTFitter
from lifelines.exceptions import ConvergenceError
from statsmodels.discrete.discrete_model import MNLogit

from sentinel_spark.errors import InputError
from sentinel_spark.planning.summary_file import INTERCEPT, SiteSummary
from sentinel_spark.planning.terms import MAX_COVARIATES
from sentinel_spark.stats.newton import independent_columns
from sentinel_spark.study.covariates import MISSING_LEVEL, Covariate, number_text

_COMMON_DAYS = 3
_DAYS = "follow_up_days"


class _NoFit(Exception):
    """Its message completes "the model ..."."""


def summarize_cohort(
    site: str, people: pd.DataFrame, covariates: dict[str, Covariate], patterns: bool = False
) -> SiteSummary:
    """`people` are one site's, in the layout of `prepare_cohort`."""
    if len(covariates) > MAX_COVARIATES:
        raise InputError(f"Summaries take at most {MAX_COVARIATES} covariates.")
    if people["exposed"].nunique() < 2 or not people["event"].any():
        raise InputError(
            f"Site {site} needs people in both arms, and at least one event, to be summarised."
        )
    frame = people[["exposed", "event", _DAYS]].astype(np.int64).reset_index(drop=True)
    categories = {name: _categories(name, own, people[name]) for name, own in covariates.items()}
    frame = frame.assign(**categories)
    names = list(covariates)
    notes: list[str] = []
    try:
        (log_odds,) = _multinomial(frame["exposed"].to_numpy(), frame, names, "exposure")
        intercept = log_odds.pop(INTERCEPT)
        summary: dict[str, Any] = {
            "people": len(frame),
            "margins": {
                name: frame[name].value_counts(normalize=True, sort=False).to_dict()
                for name in names
            },
            "correlations": _correlations(frame, names),
            "chain": _chain(frame, names),
            "exposure": {
                "baseline": np.exp(intercept),
                "ratios": {term: np.exp(coefficient) for term, coefficient in log_odds.items()},
            },
            "event": _weibull(frame, frame["event"], ["exposed", *names], "event", notes),
        }
    except _NoFit as failure:
        raise InputError(
            f"At site {site} {failure}. Group rare levels, or leave out a covariate."
        ) from None
    summary |= {"censoring": _censoring(frame, names, notes), "notes": notes}
    if patterns:
        summary["patterns"] = _patterns(frame, names)
    return SiteSummary.model_validate(_rounded(summary))


def _patterns(frame: pd.DataFrame, names: list[str]) -> list[dict[str, Any]]:
    """How many people have each covariate pattern."""
    if not names:
        return [{"levels": [], "people": len(frame)}]
    counts = frame.groupby(names, observed=True).size()
    return [{"levels": np.atleast_1d(key).tolist(), "people": n} for key, n in counts.items()]


def _categories(name: str, covariate: Covariate, values: pd.Series) -> pd.Categorical:
    """Levels in their natural order, on which the correlations depend. Only those that occur."""
    if covariate.cuts:
        order = covariate.level_labels()
        edges = [-np.inf, *covariate.cuts, np.inf]
        text = pd.cut(values.astype(float), edges, right=False, labels=order)
    elif values.dtype.kind == "f":
        if not values.dropna().isin([0, 1]).all():
            raise InputError(
                f"Summaries are of categories, and `{name}` is a number. "
                "Give it `cuts` in the study."
            )
        order = ["0", "1"]
        text = values.map(number_text, na_action="ignore")
    else:
        order = sorted(set(values.dropna()) - {MISSING_LEVEL})
        text = values
        if (numbers := pd.to_numeric(pd.Series(order), errors="coerce")).notna().all():
            order = [order[place] for place in np.argsort(numbers)]
    if any("*" in level for level in order):
        raise InputError(
            f"A level of `{name}` holds `*`, which joins the factors of a term. Rename the level."
        )
    filled = text.astype(object).fillna(MISSING_LEVEL)
    return pd.Categorical(filled, [*order, MISSING_LEVEL]).remove_unused_categories()


def _design(frame: pd.DataFrame, names: Sequence[str]) -> pd.DataFrame:
    """An intercept, and an indicator for each later level that earlier columns do not determine."""
    columns: dict[str, Any] = {INTERCEPT: np.ones(len(frame))}
    for name in names:
        if name == "exposed":
            columns[name] = frame[name]
        else:
            for level in frame[name].cat.categories[1:]:
                columns[f"{name}={level}"] = frame[name] == level
    design = pd.DataFrame(columns, index=frame.index).astype(float)
    return design.iloc[:, independent_columns(design.to_numpy().T @ design.to_numpy())]


def _correlations(frame: pd.DataFrame, names: list[str]) -> dict[str, dict[str, float]]:
    places = pd.DataFrame({name: frame[name].cat.codes for name in names})
    matrix = places.corr().fillna(0).clip(-1, 1)
    return {name: matrix[name].iloc[place + 1 :].to_dict() for place, name in enumerate(names[:-1])}


def _chain(frame: pd.DataFrame, names: list[str]) -> dict[str, dict[str, dict[str, float]]]:
    """Binary covariates first, from the rarest, and then the others."""

    def rank(name: str) -> float:
        return frame[name].cat.codes.mean() if len(frame[name].cat.categories) <= 2 else 1

    order = sorted(names, key=rank)
    chain = {}
    for place, name in enumerate(order):
        levels = frame[name].cat.categories[1:]
        equations = []
        if len(levels):
            equations = _multinomial(frame[name].cat.codes.to_numpy(), frame, order[:place], name)
        chain[name] = dict(zip(levels, equations, strict=True))
    return chain


def _multinomial(
    outcome: np.ndarray, frame: pd.DataFrame, names: list[str], what: str
) -> list[dict[str, float]]:
    """Log odds of each level against the first.

    A combination that never occurs has no finite coefficient, but a very negative one imitates it
    well. So the fit is by BFGS, which needs no Hessian, and is judged by whether it gives back the
    observed joint shares.
    """
    design = _design(frame, names)
    model = MNLogit(outcome, design.to_numpy(), check_rank=False)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        fit = model.fit(method="bfgs", gtol=1e-8, maxiter=2_000, disp=False, skip_hessian=True)
    if not np.abs(model.score(fit.params.ravel(order="F"))).max() / len(frame) < 1e-6:
        raise _NoFit(f"the model of `{what}` did not converge")
    return [dict(zip(design, column, strict=True)) for column in fit.params.T]


def _weibull(
    frame: pd.DataFrame, ended: pd.Series, names: list[str], what: str, notes: list[str]
) -> dict[str, Any]:
    if not ended.any() or frame[_DAYS][ended == 1].min() == frame[_DAYS].max():
        raise _NoFit(f"the model `{what}` has no times, or they all fall on the last day")
    eventless = [
        name for name in names if (ended.groupby(frame[name], observed=True).sum() == 0).any()
    ]
    notes += (
        f"`{name}` is left out of the model `{what}`: one of its levels has no such times."
        for name in eventless
    )
    names = [name for name in names if name not in eventless]
    times = frame[[*names, _DAYS]].assign(event=ended)
    cells = times.value_counts().rename("n").reset_index().query("n > 0")
    design = _design(cells, names)
    # Plain names, since lifelines would read a term as a formula.
    plain = design.set_axis([f"x{place}" for place in range(design.shape[1])], axis=1)
    data = plain.drop(columns="x0")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            fit = WeibullAFTFitter().fit(
                data.join(cells[[_DAYS, "event", "n"]]), _DAYS, "event", weights_col="n"
            )
        except ConvergenceError:
            raise _NoFit(f"the model `{what}` did not converge") from None
    shape = np.exp(fit.params_["rho_"]["Intercept"])
    log_days = fit.params_["lambda_"]
    ratios = {
        term: np.exp(-shape * log_days[column])
        for term, column in zip(design.columns[1:], data, strict=True)
    }
    return {"intercept": log_days["Intercept"], "scale": 1 / shape, "ratios": ratios}


def _censoring(frame: pd.DataFrame, names: list[str], notes: list[str]) -> dict[str, Any]:
    """The models that can be fitted. An event hides a person's censoring time."""
    censored = 1 - frame["event"]

    def common_days() -> dict[str, Any]:
        shares = frame[_DAYS][censored == 1].value_counts(normalize=True).sort_index()
        common = shares.nlargest(_COMMON_DAYS).sort_index()
        rest = ~frame[_DAYS].isin(common.index)
        if 0 < len(shares) <= _COMMON_DAYS:
            return {"days": common.to_dict()}
        return {
            "days": common.to_dict(),
            "others": _weibull(frame[rest], censored[rest], [], "common_days", notes),
        }

    fits = {
        "simple": lambda: _weibull(frame, censored, [], "simple", notes),
        "common_days": common_days,
        "covariates": lambda: _weibull(frame, censored, ["exposed", *names], "covariates", notes),
    }
    models = {}
    for name, fit in fits.items():
        try:
            models[name] = fit()
        except _NoFit as failure:
            notes.append(f"Censoring: {failure}, so it is left out.")
    return models


def _rounded(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _rounded(item) for key, item in value.items()}
    return float(f"{value:.6g}") if isinstance(value, float) else value
