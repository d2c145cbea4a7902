"""Give each column its type: numbers in any local spelling, doses, flags or labels."""

import re
from typing import Any

import numpy as np
import pandas as pd

from htcontrol.errors import DataError, Note
from htcontrol.io import cells
from htcontrol.io.labels import DOSE_LIKE, SPREADSHEET_DATE

_IDENTIFIER = re.compile(r"study|experiment|assay|\bid\b|_id|\blab\b|litter$|animal$|patient$|site")
_OUTCOME = re.compile("tumou?rs|incid|affected")
_COUNT = re.compile("revertant|colon|count|tumou?r|animals|cells|events")
_AVERAGE = re.compile(r"mean|average|rate|per\b|/|%")
_OTHER_MARK = {".": ",", ",": "."}


class _Column:
    """A column's distinct values, with the figures that they spell."""

    def __init__(self, name: str, column: pd.Series) -> None:
        self.name, self.index = name, column.index
        codes, values = pd.factorize(column.astype(object))
        self.codes, self.values = codes, [cells.tidy(value) for value in values]
        self.typed = [v for v in self.values if type(v) in (int, float)]
        self.dosed = bool(DOSE_LIKE.search(name))
        found = {v: cells.read_figure(v) for v in self.values if isinstance(v, str)}
        self.figures = {
            text: f for text, f in found.items() if f is not None and self._admits(f.unit)
        }

    def _admits(self, unit: str) -> bool:
        """A percentage is left as text, so that 4% can never pass for 4 animals."""
        if not unit or _IDENTIFIER.search(self.name):
            return not unit or unit.startswith(("day", "w"))
        return self.dosed or cells.KNOWN_UNIT.fullmatch(unit) is not None

    def place(self, value: Any) -> str:
        """Name the first row that has a value."""
        first = np.argmax(self.codes == self.values.index(value))
        return f"Row {self.index[first]} has {str(value)!r} in {self.name!r}"

    def marks(self) -> set[str]:
        """Return the decimal marks that some cell proves."""
        return {mark for f in self.figures.values() if len(f.values) == 1 for mark in f.values}


def _value(column: _Column, text: str, marks: set[str], delimiter: str) -> float:
    """Read a figure such as 1,250, which is in doubt unless the file shows its decimal mark."""
    figure = column.figures[text]
    if len(set(figure.values.values())) == 1:
        return next(iter(figure.values.values()))
    if len(marks) == 1:
        return figure.values[next(iter(marks))]
    sign = figure.digits[-4]
    if delimiter == "," or (sign == "." and delimiter != ";"):
        return figure.values["."]
    if _groups_thousands(column):
        return figure.values[_OTHER_MARK[sign]]
    raise DataError(
        f"{column.place(text)}, which may be {figure.values['.']:g} or {figure.values[',']:g}. "
        'Say which sign marks decimals: decimal="." or decimal=",".'
    )


def _groups_thousands(column: _Column) -> bool:
    """A count is whole. And 1,234 beside 987, or 1,000 beside 0, does not have three decimals."""
    digits = [figure.digits for figure in column.figures.values()]
    plain = [int(text) for text in digits if text.isdigit()] + column.typed
    round_one = any(text.endswith("00") and not text.isdigit() for text in digits)
    counted = _COUNT.search(column.name) and not _AVERAGE.search(column.name)
    return bool(counted or (plain and (max(plain) >= 100 or round_one)))


def _check_dates(column: _Column) -> None:
    dates = [
        value for value in column.values if cells.is_date(value) and value not in column.figures
    ]
    if (
        dates
        and (_OUTCOME.search(column.name) or any(map(cells.is_incidence, column.values)))
        and "date" not in column.name
    ):
        raise DataError(f"{column.place(dates[0])}. {SPREADSHEET_DATE}")


def _check_units(column: _Column) -> None:
    units = {
        f.unit.removesuffix("s"): text
        for text, f in column.figures.items()
        if f.unit and any(f.values.values())
    }
    if len(units) > 1:
        first, second, *_ = units.values()
        raise DataError(
            f"{column.place(second)}, but another has {first!r}. Convert these mixed units to one."
        )


def _numbers(
    column: _Column, marks: set[str], delimiter: str, notes: list[Note]
) -> dict[Any, float]:
    """Return the number that each cell stands for; nothing if the column holds labels."""
    words = [v for v in column.values if isinstance(v, str) and v.lower() not in cells.MISSING]
    controls = [
        word for word in words if cells.CONTROL.fullmatch(word) and word not in column.figures
    ]
    others = len(words) - len(controls) - len([word for word in words if word in column.figures])
    if others > len(column.figures) + len(column.typed) or (
        others and not column.dosed and _IDENTIFIER.search(column.name)
    ):
        return {}
    _check_units(column)
    numbers = {text: _value(column, text, marks, delimiter) for text in column.figures}
    if _IDENTIFIER.search(column.name) and not column.dosed:
        # As numbers, the studies 1.1 and 1.10, or two long ids, would be one.
        return numbers if len(set(numbers.values())) == len(numbers) else {}
    if controls and (numbers or column.typed or column.dosed):
        numbers |= dict.fromkeys(controls, 0.0)
        if len({word.lower() for word in controls}) > 1 and not any(
            "hist" in w.lower() for w in controls
        ):
            text = (
                f"{' and '.join(map(repr, controls[:4]))} in {column.name!r} are all dose 0, and "
                "will be pooled."
            )
            notes.append(Note(text, UserWarning))
    return numbers


def _typed(column: _Column, numbers: dict[Any, float]) -> pd.Series:
    spellings: dict[str, str] = {}

    def convert(value: Any) -> Any:
        if not isinstance(value, str) or value in numbers:
            return numbers.get(value, value)
        key = value.casefold()
        if key in cells.MISSING or key in cells.TRUTH:
            return cells.TRUTH.get(key, np.nan)
        return (
            cells.unmarked(value) if cells.is_incidence(value) else spellings.setdefault(key, value)
        )

    values = np.empty(len(column.values) + 1, dtype=object)
    values[:] = [*map(convert, column.values), np.nan]
    return _whole(pd.Series(values[column.codes], column.index, dtype=object).infer_objects())


def _whole(column: pd.Series) -> pd.Series:
    whole = (
        column.dtype == float and (column.abs() < 2**53).all() and (column == column.round()).all()
    )
    return column.astype(np.int64) if whole else column


def clean_columns(
    frame: pd.DataFrame, decimal: str | None, delimiter: str, notes: list[Note]
) -> pd.DataFrame:
    """Convert the columns of text. Those that the file had typed keep their type."""
    loose = {
        name: _Column(str(name), column)
        for name, column in frame.items()
        if column.dtype.kind not in "biuf" and not isinstance(column.dtype, pd.CategoricalDtype)
    }
    shown = set().union(*(c.marks() for c in loose.values() if not _IDENTIFIER.search(c.name)))
    cleaned = {name: _whole(column) for name, column in frame.items()}
    for name, column in loose.items():
        _check_dates(column)
        marks = {decimal} if decimal else column.marks() or shown
        cleaned[name] = _typed(column, _numbers(column, marks, delimiter, notes))
    return pd.DataFrame(cleaned)
