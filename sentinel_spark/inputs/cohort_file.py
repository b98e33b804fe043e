"""Ready-made cohorts, from a file or a frame, checked and put in one layout. No Spark."""

import logging
from collections import Counter
from difflib import get_close_matches

import numpy as np
import pandas as pd

from sentinel_spark.errors import InputError
from sentinel_spark.inputs import cohort_columns, values
from sentinel_spark.inputs.cohort_formats import content_hash, read_frame
from sentinel_spark.inputs.locations import shown
from sentinel_spark.inputs.values import ColumnFault, Distinct
from sentinel_spark.study.columns import Drawn
from sentinel_spark.study.covariates import COHORT_COLUMNS
from sentinel_spark.study.data import Site
from sentinel_spark.study.model import Labels, Study
from sentinel_spark.study.names import header_key

log = logging.getLogger(__name__)

REINTERPRETED = "reinterpreted"
"""The key in a prepared frame's `attrs` of (site, note, rows), for rows not taken as written."""
NO_SITE_COLUMN = "Rows of a file without a site column (taken as one site)"
ONLY_SITE = "all"
"""The site of a file that has no `site` column, unless the study names one."""


def read_cohort(study: Study, sites: list[str] | None = None) -> pd.DataFrame:
    """Every row of the files that hold these sites (default: all), as `prepare_cohort` gives it."""
    frames = []
    faults = []
    for path, owners in _files(study, sites).items():
        source = study.data.site(owners[0]) if owners else study.data
        wanted = list(_headers(study, source).values())
        try:
            frame, decimal_comma = read_frame(path, wanted, source.encoding)
        except InputError as error:
            faults.append(f"{shown(path)}: {error}")
            continue
        try:
            frames.append(_prepare(study, frame, shown(path), source, owners, decimal_comma))
        except InputError as error:
            faults.append(str(error))
    if faults:
        raise InputError("\n".join(faults))
    return frames[0] if len(frames) == 1 else _stack(study, frames)


def prepare_cohort(
    study: Study, frame: pd.DataFrame, source: str = "the cohort frame"
) -> pd.DataFrame:
    """A new frame of site, person_id, entry_date, exposed, event, follow_up_days and covariates.

    A covariate is float64 (NaN where missing) or text (None where missing). Rows keep their order,
    and floats may share the given frame's memory.
    """
    if not isinstance(frame, pd.DataFrame):
        raise InputError(f"{source} must be a pandas DataFrame, not {type(frame).__name__}")
    return _prepare(study, frame, source, study.data, study.site_names, decimal_comma=False)


def cohort_inputs(study: Study, sites: list[str] | None = None) -> dict[str, str]:
    """A hash of each file's content: under "cohort" for the one `path`, or else under each site."""
    versions: dict[str, str] = {}
    for path, owners in _files(study, sites).items():
        if study.data.path:
            names = ["cohort"]
        else:
            names = [site for site in owners if sites is None or site in sites]
        try:
            versions |= dict.fromkeys(names, content_hash(path))
        except InputError as error:
            raise InputError(f"{shown(path)}: {error}") from None
    return versions


def _files(study: Study, sites: list[str] | None) -> dict[str, list[str]]:
    """Each file that is needed -> all the sites that the study expects in it."""
    data = study.data
    if data.model != "cohort":
        raise InputError(
            f"this study's data are {data.model.upper()} claims, not a cohort file; run it on Spark"
        )
    study.require_sites(sites or [])
    if data.path:
        return {data.path: study.site_names}
    paths = {name: path for name in study.site_names if (path := data.sites[name].path)}
    if not paths:
        raise InputError(
            "the study names no cohort file; set `data.path`, or pass a frame as `cohort`"
        )
    needed = dict.fromkeys(paths[name] for name in sorted(paths if sites is None else sites))
    return {path: [name for name in paths if paths[name] == path] for path in needed}


def _mapped(study: Study, source: Site) -> dict[str, Drawn]:
    """Where each column comes from, and which of its values are translated."""
    given = {ours.lower(): theirs for ours, theirs in (source.columns or {}).items()}
    targets = {name: given.get(name.lower(), name) for name in (*COHORT_COLUMNS, *study.covariates)}
    return {name: to if isinstance(to, Drawn) else Drawn((to,)) for name, to in targets.items()}


def _headers(study: Study, source: Site) -> dict[str, str]:
    return {
        name: drawn.names[0] if drawn.names else name
        for name, drawn in _mapped(study, source).items()
    }


def _find_columns(
    frame: pd.DataFrame, headers: dict[str, str], optional: set[str]
) -> tuple[dict[str, pd.Series], list[str]]:
    places: dict[str, list[int]] = {}
    for place, name in enumerate(frame.columns):
        places.setdefault(header_key(name), []).append(place)
    spare = places.keys() - {header_key(header) for header in headers.values()}
    columns = {}
    faults = []
    for name, header in headers.items():
        # A frame that has been prepared once already bears our names.
        prepared = places.get(name.lower(), []) if REINTERPRETED in frame.attrs else []
        found = prepared or places.get(header_key(header), [])
        if len(found) == 1:
            columns[name] = frame.iloc[:, found[0]]
        elif found:
            faults.append(f"two columns are named `{header}`")
        elif name not in optional or header != name:
            near = get_close_matches(header_key(header), spare, n=1)
            advice = f"if it is `{near[0]}`, map it" if near else "if it has another name, map it"
            faults.append(f"there is no column `{header}`; {advice} under `data.columns`")
    return columns, faults


