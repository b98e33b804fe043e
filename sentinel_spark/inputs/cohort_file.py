"""Ready-made cohorts, from a file or a frame, checked and put in one layout. No Spark."""

import logging
from collections import Counter
from difflib import get_close_matches
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from sentinel_spark.errors import InputError
from sentinel_spark.inputs import values
from sentinel_spark.inputs.cohort_formats import content_hash, read_frame
from sentinel_spark.inputs.locations import shown
from sentinel_spark.inputs.values import ColumnFault, Distinct, level_key
from sentinel_spark.study import limits
from sentinel_spark.study.columns import Drawn
from sentinel_spark.study.covariates import COHORT_COLUMNS, MISSING_LEVEL
from sentinel_spark.study.data import Site
from sentinel_spark.study.model import Labels, Study
from sentinel_spark.study.names import BLANKS, header_key

log = logging.getLogger(__name__)

REINTERPRETED = "reinterpreted"
"""The key in a prepared frame's `attrs` of (site, note, rows) for each way in which rows were not taken as written."""
NO_SITE_COLUMN = "Rows of a file without a site column (taken as one site)"
ONLY_SITE = "all"
"""The site of a file that has no `site` column, unless the study names one."""


def read_cohort(study: Study, sites: list[str] | None = None) -> pd.DataFrame:
    """Every row of the files that hold these sites (default: all), in the layout of `prepare_cohort`."""
    frames, faults = [], []
    for path, owners in _files(study, sites).items():
        source = study.data.site(owners[0]) if owners else study.data
        try:
            frame, decimal_comma = read_frame(
                path, list(_headers(study, source).values()), source.encoding
            )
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
    """A new frame of site, person_id, entry_date, exposed, event, follow_up_days and the covariates.

    A covariate is float64 (NaN where missing) or text (None where missing). Rows keep their order, and floats
    may share the given frame's memory.
    """
    if not isinstance(frame, pd.DataFrame):
        raise InputError(f"{source} must be a pandas DataFrame, not {type(frame).__name__}")
    return _prepare(study, frame, source, study.data, study.site_names, decimal_comma=False)


def cohort_inputs(study: Study, sites: list[str] | None = None) -> dict[str, str]:
    """A hash of each file's content: under "cohort" for the one `path`, or else under each site's name."""
    versions: dict[str, str] = {}
    for path, owners in _files(study, sites).items():
        names = (
            ["cohort"]
            if study.data.path
            else [site for site in owners if sites is None or site in sites]
        )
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
    columns, faults = {}, []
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
    columns, faults = _find_columns(
        frame, headers, {"person_id"} if len(roster) > 1 else {"person_id", "site"}
    )
    clean: dict[str, Any] = {}
    noted: dict[str, np.ndarray] = {}
    if "site" not in columns:
        clean["site"] = np.full(len(frame), roster[0] if roster else ONLY_SITE, dtype=object)
        noted[NO_SITE_COLUMN] = np.full(len(frame), not roster)
    # A frame that has been prepared once already has our values, whatever the study's labels and translations are.
    is_prepared = REINTERPRETED in frame.attrs
    mapped = _mapped(study, source)
    for name, column in columns.items():
        try:
            if mapped[name].values and not is_prepared:
                column, noted[f"Rows whose {name} was translated"] = values.translated(
                    column, mapped[name].values
                )
            if name == "site":
                clean[name], noted[_respelled(name)] = _sites(column, roster)
            elif name == "person_id":
                clean[name] = _given_ids(column)
            elif name == "entry_date":
                clean[name] = values.dates(column, source.date_order)
            elif name == "follow_up_days":
                clean[name], notes = _whole_days(study, column, clean.get("event"), decimal_comma)
                noted |= notes
            elif name in COHORT_COLUMNS:
                is_ours = (is_prepared and column.dtype == np.int64) or mapped[name].values
                labels = Labels() if is_ours else study.labels
                clean[name] = _flags(name, column, labels, decimal_comma)
            else:
                clean[name], noted[_respelled(name)] = _covariate(
                    study, name, column, decimal_comma
                )
        except ColumnFault as fault:
            faults.append(f"column `{headers[name]}`: {fault}")
        except TypeError:
            faults.append(
                f"column `{headers[name]}`: each cell must hold one value, not a list or a mapping"
            )
    if faults := faults or _row_faults(study, clean):
        raise InputError("\n".join(f"{label}: {fault}" for fault in faults))
    if "person_id" not in clean:
        clean["person_id"] = _made_ids(clean, sorted(study.covariates))
    prepared = pd.DataFrame({name: clean[name] for name in headers}, copy=False)
    prepared.attrs[REINTERPRETED] = _by_site(clean["site"], noted)
    return prepared


