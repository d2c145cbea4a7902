"""Rows that stand for several: `weights=`, and the signs that it was forgotten."""

import re
from typing import Any

import numpy as np

from htcontrol.errors import DataError, Note
from htcontrol.io.labels import find_header
from htcontrol.numerics.arrays import Array
from htcontrol.study.response import Response
from htcontrol.study.table import Table, distinct, joint_codes

_MOST_ROWS = 10**7
_FREQUENCY = re.compile(r"freq(uency|s)?|frequencies|repeats?|reps", re.IGNORECASE)
_TALLY = re.compile(r"counts?|n|no\.?|num(ber)?|total|tally|weights?|wt", re.IGNORECASE)


def read_weights(table: Table, weights: Any, absent: dict[str, Array]) -> Array:
    """Return how often each row counts, and add the rows that do not say to `absent`."""
    if weights is None:
        return np.ones(len(table))
    name, values = table.given("weights", weights)
    name = name or "weights"
    table.refuse(
        (values < 0) | (np.abs(values - np.rint(np.minimum(values, 1e15))) > 1e-9),
        lambda i: (
            f"has {values[i]:g} in {name!r}, but a weight is the number of times that its row "
            "occurs. Give whole numbers, not sampling weights."
        ),
    )
    if np.nansum(values) > _MOST_ROWS:
        raise DataError(
            f"{name!r} adds up to over {_MOST_ROWS:,} rows. Give each group's events and trials "
            "in one row instead."
        )
    absent[name] = np.isnan(values)
    return np.rint(np.nan_to_num(values))


def repeated(keep: Array, weights: Array) -> Array:
    """Return the positions of the kept rows, each as often as it counts."""
    return np.repeat(np.arange(len(keep)), (weights * keep).astype(np.int64))


def check_unweighted(table: Table, response: Response, keep: Array, notes: list[Note]) -> None:
    """Refuse a table that plainly holds frequencies, and warn of one that may."""
    single = response.implied and response.family.individuals(response.sizes)
    used = {find_header(table.frame, name) for name in table.used}
    unused = [name for name in table.frame.columns.unique() if name not in used]
    if not (single and keep.sum() <= 1000):
        named = (_FREQUENCY, _TALLY) if single else (_FREQUENCY,)
        unused = [name for name in unused if any(p.fullmatch(str(name).strip()) for p in named)]
    if not unused or not keep.any():
        return
    tallies = []
    for name in unused:
        column, label = table.frame[name], str(name).strip()
        if column.ndim > 1 or column.dtype.kind not in "iuf":
            continue
        values = column.to_numpy(float, na_value=np.nan)[keep]
        if ((values >= 0) & (values == np.floor(values))).all() and values.max() > 1:
            tallies.append((label, values))
    if not tallies:
        return
    doubts, tabulated = [], _is_tabulated(table, response, keep)
    for label, values in tallies:
        strong, weak = _FREQUENCY.fullmatch(label), single and _TALLY.fullmatch(label)
        advice = f"Pass weights={label!r}, or weights=1 if each row counts once."
        if tabulated and (strong or (weak and not label.lower().startswith("w"))):
            raise DataError(
                f"This is a frequency table: no two rows are alike, and {label!r} says how often "
                f"each occurs (r{table.row(int(np.argmax(keep)))[1:]} has {values[0]:g}). {advice}"
            )
        counter = np.ptp(values) == len(values) - 1 and len(set(values)) == len(values)
        possible = single and tabulated and not counter and np.ptp(values) > 0
        tally = weak and label.lower().startswith("count")
        if possible or tally or (strong and not _is_rate(values, response, keep)):
            text = f"Each row counts once, but {label!r} may say how often it occurs. {advice}"
            doubts.append(Note(text, UserWarning))
    notes += doubts[:1]


def _is_tabulated(table: Table, response: Response, keep: Array) -> bool:
    """In a frequency table no two rows are alike, though they share all but their outcome."""
    codes = {name: distinct(column)[0][keep] for name, column in table.used.items()}
    outcome = response.name, response.size_name
    whole = joint_codes(keep.sum(), codes.values())
    shared = joint_codes(keep.sum(), (codes[name] for name in codes if name not in outcome))
    return bool(whole.max() == len(whole) - 1 and (np.bincount(shared)[shared] > 1).mean() > 0.5)


def _is_rate(values: Array, response: Response, keep: Array) -> bool:
    """A "frequency" can be the events per hundred, thousand or million."""
    rates = (response.events / np.maximum(response.sizes, 1e-300))[keep]
    return any(np.allclose(values, rates * 10**power, atol=1) for power in range(2, 7))
