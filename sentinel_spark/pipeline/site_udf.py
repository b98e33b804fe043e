"""People -> cells -> one call of `site_work` for each site, in a pandas UDF."""

import json
from collections import defaultdict
from collections.abc import Callable, Iterator
from datetime import date

import numpy as np
import pandas as pd
import pyarrow as pa
from pandas.api.types import union_categoricals
from pyspark.sql import Column as SparkColumn
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from sentinel_spark.engine.arrow import deserialized, serialized
from sentinel_spark.engine.maps import map_groups
from sentinel_spark.errors import InputError
from sentinel_spark.inputs.picking import union
from sentinel_spark.look.columns import score_columns, stored_columns, stratum_columns
from sentinel_spark.look.site import SiteWork, site_work
from sentinel_spark.methods.base import Period
from sentinel_spark.pipeline.people import CELL, key_columns
from sentinel_spark.stats.cells import DAYS, UNASSIGNED
from sentinel_spark.stats.frames import Column
from sentinel_spark.study.model import Study

_COHORT = "_cohort"
"""0 for the look's own people, and from 1 for each historical period's."""
_MESSAGE = "_message"
"""JSON that says what its row holds: a table of the summary, the covariates' kinds or a refusal."""
_TABLE = "_table"


def site_outputs(
    study: Study,
    look: int,
    previous_cutoffs: dict[str, date | None],
    people: DataFrame,
    historical: dict[Period, DataFrame],
) -> DataFrame:
    """For each site a row for each message, and one for each cell with its `stored_columns`."""
    periods = list(historical)
    cohorts = [people, *historical.values()]
    keys = key_columns(study)
    cells = union(_cells(cohort, list(keys), place) for place, cohort in enumerate(cohorts))
    types = {"site": "string", CELL: "long", _MESSAGE: "string", _TABLE: "binary"}
    types |= {_output(column): "long" for column in stored_columns(study)}
    types |= {_output(column): "double" for column in score_columns(study).values()}

    def summarize(pieces: Iterator[pd.DataFrame]) -> pd.DataFrame:
        given = {keys.get(name, name): values for name, values in _gathered(pieces).items()}
        site = given.pop("site")[0]
        cohort = given.pop(_COHORT)
        earlier = {
            period: {name: values[cohort == place] for name, values in given.items()}
            for place, period in enumerate(periods, 1)
        }
        if periods:
            for name in given:  # One at a time, so that the cells are never in memory twice.
                given[name] = given[name][cohort == 0]
        cell = given.pop(CELL)
        if not pd.Index(cell).is_unique:
            raise RuntimeError("Two cells share a 64-bit hash.")
        if not len(cell):
            return _rows(site, list(types), [], {})
        try:
            work = site_work(study, site, look, previous_cutoffs[site], given, earlier)
        except InputError as error:
            return _rows(site, list(types), [({"refusal": str(error)}, None)], {})
        stored = {_output(column): values for column, values in work.stored.items()}
        return _rows(site, list(types), _messages(work), {CELL: cell, **stored})

    schema = ", ".join(f"{name} {kind}" for name, kind in types.items())
    # Twice as many partitions as sites, so that few sites wait for one another.
    return map_groups(cells, "site", summarize, schema, partitions=2 * len(previous_cutoffs))


def _cells(people: DataFrame, keys: list[str], cohort: int) -> DataFrame:
    totals = [F.count("*").alias("n"), F.sum("follow_up_days").alias(DAYS)]
    return people.groupBy("site", CELL, *keys).agg(*totals).withColumn(_COHORT, F.lit(cohort))


def _output(column: str) -> str:
    """The name under which a stored column comes back, which no covariate can have."""
    return "_" + column.replace(" ", "_")


