"""What a method concludes, or why it cannot."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from sentinel_spark.stats.cells import DAYS
from sentinel_spark.stats.frames import arrays
from sentinel_spark.stats.intervals import Z95, profile_limit


@dataclass(frozen=True)
class Counts:
    n_exposed: int = 0
    n_comparator: int = 0
    events_exposed: int = 0
    events_comparator: int = 0
    person_days_exposed: int = 0
    person_days_comparator: int = 0

    @classmethod
    def of(cls, cells: pd.DataFrame) -> "Counts":
        """The totals of cells that have exposed, event, n and DAYS."""
        n, arm, event, days = arrays(cells, "n", "exposed", "event", DAYS, dtype=np.int64)
        return cls(
            *(int(values @ rows) for values in (n, n * event, days) for rows in (arm, 1 - arm))
        )

    @property
    def people(self) -> int:
        return self.n_exposed + self.n_comparator

    @property
    def events(self) -> int:
        return self.events_exposed + self.events_comparator

    @property
    def obstacle(self) -> str | None:
        """Why no method could compare the arms."""
        if not self.people:
            return "no_people"
        if not (self.n_exposed and self.n_comparator):
            return "one_arm"
        return None if self.events else "no_events"

    @property
    def eventless_arm(self) -> str | None:
        if not self.events_exposed:
            return "no_events_exposed"
        return None if self.events_comparator else "no_events_comparator"


@dataclass(frozen=True)
class Estimate:
    """`counts` are of the people analysed, and `parameters` counts the terms of the outcome model.

    `information` is the statistic's: a log relative risk b moves it by about b * sqrt(information). `sparse` says
    that an arm's risk rests on too few events for its own spread to be trusted. `historical_noise` is the variance of
    an expected count that was estimated, as a share of the count's own.
    """

    counts: Counts
    status: str = "ok"
    estimate: float | None = None
    ci_low: float | None = None
    ci_high: float | None = None
    std_error: float | None = None
    statistic: float | None = None
    risk_exposed: float | None = None
    risk_comparator: float | None = None
    parameters: int = 1
    sites_left_out: dict[str, str] = field(default_factory=dict)
    note: str | None = None
    information: float = 0.0
    sparse: bool = False
    historical_noise: float | None = None

    def with_note(self, note: str) -> "Estimate":
        return replace(self, note="; ".join(filter(None, [self.note, note])))

    def with_ratio(self, log_ratio: float, variance: float) -> "Estimate":
        error = math.sqrt(variance)
        low, ratio, high = (
            math.exp(min(log_ratio + side * Z95 * error, 700)) for side in (-1, 0, 1)
        )
        return replace(self, estimate=ratio, std_error=error, ci_low=low, ci_high=high)

    def with_infinite_ratio(
        self, loglik: Callable[[float], float], rises_toward: int
    ) -> "Estimate":
        """No estimate, and the one limit that the profile likelihood `loglik` of the log ratio gives."""
        return self.with_one_limit(profile_limit(loglik, rises_toward), rises_toward)

    def with_one_limit(self, log_limit: float | None, rises_toward: int) -> "Estimate":
        failed = replace(self, status=self.counts.eventless_arm or "separation")
        if log_limit is None:
            return failed
        if rises_toward > 0:
            return replace(failed, ci_low=math.exp(log_limit))
        return replace(failed, ci_low=0.0, ci_high=math.exp(log_limit))


def number(value: float | np.floating | None) -> float | None:
    """A plain float, or None for NaN and infinity."""
    return float(value) if value is not None and math.isfinite(value) else None
