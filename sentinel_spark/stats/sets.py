"""Sets: risk sets or matched sets, each reduced to a two-by-two table of arm and outcome."""

from typing import Self

import numpy as np

from sentinel_spark.stats.cells import AnyCells
from sentinel_spark.stats.table import Field, Table

SET_COLUMNS = ["at_risk", "at_risk_exposed", "events", "events_exposed"]
LAW = "law"


class Sets(Table):
    """A row for each set."""

    stratum = Field(int, optional=True)
    time = Field(int, optional=True)
    """The day of follow-up on which the set's events happened. It never leaves a site."""
    at_risk = Field(int)
    at_risk_exposed = Field(int)
    events = Field(int)
    events_exposed = Field(int)
    law = Field(str, optional=True)
    """A tilted set's chances, from its fewest possible count up. Without, it is hypergeometric."""
    look = Field(int, optional=True)
    """The look that formed a set of the exact test."""

    @property
    def tilted(self) -> np.ndarray:
        """Which sets have a law of their own. One that format 1 stored has a null in its place."""
        if LAW not in self:
            return np.zeros(len(self), dtype=bool)
        return self.law.astype(bool)

    @property
    def margins(self) -> list[np.ndarray]:
        """Each set's people, exposed people and events."""
        return [np.asarray(self[name], np.int64) for name in SET_COLUMNS[:3]]

    def possible_counts(self) -> tuple[np.ndarray, np.ndarray]:
        """The fewest and the most exposed events that each set's margins allow."""
        people, exposed, events = self.margins
        return np.maximum(events - (people - exposed), 0), np.minimum(events, exposed)

    def undated(self) -> Self:
        """Without times, and sorted by counts so that the order says nothing of them either."""
        columns = self.without("time").columns.values()
        keys = [values.astype(str) if values.dtype == object else values for values in columns]
        return self.without("time").take(np.lexsort(keys[::-1]))

    def as_cells(self) -> AnyCells:
        """Cells with the same partial likelihood: each set becomes a `stratum` with one time."""
        count = len(self)
        exposed_others = self.at_risk_exposed - self.events_exposed
        comparator_events = self.events - self.events_exposed
        comparator_others = self.at_risk - self.at_risk_exposed - comparator_events
        cells = AnyCells.of(
            exposed=np.repeat([1, 1, 0, 0], count),
            event=np.repeat([1, 0, 1, 0], count),
            time=np.ones(4 * count),
            n=np.r_[self.events_exposed, exposed_others, comparator_events, comparator_others],
        )
        return cells.with_columns({"stratum": np.tile(np.arange(count), 4)}).take(cells.n > 0)
