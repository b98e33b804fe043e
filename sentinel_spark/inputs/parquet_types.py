"""What pandas and Arrow put in a Parquet column that is not what it seems. No Spark."""

import pyarrow as pa

from sentinel_spark.errors import InputError


def value_type(column: pa.Field) -> pa.DataType:
    """The type of a column's values. Refuses those stored as integers that would pass for days."""
    kind = column.type.value_type if pa.types.is_dictionary(column.type) else column.type
    # An extension type is known by name only once pandas has registered it.
    stored_name = (column.metadata or {}).get(b"ARROW:extension:name")
    extension = getattr(kind, "extension_name", None) or stored_name
    if extension in ("pandas.period", b"pandas.period"):
        raise InputError(
            f"the column `{column.name}` holds pandas periods; save dates, "
            "with `.dt.to_timestamp()`"
        )
    if pa.types.is_duration(kind):
        raise InputError(
            f"the column `{column.name}` holds durations; save a number of days, with `.dt.days`"
        )
    return kind
