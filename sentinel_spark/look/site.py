"""One site's cells -> its summary tables and its people's strata. Runs inside a UDF, or in memory."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from sentinel_spark.adjustment.calendar import ENTRY_DAY, ENTRY_WEEK
from sentinel_spark.adjustment.propensity import sharing_fits
from sentinel_spark.adjustment.stored_strata import LOGIT, SEEN, STRATUM, UNASSIGNED
from sentinel_spark.adjustment.tilt_score import tilt_logits
from sentinel_spark.errors import InputError
from sentinel_spark.look.columns import score_columns, stratum_columns
from sentinel_spark.look.describe import describe_adjustment, describe_cohort
from sentinel_spark.look.migrations import current_summary
from sentinel_spark.methods import methods_of
from sentinel_spark.methods.base import (
    ELAPSED,
    SETS,
    TIEBREAK,
    Method,
    Parts,
    Period,
    SiteLook,
    totals,
)
from sentinel_spark.stats.cells import DAYS, collapse, groups, merged
from sentinel_spark.stats.frames import Column, column_of, columns_of, frame_of, take, with_columns
from sentinel_spark.store.packets import WHOLE_STUDY, Summary, Tables
from sentinel_spark.study import limits
from sentinel_spark.study.covariates import MISSING_LEVEL, number_text
from sentinel_spark.study.model import Study

PEOPLE = "people"
"""The part that counts everyone in the cohort, or in an analysis's subgroup."""
_STRATA_PER_LOOK = 10**9


@dataclass(frozen=True)
class SiteWork:
    """`stored` has every input row's value, after this look, in each of `stratum_columns` and `score_columns`."""

    tables: Tables
    covariates: dict[str, str]
    stored: dict[str, np.ndarray]


@sharing_fits()
def summarize_site(
    study: Study,
    site: str,
    look: int,
    rows: pd.DataFrame,
    historical: dict[Period, pd.DataFrame],
    describe: bool = True,
    unestimated: Collection[str] = (),
) -> SiteWork:
    """`rows` has `cell_keys`, n and DAYS, and so has each historical cohort.

    Their order, and how far they are collapsed, make no difference. The `unestimated` analyses get only their strata
    and sets.
    """
    available = (study.site_cutoff(site, look) - study.start).days
    given = _with_days_at_risk(study, columns_of(rows))
    given[ENTRY_WEEK] = given[ENTRY_DAY] // 7
    given[ELAPSED] = available - given[ENTRY_DAY] - study.follow_up.days_not_at_risk
    given |= {
        name: pd.Categorical(given[name])
        for name in study.covariates
        if given[name].dtype == object
    }
    kinds = {name: _kind(name, given[name], site) for name in study.covariates}
    rows = frame_of(given)
    tables = {(WHOLE_STUDY, PEOPLE): totals(rows)}
    if describe:
        described = describe_cohort(
            study,
            look,
            collapse(rows, [*_common_keys(study), ENTRY_DAY, ELAPSED], ["n", DAYS]),
            kinds,
        )
        tables |= {(WHOLE_STUDY, part): table for part, table in described.items()}

    kept = {STRATUM: stratum_columns(study), LOGIT: score_columns(study)}
    stored = {
        column: given[column].copy() for columns in kept.values() for column in columns.values()
    }
    for name, method in methods_of(study).items():
        chosen = _in_subgroup(rows, method.options.subgroup)
        if not chosen.any():
            continue
        context = SiteLook(site, look, _historical_cells(method, historical))
        own = {key: columns[name] for key, columns in kept.items() if name in columns}
        cells, cell_of_row = _own_cells(method, rows if chosen.all() else take(rows, chosen), own)
        if LOGIT in own:
            cells = with_columns(cells, {LOGIT: _with_new_logits(method, cells)})
        if STRATUM in own:
            cells = with_columns(cells, {STRATUM: _with_new_strata(method, cells, context)})
        for key, column in own.items():
            stored[column][chosen] = column_of(cells, key)[cell_of_row]
        people = totals(cells) if method.options.subgroup else tables[WHOLE_STUDY, PEOPLE]
        parts: Parts = {
            PEOPLE: people,
            **({} if name in unestimated else method.site(cells, context)),
        }
        if (sets := method.sets(cells)) is not None:
            parts[SETS] = with_columns(sets, {"look": np.full(len(sets), look)})
        if describe:
            parts |= describe_adjustment(method, cells)
        tables |= {(name, part): _plain(table) for part, table in parts.items()}
    return SiteWork(tables, kinds, stored)


def _with_days_at_risk(study: Study, columns: dict[str, Column]) -> dict[str, Column]:
    """Days from entry -> days at risk. So to the methods the first day at risk is day 1, whatever `first_day` is."""
    shift = study.follow_up.days_not_at_risk
    moved = (
        {DAYS: columns[DAYS] - shift * columns["n"], "time": columns["time"] - shift}
        if shift
        else {}
    )
    if SEEN in columns:
        moved[SEEN] = np.maximum(columns[SEEN] - shift, 0)
    return columns | moved