def _gathered(pieces: Iterator[pd.DataFrame]) -> dict[str, Column]:
    """Whole columns, grown a piece at a time. Text becomes categories, in order of their names."""
    numbers: dict[str, bytearray] = defaultdict(bytearray)
    texts: dict[str, list[pd.Categorical]] = defaultdict(list)
    types = {}
    for piece in pieces:
        for name, values in piece.items():
            if values.dtype.kind in "if":
                types[name] = np.float64 if values.dtype.kind == "f" else np.int64
                numbers[name] += values.to_numpy(types[name]).tobytes()
            else:
                texts[name].append(pd.Categorical(values))
    columns = {name: np.frombuffer(content, types[name]) for name, content in numbers.items()}
    return columns | {
        name: union_categoricals(chunks, sort_categories=True) for name, chunks in texts.items()
    }


_Message = tuple[dict[str, object], bytes | None]


def _messages(work: SiteWork) -> list[_Message]:
    messages: list[_Message] = [({"covariates": work.covariates}, None)]
    for (analysis, part), table in work.tables.items():
        content = serialized(pa.Table.from_pandas(table, preserve_index=False))
        messages.append(({"analysis": analysis, "part": part}, content))
    return messages


def _rows(
    site: str, names: list[str], messages: list[_Message], by_cell: dict[str, np.ndarray]
) -> pd.DataFrame:
    """The messages and then the cells. A message has 0 for each number, as pandas has no null."""
    no_cells = np.zeros(0, dtype=np.int64)
    blank = [None] * len(by_cell.get(CELL, no_cells))
    columns = {
        "site": [site] * (len(messages) + len(blank)),
        _MESSAGE: [json.dumps(message) for message, _ in messages] + blank,
        _TABLE: [content for _, content in messages] + blank,
    }
    texts = {name: pd.Series(values, dtype=object) for name, values in columns.items()}
    numbers = {
        name: np.r_[np.zeros(len(messages), dtype=np.int64), by_cell.get(name, no_cells)]
        for name in names
        if name not in texts
    }
    return pd.DataFrame(texts | numbers)[names]


def collect_work(outputs: DataFrame) -> dict[str, SiteWork]:
    """Each site's tables and kinds of covariate. Raises the first site's refusal, if any."""
    rows = outputs.where(F.col(_MESSAGE).isNotNull()).select("site", _MESSAGE, _TABLE).collect()
    works: dict[str, SiteWork] = {}
    for site, text, content in sorted(rows, key=lambda row: row[:2]):
        message = json.loads(text)
        work = works.setdefault(site, SiteWork({}, {}, {}))
        if "refusal" in message:
            raise InputError(message["refusal"])
        if content is None:
            work.covariates.update(message["covariates"])
        else:
            work.tables[message["analysis"], message["part"]] = deserialized(content).to_pandas()
    return works


def with_stored(study: Study, people: DataFrame, outputs: DataFrame) -> DataFrame:
    """Give each person what is to be stored of their cell, in the columns of `cohort`."""
    strata = _by_analysis(stratum_columns(study), lambda _, stratum: stratum != UNASSIGNED)
    # A NaN from pandas arrives as null from Spark, and as itself from Sail.
    logits = _by_analysis(
        score_columns(study), lambda _, logit: logit.isNotNull() & ~F.isnan(logit)
    )
    by_cell = outputs.where(F.col(_MESSAGE).isNull()).drop(_MESSAGE, _TABLE)
    columns = {
        "entry_look": F.col(_output("entry_look")),
        "counted": F.col(_output("counted")) == 1,
        "strata": strata,
        "_logits": logits,
    }
    return people.join(by_cell, ["site", CELL], "inner").withColumns(columns)


def _by_analysis(
    columns: dict[str, str], is_given: Callable[[SparkColumn, SparkColumn], SparkColumn]
) -> SparkColumn:
    if not columns:
        return F.lit(None)
    pairs = [(F.lit(name), F.col(_output(column))) for name, column in columns.items()]
    return F.map_filter(F.create_map(*(part for pair in pairs for part in pair)), is_given)