def _flags(name: str, column: pd.Series, labels: Labels, decimal_comma: bool) -> np.ndarray:
    if name == "exposed":
        named = labels.exposed, labels.comparator
        return values.flags(
            column, named, "`labels.exposed` and `labels.comparator`", decimal_comma
        )
    event = labels.event or labels.outcome, labels.no_event
    return values.flags(column, event, "`labels.event` and `labels.no_event`", decimal_comma)


def _whole_days(
    study: Study, column: pd.Series, event: np.ndarray | None, decimal_comma: bool
) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """The days of follow-up, and the rows that each note is about. `event` is None if that column is at fault."""
    days = values.days(column, limits.DAYS, decimal_comma)
    blank = np.isnan(days)
    if window := study.follow_up.window:
        if event is not None and (undated := blank & (event == 1)).any():
            raise ColumnFault(
                f"values are missing for people with an event; give its day, or {window[1]}",
                undated,
            )
        days = np.where(blank, window[1], days)
    elif blank.any():
        raise ColumnFault("values are missing", blank)
    whole = np.ceil(days)
    return whole.astype(np.int64), {
        "Rows without an event whose follow_up_days is blank (taken as the whole risk window)": blank,
        "Rows whose follow_up_days has a fraction (rounded up to the day in progress)": whole
        != days,
    }


def _respelled(column: str) -> str:
    return f"Rows of the file whose {column} differed in letter case or spaces (merged)"


def _by_site(sites: np.ndarray, flagged: dict[str, np.ndarray]) -> list[tuple[str, str, int]]:
    return [
        (site, note, count)
        for note, rows in flagged.items()
        for site, count in Counter(sites[rows]).items()
    ]


def _sites(column: pd.Series, roster: list[str]) -> tuple[np.ndarray, np.ndarray]:
    distinct = Distinct.of(column, missing=("",))
    distinct.refuse([text is None for text in distinct.texts], "values are missing")
    known = {level_key(name) for name in roster}
    if roster:
        unlisted = [text is not None and level_key(text) not in known for text in distinct.texts]
        distinct.refuse(
            unlisted,
            f"holds a site other than the study's {', '.join(roster)}; list it in `data.sites`",
        )
    elif len({level_key(text) for text in distinct.texts if text}) > limits.SITES:
        raise ColumnFault(f"has more than the limit of {limits.SITES} sites")
    return values.categories(distinct, roster)


def _given_ids(column: pd.Series) -> np.ndarray:
    if isinstance(column.dtype, np.dtype) and column.dtype.kind in "iu":
        return pa.array(column).cast(pa.large_string()).to_numpy(zero_copy_only=False)
    if column.dtype == object and pd.api.types.infer_dtype(column, skipna=False) == "string":
        # Ids are all distinct, so cleaning each distinct value in Python would be slow.
        ids = pa.array(column, pa.large_string())
        if pc.all(
            pc.and_(pc.equal(ids, pc.utf8_trim(ids, BLANKS + '"')), pc.not_equal(ids, ""))
        ).as_py():
            return column.to_numpy(copy=True)
    if column.dtype.kind == "f" and (column.abs() >= 2**53).any():
        raise ColumnFault("ids this long lose digits as numbers; store them as text")
    distinct = Distinct.of(column, missing=("",))
    distinct.refuse([text is None for text in distinct.texts], "values are missing")
    return distinct.spread(distinct.texts, object)


def _subgroup_levels(study: Study, name: str) -> list[str]:
    return [
        level for analysis in study.analyses.values() for level in analysis.subgroup.get(name, [])
    ]