def _prepare(
    study: Study,
    frame: pd.DataFrame,
    label: str,
    source: Site,
    roster: list[str],
    decimal_comma: bool,
) -> pd.DataFrame:
    headers = _headers(study, source)
    optional = {"person_id"} if len(roster) > 1 else {"person_id", "site"}
    columns, faults = _find_columns(frame, headers, optional)
    clean: dict[str, np.ndarray] = {}
    noted: dict[str, np.ndarray] = {}
    if "site" not in columns:
        clean["site"] = np.full(len(frame), roster[0] if roster else ONLY_SITE, dtype=object)
        noted[NO_SITE_COLUMN] = np.full(len(frame), not roster)
    # A frame that has been prepared once already has our values, whatever the study's labels and
    # translations are.
    is_prepared = REINTERPRETED in frame.attrs
    mapped = _mapped(study, source)
    for name, column in columns.items():
        table = mapped[name].values
        try:
            if table and not is_prepared:
                column, rows = values.translated(column, table)
                noted[f"Rows whose {name} was translated"] = rows
            if name == "site":
                clean[name], noted[_respelled(name)] = cohort_columns.sites(column, roster)
            elif name == "person_id":
                clean[name] = cohort_columns.given_ids(column)
            elif name == "entry_date":
                clean[name] = values.dates(column, source.date_order)
            elif name == "follow_up_days":
                event = clean.get("event")
                clean[name], notes = cohort_columns.whole_days(study, column, event, decimal_comma)
                noted |= notes
            elif name in COHORT_COLUMNS:
                is_ours = (is_prepared and column.dtype == np.int64) or table
                labels = Labels() if is_ours else study.labels
                clean[name] = cohort_columns.flags(name, column, labels, decimal_comma)
            else:
                clean[name], rows = cohort_columns.covariate(study, name, column, decimal_comma)
                noted[_respelled(name)] = rows
        except ColumnFault as fault:
            faults.append(f"column `{headers[name]}`: {fault}")
        except TypeError:
            faults.append(
                f"column `{headers[name]}`: each cell must hold one value, not a list or a mapping"
            )
    if faults := faults or _row_faults(study, clean):
        raise InputError("\n".join(f"{label}: {fault}" for fault in faults))
    if "person_id" not in clean:
        clean["person_id"] = cohort_columns.made_ids(clean, sorted(study.covariates))
    prepared = pd.DataFrame({name: clean[name] for name in headers}, copy=False)
    prepared.attrs[REINTERPRETED] = _by_site(clean["site"], noted)
    return prepared


def _respelled(column: str) -> str:
    return f"Rows of the file whose {column} differed in letter case or spaces (merged)"


def _by_site(sites: np.ndarray, flagged: dict[str, np.ndarray]) -> list[tuple[str, str, int]]:
    return [
        (site, note, count)
        for note, rows in flagged.items()
        for site, count in Counter(sites[rows]).items()
    ]


def events_outside_window(study: Study, event: np.ndarray, days: np.ndarray) -> np.ndarray:
    first, last = study.follow_up.window or (-np.inf, np.inf)
    return (event == 1) & ((days < first) | (days > last))


def events_before_first_day(study: Study, event: np.ndarray, days: np.ndarray) -> np.ndarray:
    return (event == 1) & (days < study.follow_up.first_day) & study.time_to_event


def _row_faults(study: Study, clean: dict[str, np.ndarray]) -> list[str]:
    faults = []
    if "person_id" in clean and len(set(clean["person_id"].tolist())) < len(clean["person_id"]):
        people = pd.DataFrame({"site": clean["site"], "id": clean["person_id"]})
        repeated = people.duplicated().to_numpy()
        if repeated.any():
            what = "a `person_id` is repeated within its site; a person enters once"
            faults.append(ColumnFault(what, repeated))
    if window := study.follow_up.window:
        outside = events_outside_window(study, clean["event"], clean["follow_up_days"])
        # Most likely `follow_up_days` is not the event's day.
        # Taken at its word, the file would lose every event.
        if outside.any() and outside.sum() == clean["event"].sum():
            what = (
                f"every event's `follow_up_days` lies outside the risk window {list(window)}. "
                f"For an event in the window give its day (or {window[1]}); "
                "for one outside it set `event` to 0"
            )
            faults.append(ColumnFault(what, outside))
        elif outside.any():
            log.warning(
                "Warning: %d events lie outside the risk window, and do not count as events.",
                outside.sum(),
            )
    if early := events_before_first_day(study, clean["event"], clean["follow_up_days"]).sum():
        log.warning(
            "Warning: %d of the %d events come before day %d, the first at risk, and do not count. "
            "See `follow_up.first_day`.",
            early,
            clean["event"].sum(),
            study.follow_up.first_day,
        )
    return [str(fault) for fault in faults]


def _stack(study: Study, frames: list[pd.DataFrame]) -> pd.DataFrame:
    """Several sites' files as one frame, with one type for a covariate and one spelling a level."""
    if not frames:
        headers = list(_headers(study, study.data).values())
        return prepare_cohort(study, pd.DataFrame(columns=headers))
    noted = [entry for frame in frames for entry in frame.attrs[REINTERPRETED]]
    stacked = pd.DataFrame(
        {name: np.concatenate([frame[name] for frame in frames]) for name in frames[0]}
    )
    for name in study.covariates:
        if stacked[name].dtype != object:
            continue
        for frame in frames:
            if frame[name].dtype != object and frame[name].notna().any():
                site = frame["site"].iloc[0]
                raise InputError(
                    f"the covariate `{name}` is a number at site {site} and text at another; "
                    "code it the same way at every site"
                )
        levels = cohort_columns.subgroup_levels(study, name)
        stacked[name], rows = values.categories(Distinct.of(stacked[name]), levels)
        noted += _by_site(stacked["site"].to_numpy(), {_respelled(name): rows})
    stacked.attrs[REINTERPRETED] = noted
    return stacked
