"""After the bar: which rows are historical, and which of them form one study."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from htcontrol.arguments import listing, suggestion
from htcontrol.errors import DataError
from htcontrol.io.labels import folded, label_key
from htcontrol.numerics.arrays import Array
from htcontrol.study.table import YES_NO, Table, distinct

_WORDS = YES_NO | {
    "-": 0.0,
    "historical": 1.0,
    "historic": 1.0,
    "history": 1.0,
    "current": 0.0,
    "concurrent": 0.0,
}
_FLAGS = _WORDS | {label_key(1): 1.0, label_key(0): 0.0}

CURRENT, UNKNOWN = -1, -2


@dataclass(frozen=True)
class Membership:
    """Each row's historical study, numbered from zero, or CURRENT, or UNKNOWN."""

    study: Array
    labels: list[Any] | None = None  # None where each historical row is a study of its own
    current: Any = None

    @classmethod
    def flagged(cls, flags: Array) -> "Membership":
        """Make each row flagged 1 a study."""
        others = np.where(flags == 0, CURRENT, UNKNOWN)
        return cls(np.where(flags == 1, np.cumsum(flags == 1) - 1, others))


def _flags(table: Table, name: str, codes: Array, values: list[Any]) -> Array | None:
    """Read a column as 1 for historical and 0 for current; None if it holds study labels."""
    keys = [label_key(value) for value in values]
    if all(key in _FLAGS for key in keys):
        flags = [_FLAGS[key] for key in keys]
        # Where only the historical rows are marked, the blank ones are the current study.
        return np.array([*flags, np.nan if 0 in flags else 0.0])[codes]
    marks = [key for key in keys if _WORDS.get(key) == 1 and len(key) > 1]
    if marks:
        # Read as labels, a flag with one slip would pool all of history into a single study.
        table.refuse(
            np.array([key not in _FLAGS for key in keys] + [False])[codes],
            lambda i: (
                f"has {str(values[codes[i]])!r} in {name!r}, where other rows have the flag "
                f"{marks[0]!r}. Correct it or, if these are study labels, pass current=."
            ),
        )
    return None


def read_labels(table: Table, names: tuple[str, ...]) -> tuple[Array, list[Any]]:
    """Return codes and labels; labels that differ only in case or padding are one."""
    columns = [table.column(name) for name in names]
    codes, values = distinct(columns[0])
    if len(columns) == 1 and columns[0].dtype.kind in "biuf":
        return codes, values
    keys = [folded(value) for value in values]
    for column in columns[1:]:
        more, others = distinct(column)
        joint = np.where((codes < 0) | (more < 0), np.nan, codes * len(others) + more)
        codes, pairs = pd.factorize(joint)
        places = [divmod(int(pair), len(others)) for pair in pairs]
        values = [f"{values[i]} {others[j]}" for i, j in places]
        # A folded label has no tab, so ("a b", "c") stays apart from ("a", "b c").
        keys = [f"{keys[i]}\t{folded(others[j])}" for i, j in places]
    merged = pd.factorize(np.array(keys, object))[0]
    firsts = np.unique(merged, return_index=True)[1]
    return np.append(merged, -1)[codes], [values[first] for first in firsts]


def main_membership(
    table: Table, names: tuple[str, ...], doses: Array, current: Any, only_history: bool = False
) -> Membership:
    """Read the data's flag or study labels. With `only_history` there may be no current study."""
    if not names:
        if current is not None:
            raise DataError(
                "current= needs a column of study labels, as in 'tumors ~ dose | study'."
            )
        return Membership.flagged(np.full(len(table), float(only_history)))
    name = " + ".join(names)
    codes, values = read_labels(table, names)
    flags = _flags(table, name, codes, values) if current is None else None
    if flags is not None:
        return Membership.flagged(flags)
    if current is not None:
        own = [i for i, value in enumerate(values) if label_key(value) == label_key(current)]
        if not own:
            raise DataError(
                f"No row has current={current!r} in {name!r}.{suggestion(str(current), values)} "
                f"The studies are {listing(values)}."
            )
    else:
        own = np.unique(codes[doses > 0]).tolist()
        if -1 in own or (not own and (codes < 0).any()):
            own = [-1]
        elif only_history and not own:
            return Membership(codes, values)
        elif len(own) != 1:
            found = "several have a dose above zero" if own else "none has a dose above zero"
            raise DataError(
                f"Which study in {name!r} is the current one is not clear: {found}. Pass current= "
                f"one of {listing(values[i] for i in own or range(len(values)))}, and keep only "
                "the control groups of the others."
            )
    study = np.where(codes == own[0], CURRENT, np.where(codes < 0, UNKNOWN, codes))
    return Membership(study, values, values[own[0]] if own[0] >= 0 else None)


def second_membership(table: Table, names: tuple[str, ...], main: Membership) -> Membership:
    """Read the frame of `history=`, in which every row is historical."""
    if not names or not all(map(table.has, names)):
        return Membership.flagged(np.ones(len(table)))
    name = " + ".join(names)
    codes, values = read_labels(table, names)
    flags = _flags(table, name, codes, values)
    if flags is not None and main.labels is None:
        table.refuse(
            (flags == 0) & (codes >= 0),
            lambda _: f"is marked as current in {name!r}. Keep only historical rows in history=.",
        )
        return Membership.flagged(np.ones(len(table)))
    taken = {label_key(label) for label in main.labels or []}
    table.refuse(
        np.array([label_key(value) in taken for value in values] + [False])[codes],
        lambda i: (
            f"belongs to {name} {str(values[codes[i]])!r}, which is in the data too and would "
            "count twice. Remove it from one of them."
        ),
    )
    return Membership(np.where(codes < 0, UNKNOWN, codes), values)
