"""Checks on a look, each against a stated threshold. No Spark.

Messages hold no counts, so that a report which masks small counts can print them as they are.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import pandas as pd
from scipy.special import ndtri

from sentinel_spark.methods.estimate import Counts, number
from sentinel_spark.pipeline.center_work import Analysed
from sentinel_spark.pipeline.describe import PREFERENCE, UNADJUSTED
from sentinel_spark.sequential.spending import sides

Row = dict[str, Any]


@dataclass(frozen=True)
class Check:
    name: str
    threshold: float
    at_least: bool
    measures: str
    warning: str

    def __call__(self, value: float, *, judged: bool = True, **where: str | None) -> Row:
        passed = value >= self.threshold if self.at_least else value <= self.threshold
        verdict = "pass" if passed else "warn" if judged else "note"
        message = self.warning if verdict == "warn" else self.measures
        return {
            "diagnostic": self.name,
            "value": number(value),
            "threshold": self.threshold,
            "verdict": verdict,
            "message": message,
            **where,
        }


BALANCE = Check(
    "standardised_difference", 0.1, False,
    "The largest standardised difference in a covariate between the arms.",
    "The arms still differ in a covariate, so confounding may remain.",
)  # fmt: skip
EQUIPOISE = Check(
    "equipoise", 0.2, True,
    "The share of people with a preference score from 0.3 to 0.7.",
    "Few people could plausibly have had either treatment, so the arms may not be comparable.",
)  # fmt: skip
DETECTABLE = Check(
    "minimum_detectable_ratio", 10, False,
    "The smallest relative risk that one test on the events so far would find with 80% power.",
    "There are too few events to find even a tenfold risk, so the lack of a signal says little.",
)  # fmt: skip
PER_PARAMETER = Check(
    "events_per_parameter", 10, True,
    "Events for each term of the outcome model.",
    "The model has few events for its terms, so its estimate and interval may be unreliable.",
)  # fmt: skip
DOMINANCE = Check(
    "largest_site_share", 0.8, False,
    "The largest site's share of the exposed people.",
    "One site has most of the exposed people, so the result mainly describes that site.",
)  # fmt: skip
SITES_OUT = Check(
    "sites_left_out", 0, False,
    "Sites that are not part of the combined estimate.",
    "A site is not part of the combined estimate. The results by site say why.",
)  # fmt: skip
PEOPLE_OUT = Check(
    "exposed_left_out", 0.1, False,
    "The share of the exposed people whom the method could not use.",
    "The method could not use many of the exposed people, so the result may not apply to them.",
)  # fmt: skip
FEW_EVENTS = Check(
    "boundary_reliability", 30, True,
    "Events expected in the smaller arm under the null. Judged only where the arms differ in size or covariates.",
    "With few events and unbalanced arms, this boundary can signal falsely more often than alpha. "
    "The `exact` boundary is made for this case.",
)  # fmt: skip
MONTE_CARLO = Check(
    "boundary_monte_carlo_error", 0.1, False,
    "The standard error of the boundary that comes from its random draws.",
    "The boundary would move with the seed. More permutations would steady it.",
)  # fmt: skip
LARGEST_WEIGHT = Check(
    "largest_weight", 10, False,
    "The largest weight, as a multiple of the mean weight in its site and arm.",
    "Some people carry extreme weights, and one event among them can sway the result.",
)  # fmt: skip
EFFECTIVE_SIZE = Check(
    "effective_sample_share", 0.25, True,
    "The effective sample size of the weighted arm, as a share of its people.",
    "Uneven weights leave little effective sample in an arm.",
)  # fmt: skip
HETEROGENEITY = Check(
    "heterogeneity_i2", 0.5, False,
    "I-squared: the share of the variation among the sites' estimates that chance does not explain.",
    "The sites' estimates differ more than chance would explain.",
)  # fmt: skip
CHANGES = Check(
    "data_changes", 0, False,
    "Changes that refreshed claims made to people and events already seen.",
    "Refreshed claims changed people or events that an earlier look had seen. That look stands as it was.",
)  # fmt: skip


def diagnose(
    analyses: dict[str, Analysed], tables: dict[str, pd.DataFrame], notes: pd.DataFrame | None
) -> pd.DataFrame:
    rows = list(_of_cohort(tables, notes))
    for name, analysed in analyses.items():
        sites, balance = (
            t[t["analysis"] == name] if len(t) else t for t in (tables["site_estimates"], tables["balance"])
        )
        gaps = balance["std_difference"].abs().groupby(balance["adjustment"]).max().dropna() if len(balance) else {}
        checks = (*_of_adjustment(analysed, dict(gaps)), *_of_sites(sites), *_of_power(analysed, sites, dict(gaps)))
        rows += [row | {"analysis": name} for row in checks]
    return pd.DataFrame(rows)


def _of_cohort(tables: dict[str, pd.DataFrame], notes: pd.DataFrame | None) -> Iterator[Row]:
    scores = tables["descriptives"][tables["descriptives"]["variable"] == PREFERENCE]
    for site, bins in [(None, scores), *scores.groupby("site")] if len(scores) else []:
        middle = bins["level"].astype(float).between(0.29, 0.69)
        yield EQUIPOISE(bins["people"][middle].sum() / bins["people"].sum(), site=site)
    if len(tables["data_changes"]):
        yield CHANGES(tables["data_changes"]["people"].sum())
    for site, note, count in [] if notes is None else notes[["site", "note", "count"]].itertuples(index=False):
        if count:
            about = {"diagnostic": "rows_noted", "subject": note, "site": site, "value": count}
            yield about | {"verdict": "note", "message": "Rows that were set aside or had a missing value."}


def _of_adjustment(analysed: Analysed, gaps: dict[str, float]) -> Iterator[Row]:
    for adjustment, gap in gaps.items():
        yield BALANCE(gap, subject=adjustment, judged=adjustment != UNADJUSTED or analysed.method.crude)
    if "weights" not in analysed.parts:
        return
    sizes = analysed.parts["weights"]
    exposed = sizes["n"][(sizes["adjustment"] == UNADJUSTED) & (sizes["exposed"] == 1)].sum()
    if exposed:
        yield PEOPLE_OUT(1 - analysed.estimate.counts.n_exposed / exposed)
    weighted = sizes[(sizes["adjustment"] == "weights") & (sizes["n"] > 0)]
    for arm, rows in weighted.groupby("exposed"):
        subject = "exposed" if arm else "comparator"
        yield LARGEST_WEIGHT((rows["largest"] * rows["n"] / rows["weight"]).max(), subject=subject)
        yield EFFECTIVE_SIZE(rows["weight"].sum() ** 2 / rows["squares"].sum() / rows["n"].sum(), subject=subject)


def _of_sites(sites: pd.DataFrame) -> Iterator[Row]:
    yield SITES_OUT((~sites["included"] & (sites["status"] != "no_people")).sum())
    exposed = sites["n_exposed"][sites["included"]]
    if len(sites) > 1 and exposed.sum():
        yield DOMINANCE(exposed.max() / exposed.sum())
    fitted = sites[(sites["status"] == "ok") & (sites["std_error"] > 0)]
    if len(fitted) > 1:
        effect, weight = fitted["estimate"], fitted["std_error"] ** -2
        if fitted["measure"].iloc[0].endswith("ratio"):
            effect = effect.map(math.log)
        cochran = (weight * (effect - (weight @ effect) / weight.sum()) ** 2).sum()
        yield HETEROGENEITY(1 - (len(fitted) - 1) / max(cochran, len(fitted) - 1))


def _of_power(analysed: Analysed, sites: pd.DataFrame, gaps: dict[str, float]) -> Iterator[Row]:
    counts, boundary = analysed.estimate.counts, analysed.method.options.boundary
    share = _exposed_share(counts)
    alpha = boundary.alpha / len(sides(boundary)) if boundary else 0.05
    information = counts.events * share * (1 - share)
    # Schoenfeld's approximation.
    log_ratio = (ndtri(1 - alpha) + ndtri(0.8)) / information**0.5 if information else math.inf
    yield DETECTABLE(math.exp(log_ratio) if log_ratio < 700 else math.inf)
    if analysed.estimate.parameters > 1:
        yield PER_PARAMETER(counts.events / analysed.estimate.parameters)
    if boundary and boundary.kind in ("permutation", "lan_demets") and counts.events:
        shares = (sites["n_exposed"] / (sites["n_exposed"] + sites["n_comparator"]))[sites["included"]]
        unbalanced = not shares.between(0.4, 0.6).all() or gaps.get(UNADJUSTED, 0) > BALANCE.threshold
        yield FEW_EVENTS(counts.events * min(share, 1 - share), judged=unbalanced)
    if analysed.decision.boundary_error is not None:
        yield MONTE_CARLO(analysed.decision.boundary_error)


def _exposed_share(counts: Counts) -> float:
    return counts.n_exposed / counts.people if counts.people else 0.0
