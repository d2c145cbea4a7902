"""Give a column a type only if every cell of it is understood. Otherwise it stays text."""

import re
from typing import Any

import numpy as np
import pandas as pd

from htcontrol.arguments import listing
from htcontrol.errors import Note
from htcontrol.io.cells import MISSING, TRUTH, Merged, is_figure, tidy
from htcontrol.io.labels import DOSE_LIKE, NAMES_A_GROUP
from htcontrol.io.spellings import Spellings

_IDENTIFIER = re.compile(r"study|experiment|assay|\bid\b|_id|\blab\b|litter$|animal$|patient$|site")


def _unmerged(name: str, cell: Any) -> Any:
    """A label that is merged down holds for each of its rows. A count does not."""
    if not isinstance(cell, Merged):
        return tidy(cell)
    label = (
        NAMES_A_GROUP.search(name) or _IDENTIFIER.search(name) or not is_figure(tidy(cell.value))
    )
    return tidy(cell.value) if label else f"#MERGED in cell {cell.place}"


def _numbers(name: str, values: list[Any], decimal: str | None, delimiter: str) -> Spellings | None:
    dosed = bool(DOSE_LIKE.search(name))
    found = Spellings(name, values, dosed, decimal, delimiter)
    known = {value: number for value, number in found.numbers.items() if number == number}
    if found.doubts or not (known or set(values) <= {""}):
        return None
    if not dosed:
        # As numbers, the labels 1.1 and 1.10, or 01 and 1, or two long ids, would be one.
        digits = {found.figures[v].digits if v in found.figures else v for v in known}
        if _IDENTIFIER.search(name) and len(set(known.values())) < len(digits):
            return None
    return found


def _labels(name: str, values: list[Any], notes: list[Note]) -> list[Any]:
    """Return booleans if every cell is one; else the text, in one spelling of each label."""
    keys = [value.casefold() if isinstance(value, str) else value for value in values]
    if all(key in TRUTH or key in MISSING or isinstance(key, bool) for key in keys):
        return [np.nan if key in MISSING else TRUTH.get(key, key) for key in keys]
    first: dict[Any, Any] = {}
    pairs = list(zip(keys, values, strict=True))
    labels = [np.nan if key in MISSING else first.setdefault(key, value) for key, value in pairs]
    if marks := [value for key, value in pairs if key in MISSING and key]:
        notes.append(Note(f"In {name!r}, {listing(marks)} was read as missing."))
    if changed := [value for key, value in pairs if first.get(key, value) != value]:
        notes.append(Note(f"In {name!r}, {listing(changed)} took the case of an earlier label."))
    return labels


def _whole(column: pd.Series) -> pd.Series:
    whole = (
        column.dtype == float and (column.abs() < 2**53).all() and (column == column.round()).all()
    )
    return column.astype(np.int64) if whole else column


def clean_columns(
    frame: pd.DataFrame, decimal: str | None, delimiter: str, notes: list[Note]
) -> pd.DataFrame:
    """Convert the columns of text. Those that the file had typed keep their type."""
    cleaned = {}
    for name, column in frame.items():
        if column.dtype.kind not in "biufmM" and not isinstance(column.dtype, pd.CategoricalDtype):
            try:
                codes, cells = pd.factorize(column.astype(object))
            except TypeError:  # lists or records, which no formula can use
                cleaned[name] = column
                continue
            values = [_unmerged(name, cell) for cell in cells]
            found, typed = (
                _numbers(name, values, decimal, delimiter),
                np.full(len(values) + 1, np.nan, object),
            )
            notes += found.notes if found else []
            typed[:-1] = (
                [found.numbers[v] for v in values] if found else _labels(name, values, notes)
            )
            column = pd.Series(typed[codes], column.index, dtype=object).infer_objects()
        cleaned[name] = _whole(column)
    return pd.DataFrame(cleaned)