def cell_order(study: Study, columns: Mapping[str, Column]) -> np.ndarray:
    """The order of rows in which `summarize_site` need not copy or sort those that are each a cell of their own."""
    return groups(
        [columns[key] for key in ("entry_look", *study.covariates)], len(columns["event"])
    )[0].argsort()


def cohort_tables(site: str, tables: dict[str, pd.DataFrame]) -> Tables:
    """The site's rows of tables that cover several sites, such as attrition."""
    own = {
        part: table[table["site"] == site].drop(columns="site") for part, table in tables.items()
    }
    return {(WHOLE_STUDY, part): table.reset_index(drop=True) for part, table in own.items()}


def with_earlier_sets(tables: Tables, previous: Summary | None) -> Tables:
    """A packet repeats the site's earlier sets, so that a center which missed a packet misses no set."""
    earlier = (
        {key: table for key, table in current_summary(previous).tables.items() if key[1] == SETS}
        if previous
        else {}
    )
    return tables | {
        key: pd.concat([old, tables.get(key)], ignore_index=True) for key, old in earlier.items()
    }


def _kind(name: str, values: Column, site: str) -> str:
    if values.dtype.kind == "f":
        return "flag" if ((values == 0) | (values == 1) | np.isnan(values)).all() else "continuous"
    if (levels := len(groups([values], len(values))[1])) > limits.LEVELS:
        raise InputError(
            f"Covariate {name} has {levels} levels at site {site}, and the limit is {limits.LEVELS}. "
            "If it is a number, some of its values are not; otherwise group its levels."
        )
    return "category"


def _common_keys(study: Study) -> list[str]:
    return [
        "entry_look",
        *study.covariates,
        "exposed",
        "event",
        *(["time"] if study.time_to_event else []),
    ]


def _in_subgroup(rows: pd.DataFrame, subgroup: dict[str, list[str]]) -> np.ndarray:
    chosen = np.ones(len(rows), dtype=bool)
    for name, levels in subgroup.items():
        values = rows[name]
        if values.dtype.kind == "f":
            labels = {value: number_text(value) for value in values.dropna().unique()}
            values = values.map(labels).fillna(MISSING_LEVEL)
        chosen &= values.isin(levels).to_numpy()
    return chosen


def _own_cells(
    method: Method[Any], rows: pd.DataFrame, stored: dict[str, str]
) -> tuple[pd.DataFrame, np.ndarray]:
    """Cells by what this analysis needs alone, so that no analysis's numbers depend on which others there are.

    `stored` names its columns of STRATUM and LOGIT.
    """
    optional = {
        ENTRY_DAY: method.keeps_scores,
        ELAPSED: method.needs_history,
        TIEBREAK: method.needs_people,
    }
    keys = [
        *_common_keys(method.study),
        ENTRY_WEEK,
        *(key for key, needed in optional.items() if needed),
    ]
    given = columns_of(rows)
    columns = {key: given[key] for key in keys} | {
        key: given[column] for key, column in stored.items()
    }
    if STRATUM in stored:
        # To an analysis that has not met them, people are new, whatever earlier looks saw of them.
        met = columns[STRATUM] != UNASSIGNED
        columns |= {key: given[key] * met for key in ("counted", SEEN) if key in given}
    cells, ids = merged(
        columns, {key: given[key].astype(np.int64, copy=False) for key in ("n", DAYS)}
    )
    return frame_of(cells), ids


def _historical_cells(
    method: Method[Any], historical: dict[Period, pd.DataFrame]
) -> pd.DataFrame | None:
    if method.historical_period is None:
        return None
    rows = frame_of(
        _with_days_at_risk(method.study, columns_of(historical[method.historical_period]))
    )
    keys = [key for key in _common_keys(method.study) if key != "entry_look"]
    return _plain(collapse(rows[_in_subgroup(rows, method.options.subgroup)], keys, ["n", DAYS]))


def _with_new_logits(method: Method[Any], cells: pd.DataFrame) -> np.ndarray:
    stored = column_of(cells, LOGIT)
    unscored = np.isnan(stored)
    return (
        np.where(unscored, tilt_logits(cells, method.covariates), stored)
        if unscored.any()
        else stored
    )


def _with_new_strata(method: Method[Any], cells: pd.DataFrame, look: SiteLook) -> np.ndarray:
    stored = column_of(cells, STRATUM)
    if not (stored == UNASSIGNED).any():
        return stored
    made = method.assign(cells, look)
    return np.where(
        stored != UNASSIGNED,
        stored,
        np.where(made < 0, made, look.number * _STRATA_PER_LOOK + made),
    )


def _plain(table: pd.DataFrame) -> pd.DataFrame:
    """The table as it comes back out of a packet."""
    columns = columns_of(table)
    text = {
        name: np.asarray(values, object)
        for name, values in columns.items()
        if isinstance(values, pd.Categorical)
    }
    return frame_of(columns | text) if text else table
