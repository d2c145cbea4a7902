"""Read-only access to a user's frame, with errors that name the column and the row."""

import builtins
import numbers
from collections import ChainMap
from collections.abc import Callable, Iterable, Mapping
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd

from htcontrol.arguments import choice, listing, suggestion
from htcontrol.errors import DataError, Note, caller
from htcontrol.io.cells import broken, is_date
from htcontrol.io.labels import SPELLING, SPREADSHEET_DATE, find_header, label_key
from htcontrol.io.spellings import Spellings
from htcontrol.numerics.arrays import Array

YES_NO = dict.fromkeys(["yes", "y", "true", "+"], 1.0) | dict.fromkeys(["no", "n", "false"], 0.0)
_OUTCOMES = YES_NO | dict.fromkeys(["present", "pos", "positive"], 1.0)
_OUTCOMES |= dict.fromkeys(["absent", "neg", "negative"], 0.0)
_SAS_ZERO = 2.0**-260  # what `pandas.read_sas` makes of 0


def as_frame(data: Any, name: str = "data") -> pd.DataFrame:
    """Accept a pandas frame, a dict of columns, or any frame with `to_pandas`."""
    if isinstance(data, pd.DataFrame):
        return data
    if hasattr(data, "to_pandas"):
        return data.to_pandas()
    if isinstance(data, Mapping):
        try:
            return pd.DataFrame(dict(data))
        except ValueError as error:
            raise DataError(f"The columns of {name} must have one length: {error}.") from None
    hint = " Read a file with read_table first." if isinstance(data, str) else ""
    raise DataError(
        f"{name} must be a data frame or a dict of columns, not a {type(data).__name__}.{hint}"
    )


def caller_namespace(depth: int = 0) -> Mapping[str, Any]:
    """Return the variables that the user's formula may use; `np` is always among them."""
    frame = caller()[0]
    for _ in range(depth):
        frame = frame.f_back or frame
    return ChainMap(dict(frame.f_locals), frame.f_globals, {"np": np})


def distinct(column: pd.Series) -> tuple[Array, list[Any]]:
    """Return codes and distinct values. Missing and blank entries have the code −1."""
    try:
        codes, uniques = pd.factorize(column)
    except TypeError:
        raise DataError(
            f"The column {column.name!r} holds lists or records. Give plain values."
        ) from None
    values = uniques.tolist()
    if not pd.api.types.is_numeric_dtype(column.dtype):
        trimmed = [(value.strip() or None) if isinstance(value, str) else value for value in values]
        merged, kept = pd.factorize(pd.Series(trimmed, dtype=object))
        codes, values = np.append(merged, -1)[codes], kept.tolist()
    return codes, values


def joint_codes(count: int, columns: Iterable[Array]) -> Array:
    """Number the distinct rows of some columns of codes, in the order that they first appear."""
    joint = np.zeros(count, int)
    for codes in columns:
        joint = pd.factorize(joint * (codes.max(initial=0) + 2) + codes)[0]  # codes start at −1
    return joint


def _plain(column: pd.Series) -> pd.Series:
    """Undo what `pandas.read_sas` does to zeros and to text."""
    if column.dtype == np.float64 and (zero := column.to_numpy() == _SAS_ZERO).any():
        return column.mask(zero, 0.0)
    if column.dtype == object and pd.api.types.infer_dtype(column) == "bytes":
        return column.map(lambda text: text.decode(errors="replace"), na_action="ignore")
    return column


def _float(value: Any) -> Any:
    """Unwrap NumPy's and the standard library's kinds of number."""
    return float(value) if isinstance(value, numbers.Real | Decimal | np.bool_) else value


def _decimal_values(column: pd.Series) -> Array:
    """Widen short floats by their printed digits.

    In single precision, 0.1 + 0.2 and 0.3 differ enough to lose an exact test its ties.
    """
    short = column.to_numpy(dtype=f"f{column.dtype.itemsize}", na_value=np.nan)
    values, codes = np.unique(short, return_inverse=True)
    return values.astype(str).astype(float)[codes]


