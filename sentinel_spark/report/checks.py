"""The diagnostics: what each measures, its threshold, and what a warning means.

Messages hold no counts, so that a report which masks small counts can print them as they are.
"""

import math
from dataclasses import dataclass, replace
from typing import Any, Literal

from sentinel_spark.methods.expected import TOLERABLE_NOISE


@dataclass(frozen=True)
class Check:
    """A check without a `threshold` is a figure that is only noted."""

    name: str
    title: str
    measures: str
    rule: Literal["at least", "at most"] | None = None
    threshold: float | None = None
    warning: str = ""
    unit: Literal["number", "share", "count"] = "number"

    def __call__(self, value: float, *, judged: bool = True, **where: str | None) -> dict[str, Any]:
        """A row of `diagnostics`. A value beyond the threshold is only noted unless it is `judged`."""
        verdict = "note"
        if self.threshold is not None:
            # A share that equals its threshold passes, whichever way rounding went.
            margin = value - self.threshold if self.rule == "at least" else self.threshold - value
            verdict = "pass" if margin >= -1e-12 else "warn" if judged else "note"
        return {
            "diagnostic": self.name,
            "value": float(value) if math.isfinite(value) else None,
            "threshold": self.threshold,
            "verdict": verdict,
            "message": self.warning if verdict == "warn" else self.measures,
            **where,
        }


FEW_EVENTS = Check(
    "boundary_reliability", "Boundary reliability",
    "Events expected in the smaller arm under the null. Judged only where the arms differ in size or covariates.",
    "at least", 30,
    "With few events and unbalanced arms, this boundary can signal falsely more often than alpha. "
    "The `exact` boundary is made for this case.",
)  # fmt: skip
BALANCE = Check(
    "standardised_difference", "Standardised difference",
    "The largest standardised difference in a covariate between the arms. "
    "Before adjustment it is judged only in an analysis that makes none.",
    "at most", 0.1,
    "The arms still differ in a covariate, so confounding may remain.",
)  # fmt: skip
ENTRY_TIME = Check(
    "entry_time_difference", "Time of entry",
    "The standardised difference between the arms in the week of entry. "
    "Before adjustment it is judged only in an analysis that ignores the time of entry.",
    "at most", 0.1,
    "The arms entered at different times, and this analysis does not fully allow for that. "
    "A season, a trend in risk or late claims could then pass for an effect.",
)  # fmt: skip
EQUIPOISE = Check(
    "equipoise", "Equipoise",
    "The share of people with a preference score from 0.3 to under 0.7.",
    "at least", 0.2,
    "Few people could plausibly have had either treatment, so the arms may not be comparable.", "share",
)  # fmt: skip
DETECTABLE = Check(
    "minimum_detectable_ratio", "Minimum detectable effect",
    "The smallest relative risk that one test with the information so far would find with 80% power. "
    "Not judged once the analysis has signalled.",
    "at most", 10,
    "The test has too little information to find even a tenfold risk, so the lack of a signal says little.",
)  # fmt: skip
UNDETECTABLE = replace(
    DETECTABLE,
    warning="The test has no information: it could not find any effect, so the lack of a signal says nothing.",
)
EARLY_EVENTS = Check(
    "events_before_first_day", "Events before the first day at risk",
    "People with the outcome on the day of entry, or in a blackout after it.",
    "at most", 0,
    "Some outcomes came before the first day at risk, and do not count. "
    "If the product could cause them so soon, set `follow_up.first_day`.", "count",
)  # fmt: skip
ENDS_EARLY = Check(
    "follow_up_to_come", "Follow-up left unseen",
    "The share of the present cohort's follow-up that would still be to come when the study ends, "
    "if people go on entering as they have.",
    "at most", 0.25,
    "The study ends with much of its follow-up still to come, which costs power. "
    "`looks.max_events` counts information in events, and later looks would see more of them.", "share",
)  # fmt: skip
HISTORICAL_NOISE = Check(
    "historical_noise", "Noise in historical rates",
    "The variance of the expected count, as a share of the observed count's variance.",
    "at most", TOLERABLE_NOISE,
    "The historical period has too few events for its rates to be taken as known, so false signals may exceed alpha.",
    "share",
)  # fmt: skip
PER_PARAMETER = Check(
    "events_per_parameter", "Events per parameter",
    "Events for each term of the outcome model.",
    "at least", 10,
    "The model has few events for its terms, so its estimate and interval may be unreliable.",
)  # fmt: skip
SITES_OUT = Check(
    "sites_left_out", "Sites left out",
    "Sites that are not part of the combined estimate, other than those with nobody to analyse.",
    "at most", 0,
    "At least one site is not part of the combined estimate. The results by site say why.",
)  # fmt: skip
DOMINANCE = Check(
    "largest_site_share", "Largest site",
    "The largest site's share of the exposed people.",
    "at most", 0.8,
    "One site has most of the exposed people, so the result mainly describes that site.", "share",
)  # fmt: skip
HETEROGENEITY = Check(
    "heterogeneity_i2", "Heterogeneity (I²)",
    "The share of the variation among the sites' estimates that chance does not explain. "
    "Judged only where Cochran's test gives p below 0.1.",
    "at most", 0.5,
    "The sites' estimates differ more than chance would readily explain.", "share",
)  # fmt: skip
COCHRAN = Check(
    "heterogeneity_p", "Heterogeneity (p)", "Cochran's test that the sites share one effect."
)
PEOPLE_OUT = Check(
    "exposed_left_out", "Exposed people left out",
    "The share of the exposed people whom the method could not use.",
    "at most", 0.1,
    "The method could not use many of the exposed people, so the result may not apply to them.", "share",
)  # fmt: skip
LARGEST_WEIGHT = Check(
    "largest_weight", "Largest weight",
    "The largest weight, as a multiple of the mean weight in its site and arm.",
    "at most", 10,
    "Some people carry extreme weights, and one event among them can sway the result.",
)  # fmt: skip
EFFECTIVE_SIZE = Check(
    "effective_sample_size", "Effective sample size",
    "The number of equally weighted people who would be as informative as the weighted arm.", unit="count",
)  # fmt: skip
EFFECTIVE_SHARE = Check(
    "effective_sample_share", "Effective share",
    "The effective sample size as a share of the arm's people.",
    "at least", 0.25,
    "Uneven weights leave little effective sample in an arm.", "share",
)  # fmt: skip
MONTE_CARLO = Check(
    "boundary_monte_carlo_error", "Monte Carlo error",
    "The standard error of the boundary that comes from its random draws.",
    "at most", 0.1,
    "The boundary would move with the seed. More permutations would steady it.",
)  # fmt: skip
CHANGES = Check(
    "data_changes", "Changes in the data",
    "Changes that newer data made to people and events already seen.",
    "at most", 0,
    "Newer claims or enrollment changed what an earlier look had seen. That look stands as it was.", "count",
)  # fmt: skip
ROWS_NOTED = Check(
    "rows_noted", "Rows noted", "Rows that were set aside or had a missing value.", unit="count"
)

CHECKS = {
    check.name: check
    for check in list(globals().values())
    if isinstance(check, Check) and check != UNDETECTABLE
}
"""By name, in the order in which a reader should meet them."""


def check_named(name: str) -> Check:
    """A warehouse may hold a check that this release does not make."""
    return CHECKS.get(name) or Check(name, name.replace("_", " ").capitalize(), "")