def _covariate(
    study: Study, name: str, column: pd.Series, decimal_comma: bool
) -> tuple[np.ndarray, np.ndarray]:
    covariate = study.covariates[name]
    levels = [level for level in _subgroup_levels(study, name) if level != MISSING_LEVEL]
    numbers = (
        None
        if covariate.categorical
        else values.numbers_or_none(column, decimal_comma, bool(covariate.cuts))
    )
    if numbers is not None:
        if levels and not covariate.cuts and not np.isin(numbers[~np.isnan(numbers)], (0, 1)).all():
            raise ColumnFault(
                "is a linear number, so it has no subgroups; give it `cuts` or `categorical: true`"
            )
        return numbers, np.zeros(len(numbers), dtype=bool)
    distinct = Distinct.of(column)
    if len({level_key(text) for text in distinct.texts if text}) > limits.LEVELS:
        # So many levels are most likely a number with a few stray values, which this names.
        values.numbers_or_none(column, decimal_comma, required=False)
        raise ColumnFault(f"has more than the limit of {limits.LEVELS} categories; group them")
    return values.categories(distinct, levels)


def events_outside_window(study: Study, event: np.ndarray, days: np.ndarray) -> np.ndarray:
    first, last = study.follow_up.window or (-np.inf, np.inf)
    return (event == 1) & ((days < first) | (days > last))


def events_before_first_day(study: Study, event: np.ndarray, days: np.ndarray) -> np.ndarray:
    return (event == 1) & (days < study.follow_up.first_day) & study.time_to_event


def _row_faults(study: Study, clean: dict[str, np.ndarray]) -> list[str]:
    faults = []
    if "person_id" in clean and len(set(clean["person_id"].tolist())) < len(clean["person_id"]):
        repeated = (
            pd.DataFrame({"site": clean["site"], "id": clean["person_id"]}).duplicated().to_numpy()
        )
        if repeated.any():
            faults.append(
                ColumnFault(
                    "a `person_id` is repeated within its site; a person enters once", repeated
                )
            )
    if window := study.follow_up.window:
        outside = events_outside_window(study, clean["event"], clean["follow_up_days"])
        # Most likely `follow_up_days` is not the event's day. Taken at its word, the file would lose every event.
        if outside.any() and outside.sum() == clean["event"].sum():
            what = (
                f"every event's `follow_up_days` lies outside the risk window {list(window)}. For an event in the "
                f"window give its day (or {window[1]}); for one outside it set `event` to 0"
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


def _hashed(column: np.ndarray) -> np.ndarray:
    """Blind to what a refresh can change without changing the person: letter case, or the type of an empty column."""
    places, distinct = pd.factorize(column)
    if column.dtype == object:
        distinct = np.array([level_key(text) for text in distinct], dtype=object)
    return np.append(pd.util.hash_array(distinct), np.uint64(0))[places]


def _made_ids(clean: dict[str, np.ndarray], covariates: list[str]) -> np.ndarray:
    """Ids from what is known at entry, so that they depend on neither row order nor later follow-up."""
    at_entry = pd.DataFrame(
        {name: _hashed(clean[name]) for name in ("site", "entry_date", "exposed", *covariates)},
        copy=False,
    )
    hashes = pd.util.hash_pandas_object(at_entry, index=False).to_numpy()
    order = np.lexsort((clean["follow_up_days"], -clean["event"], hashes))
    distinct, first, group = np.unique(hashes[order], return_index=True, return_inverse=True)
    running = np.arange(len(order)) - first[group]
    stems = np.array([f"{value:016x}-" for value in distinct.tolist()], dtype=object)
    numbers = np.array(
        [str(number + 1) for number in range(running.max(initial=0) + 1)], dtype=object
    )
    ids = np.empty(len(order), dtype=object)
    ids[order] = stems[group] + numbers[running]
    return ids


def _stack(study: Study, frames: list[pd.DataFrame]) -> pd.DataFrame:
    """Several sites' files as one frame, in which each covariate has one type and one spelling of each category."""
    if not frames:
        return prepare_cohort(
            study, pd.DataFrame(columns=list(_headers(study, study.data).values()))
        )
    noted = [entry for frame in frames for entry in frame.attrs[REINTERPRETED]]
    stacked = pd.DataFrame(
        {name: np.concatenate([frame[name] for frame in frames]) for name in frames[0]}
    )
    for name in study.covariates:
        if stacked[name].dtype != object:
            continue
        if numeric := [
            f["site"].iloc[0] for f in frames if f[name].dtype != object and f[name].notna().any()
        ]:
            raise InputError(
                f"the covariate `{name}` is a number at site {numeric[0]} and text at another; "
                "code it the same way at every site"
            )
        stacked[name], rows = values.categories(
            Distinct.of(stacked[name]), _subgroup_levels(study, name)
        )
        noted += _by_site(stacked["site"].to_numpy(), {_respelled(name): rows})
    stacked.attrs[REINTERPRETED] = noted
    return stacked
