"""What a report is made from: the center's tables as of one look."""

import json
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import pandas as pd

from sentinel_spark.methods import methods_of
from sentinel_spark.methods.base import Method
from sentinel_spark.study.looks import Looks
from sentinel_spark.study.model import Study
from sentinel_spark.study.protocol import Protocol

UNADJUSTED = "none"

HISTORY = ("descriptives", "diagnostics", "exact_sets", "amendments", "runs")
"""Tables of which the report needs earlier looks too, as it does of `look_results`."""
LATEST = ("site_estimates", "balance", "attrition", "survival_curves", "data_changes")

NULL_BIN = 0.2
NULL_COLUMNS = ["analysis", "look", "bin", "draws"]
"""Of the table `null_histogram`: the draws whose statistic rounds to `bin` times NULL_BIN."""


@dataclass(frozen=True)
class ReportTables:
    """The center's tables as of one look.

    `tables` has `look_results` and HISTORY up to `look`, LATEST at `look`, and `null_histogram`.
    `study_file` may have been amended since that look.
    """

    study_file: Study
    look: int
    tables: dict[str, pd.DataFrame]

    @cached_property
    def run(self) -> dict[str, Any]:
        runs = self.tables["runs"]
        return runs[runs["look"] == self.look].to_dict("records")[0]

    @cached_property
    def protocol(self) -> Protocol:
        return json.loads(self.run["protocol"])

    @cached_property
    def study(self) -> Study:
        """The study with the analyses and looks that it had at this look.

        For its sites, see `protocol`.
        """
        analyses = {
            name: one
            for name, one in self.study_file.analyses.items()
            if name in self.protocol["analyses"]
        }
        looks = Looks(**self.protocol["looks"])
        return self.study_file.model_copy(update={"analyses": analyses, "looks": looks})

    @cached_property
    def methods(self) -> dict[str, Method[Any, Any]]:
        return methods_of(self.study)


def deciding_looks(results: pd.DataFrame) -> dict[str, int]:
    """For each analysis, the look at which it signalled, or else its latest."""
    latest = results.groupby("analysis")["look"].max()
    signalled = results[results["signal"]].groupby("analysis")["look"].min()
    return {name: int(signalled.get(name, look)) for name, look in latest.items()}
