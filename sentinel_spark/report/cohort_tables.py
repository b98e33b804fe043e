"""The tables about the cohort."""

from collections.abc import Callable, Sequence
from typing import Any

import pandas as pd

from sentinel_spark.report.checks import ROWS_NOTED
from sentinel_spark.report.figures import ALL_SITES, BOTH_ARMS, SITE, Facts
from sentinel_spark.report.formats import BLANK, Formats, figures, in_words
from sentinel_spark.report.grid import Grid, in_blocks
from sentinel_spark.report.wording import capital
from sentinel_spark.store.schemas import EVERYONE
from sentinel_spark.study.model import Study

_COLUMNS_ON_A_PAGE = 7


class LevelTables:
    """Tables with a row for each level of each covariate, and for each site."""

    def __init__(self, facts: Facts, study: Study, look: int, formats: Formats) -> None:
        self.study, self.look, self.formats = study, look, formats
        self.cells = {
            (row.look, row.arm, row.variable, row.level): row for row in facts.levels.itertuples()
        }
        self.order = list(dict.fromkeys(key[2:] for key in self.cells))
        self.looks = sorted({key[0] for key in self.cells})

    def by_arm(self) -> Grid:
        labels = self.study.labels
        columns = [(self.look, arm) for arm in (1, 0, BOTH_ARMS)]
        return self._grid(
            "demographics", [labels.exposed, labels.comparator, "Both arms"], columns, self._people
        )

    def by_look(self, what: str, arm: int) -> list[Grid]:
        """`what` is people or events."""
        cell, grids = self._people if what == "people" else self._events, []
        for looks in in_blocks(self.looks, _COLUMNS_ON_A_PAGE):
            name = f"{what}-{'exposed' if arm == 1 else 'everyone'}"
            caption = f"Look {looks[0]}" if len(looks) == 1 else f"Looks {looks[0]} to {looks[-1]}"
            headings, columns = [f"Look {look}" for look in looks], [(look, arm) for look in looks]
            grids.append(self._grid(name, headings, columns, cell, caption))
        return grids

    def _grid(
        self,
        name: str,
        headings: list[str],
        columns: list[tuple[int, int]],
        cell: Callable[[Any], str],
        caption: str = "",
    ) -> Grid:
        rows: list[list[str]] = []
        starts, previous = [], None
        for variable, level in self.order:
            found = [self.cells.get((*column, variable, level)) for column in columns]
            title = {EVERYONE: "Total", SITE: "Site"}.get(variable, variable) * (
                variable != previous
            )
            if level == "" and variable != EVERYONE:
                level = (
                    "mean (SD)"
                    if cell == self._people and not self.formats.masked
                    else "any known value"
                )
            elif variable in self.study.covariates and self.study.covariates[variable].codes:
                level = {"0": "no", "1": "yes"}.get(level, level)
            starts += [len(rows)] * bool(title)
            rows.append([title, level, *(BLANK if one is None else cell(one) for one in found)])
            previous = variable
        return Grid(
            name, ["Variable", "Level", *headings], rows, labels=2, starts=starts, caption=caption
        )

    def _people(self, row: Any) -> str:
        if row.variable == EVERYONE:
            return self.formats.count(row.people)
        if row.level == "" and not self.formats.masked:
            sample = (
                row.std_dev * (row.people / (row.people - 1)) ** 0.5
                if row.people > 1
                else float("nan")
            )
            return f"{figures(row.mean, 4)} ({figures(sample)})" if row.people else BLANK
        return self.formats.share(row.people, self.cells[row.look, row.arm, EVERYONE, ""].people)

    def _events(self, row: Any) -> str:
        return self.formats.events(row.events, row.people, row.person_days)


def attrition(facts: Facts, formats: Formats) -> list[Grid]:
    rows = facts.attrition.sort_values("step", kind="stable")
    return _by_site(
        "attrition", "People left after each rule", rows, ["step", "rule"], str, formats
    )


def changes(facts: Facts, formats: Formats) -> list[Grid]:
    return _by_site(
        "changes",
        "Change",
        facts.changes,
        ["change"],
        lambda name: capital(in_words(name)),
        formats,
    )


def _by_site(
    name: str,
    heading: str,
    rows: pd.DataFrame,
    keys: list[str],
    label: Callable[[str], str],
    formats: Formats,
) -> list[Grid]:
    """A row for each key, which its last part names, and a column for each site."""
    people = rows.set_index([*keys, "site"])["people"].to_dict()
    sites: Sequence[str] = list(dict.fromkeys(rows["site"]))
    grids = []
    for block in in_blocks(sites[:1] if len(sites) == 2 else sites, _COLUMNS_ON_A_PAGE):
        cells = [
            [
                label(key[-1]),
                *(formats.count(people.get((*key, site), float("nan"))) for site in block),
            ]
            for key in dict.fromkeys(key[:-1] for key in people)
        ]
        grids.append(
            Grid(
                name,
                [heading, *("All sites" if site == ALL_SITES else site for site in block)],
                cells,
            )
        )
    return grids


def notes(facts: Facts, formats: Formats) -> Grid:
    rows = facts.diagnostics[facts.diagnostics["diagnostic"] == ROWS_NOTED.name].sort_values(
        ["subject", "site"]
    )
    cells = [[row.subject, row.site, formats.count(row.value)] for row in rows.itertuples()]
    return Grid("notes", ["Note", "Site", "Count"], cells, labels=2)


def numbers_at_risk(facts: Facts, study: Study, formats: Formats) -> Grid:
    rows = []
    for arm, label in ((1, study.labels.exposed), (0, study.labels.comparator)):
        own = facts.at_risk[facts.at_risk["arm"] == arm]
        rows.append([label, "at risk", *map(formats.count, own["people"])])
        rows.append(["", "events so far", *map(formats.count, own["events"])])
    days = [f"Day {day}" for day in dict.fromkeys(facts.at_risk["time"])]
    return Grid("at-risk", ["Arm", "Count", *days], rows if days else [], labels=2, starts=[0, 2])
