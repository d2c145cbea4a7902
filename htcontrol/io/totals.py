"""Rows that sum up a table, which must never count as studies."""

import re

import numpy as np
import pandas as pd

from htcontrol.errors import Note
from htcontrol.io.labels import NAMES_A_GROUP
from htcontrol.numerics.arrays import Array

_TAIL = r"(?: (?:rate|incidence|value|of .*|\(.*\)|(?:±|\+/-).*))?\s*[:*.]*"
_TOTAL = re.compile(
    r"(?:(?:grand|sub|overall|historical)[ -]?)?"
    rf"(?:totals?|sum|mean|average|avg|overall|pooled|all studies|summe|gesamt|mittelwert){_TAIL}",
    re.IGNORECASE,
)
# These may be labels too (SD is a strain of rat), and so count only beside a total.
_STATISTIC = re.compile(
    rf"(?:median|range|min|max|minimum|maximum|n|s\.?[de]m?|std\.? ?dev|standard \w+){_TAIL}",
    re.IGNORECASE,
)


def _matching(column: pd.Series, pattern: re.Pattern[str]) -> Array:
    texts = {cell for cell in column.tolist() if isinstance(cell, str)}
    labels = [text for text in texts if pattern.fullmatch(text.strip())]
    return column.isin(labels).to_numpy(bool) if labels else np.zeros(len(column), bool)


def _last_sums_up(numbers: pd.DataFrame) -> bool:
    """Whether each figure of the last row, of two or more, is the sum of those above it."""
    above, last = numbers.iloc[:-1], numbers.iloc[-1]
    counted = last.notna() & (above.count() > 1) & (last != 0)
    with np.errstate(all="ignore"):
        return bool(counted.sum() > 1 and (above.sum() == last)[counted].all())


def _figures(frame: pd.DataFrame) -> pd.DataFrame:
    return frame.astype(str).apply(pd.to_numeric, errors="coerce").astype(float)


def _borne_out(frame: pd.DataFrame, row: int) -> bool:
    """A remark can hold the word "total" too. A real one adds up, or lacks one of the figures."""
    numbers = _figures(frame.iloc[: row + 1])
    above, own = numbers.iloc[:-1], numbers.iloc[-1]
    with np.errstate(all="ignore"):
        sums = (above.sum() == own) & (own > above.max())
    gaps = above.notna().all() & frame.iloc[row].isin(["", np.nan])
    fractions = (above % 1 == 0).all() & (own % 1 > 0)
    return row > 1 and bool(sums.any() or gaps.any() or fractions.any())


def drop_summary_rows(frame: pd.DataFrame, notes: list[Note]) -> pd.DataFrame:
    """Drop the rows that say that they are totals or means, with a warning.

    In a column of studies or doses, such a row goes wherever it stands. In any other, where
    "Total" may name an endpoint or be a remark, it goes only if it closes the table.
    """
    if frame.empty:
        return frame
    anywhere, totals, statistics = np.zeros((3, len(frame)), bool)
    for name, column in frame.items():
        if column.dtype.kind in "biufmM":
            continue
        marked, others = _matching(column, _TOTAL), _matching(column, _STATISTIC)
        if marked.any() and NAMES_A_GROUP.search(str(name)):
            anywhere |= marked | others
        elif marked.any() or others.any():
            once = ~column.duplicated(keep=False).to_numpy()
            totals |= marked & once
            statistics |= others & once
    closing = np.logical_and.accumulate((totals | statistics | anywhere)[::-1])[::-1]
    first = int(np.argmax(closing))
    said = anywhere[first] or ((closing & (totals | anywhere)).any() and _borne_out(frame, first))
    dropped = anywhere | (closing & said)
    if dropped.any():
        lines = ", ".join(map(str, frame.index[dropped][:12]))
        text = f"A total or a mean is not a study, and was dropped (row {lines})."
        notes.append(Note(text, UserWarning))
    elif (
        len(frame) > 3
        and frame.iloc[-1].isin(["", np.nan]).any()
        and _last_sums_up(_figures(frame))
    ):
        text = f"Row {frame.index[-1]} adds up the rows above, but does not say so, and was kept."
        notes.append(Note(f"{text} If it is a total, delete it.", UserWarning))
    return frame[~dropped]