class Table:
    """One frame. `origin` says which, in messages."""

    def __init__(
        self,
        data: Any,
        namespace: Mapping[str, Any],
        origin: str = "",
        notes: list[Note] | None = None,
    ) -> None:
        self.notes = [] if notes is None else notes
        self.frame, self.namespace = as_frame(data, origin or "data"), namespace
        self.where = f" of {origin}" if origin else ""
        self.skipped = np.zeros(len(self.frame), bool)  # rows that are no part of the analysis
        self.used: dict[str, pd.Series] = {}

    def __len__(self) -> int:
        return len(self.frame)

    def has(self, name: str) -> bool:
        """Whether a name is a column, an index, or a caller's array with an entry for each row."""
        if find_header(self.frame, name) is not None or name in self.frame.index.names:
            return True
        value = None if self.where else self.namespace.get(name)
        return isinstance(value, np.ndarray | pd.Series) and value.shape == (len(self),)

    def knows(self, name: str) -> bool:
        """Whether a name means anything at all."""
        return self.has(name) or name in self.namespace or hasattr(builtins, name)

    def unknown(self, name: str) -> DataError:
        """Return the error for a name that is not a column."""
        columns = self.frame.columns
        return DataError(
            f"There is no column {name!r}{self.where.replace(' of ', ' in ')}."
            f"{suggestion(name, columns)} The columns are {listing(columns) or 'none'}."
        )

    def column(self, name: str) -> pd.Series:
        """Return a column, and remember that it was used."""
        if name not in self.used:
            if not self.has(name):
                raise self.unknown(name)
            if (header := find_header(self.frame, name)) is not None:
                column = self.frame[header]
            elif name in (index := self.frame.index).names:
                column = pd.Series(index.get_level_values(name), index, name=name)
            else:
                column = self.aligned(name, self.namespace[name])
            if isinstance(column, pd.DataFrame):
                raise DataError(f"Two columns{self.where} are named {name!r}. Rename one.")
            self.used[name] = column = _plain(column)
            if column.dtype.kind not in "biufmM":
                codes, values = distinct(column)
                repairs = [*map(broken, values), None]
                self.refuse(
                    np.array(repairs, object).astype(bool)[codes],
                    lambda i: f"has {values[codes[i]]!r} in {name!r}, {repairs[codes[i]]}",
                )
        return self.used[name]

    def aligned(self, name: str, values: Any) -> pd.Series:
        """Return an array as a column. A Series with the frame's labels is matched by label."""
        index = self.frame.index
        if isinstance(values, pd.Series) and not values.index.equals(index):
            if not (values.index.is_unique and index.isin(values.index).all()):
                raise DataError(f"The index of {name} does not match the data's. Pass an array.")
            return values.loc[index]
        if np.shape(values) != (len(self),):
            raise DataError(
                f"{name} has shape {np.shape(values)}, but there are {len(self)} rows{self.where}. "
                "Give one value a row, or a column's name."
            )
        return values if isinstance(values, pd.Series) else pd.Series(values, index=index)

    def given(self, argument: str, value: Any) -> tuple[str | None, Array]:
        """Read an argument that is a column's name, an array or a number; with any name."""
        if isinstance(value, str):
            return value, self.numbers(value)
        if isinstance(value, numbers.Real):
            return None, np.full(len(self), float(value))
        return None, self.numbers(argument, self.aligned(argument, value))

    def row(self, position: int) -> str:
        """Name a row by its label, and by its position too where labels repeat."""
        index = self.frame.index
        place = "" if index.is_unique else f" (position {position})"
        return f"Row {index[position]}{place}{self.where}"

    def refuse(self, bad: Array, message: Callable[[int], str]) -> None:
        """Raise for the first marked row; `message` finishes the sentence about it."""
        if (bad := bad & ~self.skipped).any():
            first, others = int(np.argmax(bad)), int(bad.sum()) - 1
            more = f" So {'does 1 more row' if others == 1 else f'do {others} more rows'}."
            raise DataError(f"{self.row(first)} {message(first)}{more if others else ''}")

    def numbers(
        self,
        name: str,
        column: pd.Series | None = None,
        read: Callable[[Any], float | None] | None = None,
        advice: str = "Correct it, or leave the cell empty.",
        dosed: bool = False,
    ) -> Array:
        """Return a column as floats, with NaN for missing. Text may spell numbers or outcomes."""
        column = self.column(name) if column is None else column
        if read is None and column.dtype.kind in "biuf":
            if column.dtype.kind == "f" and column.dtype.itemsize < 8:
                return _decimal_values(column)
            if isinstance(column.dtype, np.dtype):
                return np.array(column, dtype=float)
            return column.to_numpy(dtype=float, na_value=np.nan, copy=True)
        codes, values = distinct(column)
        values, doubts = (
            [_float(value) for value in values] if read is None else values,
            dict[Any, str](),
        )
        keys = [label_key(value) for value in values]
        if read is not None:
            parsed = [read(value) for value in values]
        elif not dosed and "+" in keys:  # only beside a plus is a dash an outcome
            parsed = [0.0 if key in ("-", "–", "−") else _OUTCOMES.get(key) for key in keys]
        else:
            spelled = Spellings(name, values, dosed, *self.frame.attrs.get(SPELLING, (None, "")))
            self.notes += [note for note in spelled.notes if note not in self.notes]
            parsed = [spelled.numbers.get(v, _OUTCOMES.get(label_key(v))) for v in values]
            doubts = spelled.doubts

        def problem(i: int) -> str:
            value = values[codes[i]]
            why = f"which is not a number. {SPREADSHEET_DATE if is_date(value) else advice}"
            return f"has {str(value)!r} in {name!r}, {doubts.get(value) or why}"

        self.refuse(np.array([value is None for value in parsed] + [False])[codes], problem)
        return np.array([*parsed, np.nan], dtype=float)[codes]  # None, in a skipped row, is NaN


def complete_rows(
    table: Table, absent: Mapping[str, Array], missing: str, notes: list[Note]
) -> Array:
    """Mark the rows that have every value; drop the others with a warning, or refuse them."""
    strict = (
        choice("missing", "raise" if missing == "none" else missing, ("drop", "raise")) == "raise"
    )
    gaps = {name: rows & ~table.skipped for name, rows in absent.items()}
    if not (gaps := {name: rows for name, rows in gaps.items() if rows.any()}):
        return ~table.skipped
    if strict:
        name, rows = next(iter(gaps.items()))
        table.refuse(
            rows, lambda _: f'has no value in {name!r}. Fill it in, or pass missing="drop".'
        )
    dropped = np.logical_or.reduce(list(gaps.values()))
    count, first = int(dropped.sum()), table.row(int(np.argmax(dropped)))
    text = (
        f"{count} row{' was' if count == 1 else 's were'} dropped for missing values in "
        f"{listing(gaps)} ({'' if count == 1 else 'the first is '}r{first[1:]})."
    )
    notes.append(Note(text, UserWarning))
    return ~dropped & ~table.skipped
