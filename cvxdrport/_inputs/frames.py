"""Polars and Arrow tables as pandas objects, so that their labels are not lost.

Neither library is imported here. Their tables have no index, so a column of text or dates takes
its place.
"""

from typing import Any


def is_foreign(value: Any) -> bool:
    """Whether `value` is a table from Polars or Arrow."""
    kind = type(value)
    library = kind.__module__.partition(".")[0]
    return library in ("polars", "pyarrow") and kind.__name__ in ("DataFrame", "LazyFrame", "Table")


def as_pandas(value: Any) -> Any:
    """A foreign table as a DataFrame with the same columns, and anything else as it is.

    A table that was made from an array without names becomes an array again.
    """
    if not is_foreign(value):
        return value
    if type(value).__name__ == "Table":
        return value.to_pandas(date_as_object=False)
    import pandas as pd

    table = value.collect() if hasattr(value, "collect") else value
    if table.columns == [f"column_{j}" for j in range(table.width)]:
        return table.to_numpy()
    # Polars' own conversion needs pyarrow.
    columns = {}
    for column in table.get_columns():
        values = pd.Series(column.to_numpy())
        if zone := getattr(column.dtype, "time_zone", None):
            values = values.dt.tz_localize("UTC").dt.tz_convert(zone)
        columns[column.name] = values
    return pd.DataFrame(columns)


def as_matrix(value: Any, square: bool = False) -> Any:
    """A foreign table as a DataFrame whose rows are labelled by its column of text or dates.

    Without such a column, the rows of a `square` table have the names of its columns.
    """
    if not is_foreign(value) or not hasattr(frame := as_pandas(value), "columns"):
        return as_pandas(value)
    others = [name for name, dtype in frame.dtypes.items() if dtype.kind not in "fiub"]
    if others:
        return frame.set_index(others[0])
    return frame.set_axis(frame.columns) if square and len(frame) == frame.shape[1] else frame


def as_vector(value: Any) -> Any:
    """A foreign table of one row, or of labels and one column of numbers, as a Series."""
    if not is_foreign(value):
        return value
    frame = as_matrix(value)
    if not hasattr(frame, "columns"):
        return frame.ravel() if 1 in frame.shape else frame
    has_labels = frame.index.name is not None
    if frame.shape[1] == 1 and (has_labels or len(frame) > 1):
        return frame.iloc[:, 0] if has_labels else frame.iloc[:, 0].to_numpy()
    return frame.iloc[0] if len(frame) == 1 else frame
