"""Columns beside the dose, in types that every patsy version reads."""

import datetime
import re
from typing import Any

import numpy as np
import pandas as pd

from htcontrol.errors import Note
from htcontrol.numerics.arrays import Array
from htcontrol.study.table import distinct

_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d(?:[T ]\d\d:\d\d(?::\d\d)?)?")


def gaps(column: pd.Series) -> Array:
    """Mark missing and blank entries."""
    return column.isna().to_numpy() if column.dtype.kind in "biuf" else distinct(column)[0] < 0


def _years(values: list[Any]) -> Array | None:
    """Return dates as years, such as 2019.5; None unless all are dates."""
    dates = [value.start_time if isinstance(value, pd.Period) else value for value in values]
    if not all(isinstance(d, datetime.date) or _ISO_DATE.fullmatch(str(d)) for d in dates):
        return None
    try:
        return 1970 + np.array([pd.Timestamp(date).timestamp() for date in dates]) / 31_556_952
    except ValueError:
        return None


def plain_column(column: pd.Series, notes: list[Note] | None = None) -> pd.Series:
    """Convert a complete column. A date becomes a number of years, and a duration of days."""
    column = column.reset_index(drop=True)
    if isinstance(column.dtype, pd.CategoricalDtype):
        return column.cat.remove_unused_categories()
    column = column.infer_objects()
    if column.dtype.kind == "m":
        return column.dt.total_seconds() / 86_400
    if column.dtype.kind in "biuf":
        return column.astype({"b": bool, "f": float}.get(column.dtype.kind, np.int64))
    codes, values = distinct(column)
    if values and (years := _years(values)) is not None:
        note = Note(f"The dates in {column.name!r} count as a number, in years.")
        if notes is not None and note not in notes:
            notes.append(note)
        return pd.Series(years[codes])
    return pd.Series(np.array(values, dtype=object)[codes], dtype=object)
