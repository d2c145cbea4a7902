"""Rows that sum up a table, which must never count as studies."""

import re

import numpy as np
import pandas as pd

from htcontrol.errors import Note
from htcontrol.io.cells import is_figure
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
_NAMES_A_GROUP = re.compile(r"study|\blab|year|dos|conc|histori|experiment|assay|group")


def _matching(column: pd.Series, pattern: re.Pattern[str]) -> Array:
    labels = [v for v in column.unique() if isinstance(v, str) and pattern.fullmatch(v.strip())]
    return column.isin(labels).to_numpy(bool)


def _unlabelled_total(frame: pd.DataFrame) -> bool:
    """Whether the last row lacks a label, and two of its figures are the sums of those above."""
    if len(frame) < 4 or not any(pd.isna(cell) or cell == "" for cell in frame.iloc[-1]):
        return False
    numbers = frame.astype(str).apply(pd.to_numeric, errors="coerce").astype(float)
    above, last = numbers.iloc[:-1], numbers.iloc[-1]
    with np.errstate(all="ignore"):
        return bool(((above.sum() == last) & (last > above.max())).sum() >= 2)


def drop_summary_rows(frame: pd.DataFrame, notes: list[Note]) -> pd.DataFrame:
    """Drop totals and means, with a warning.

    In a column of studies, doses or figures, such a row goes wherever it stands. In any other,
    where "Total" may name an endpoint, it goes only if it stands once, at the end.
    """
    anywhere, totals, statistics = np.zeros((3, len(frame)), bool)
    for name, column in frame.items():
        if column.dtype.kind in "biufmM":
            continue
        marked, others = _matching(column, _TOTAL), _matching(column, _STATISTIC)
        once = ~column.duplicated(keep=False).to_numpy()
        totals |= marked & once
        statistics |= others & once
        if marked.any():
            rest = column[~marked & ~others].unique()[:50]
            if _NAMES_A_GROUP.search(str(name)) or all(map(is_figure, rest)):
                anywhere |= marked | others
    closing = np.logical_and.accumulate((totals | statistics | anywhere)[::-1])[::-1]
    dropped = anywhere | (closing & (closing & (totals | anywhere)).any())
    if not dropped.any() and _unlabelled_total(frame):
        dropped[-1] = True
    if dropped.any():
        lines = ", ".join(map(str, frame.index[dropped][:12]))
        text = f"A total or a mean is not a study, and was dropped (row {lines})."
        notes.append(Note(text, UserWarning))
    return frame[~dropped]
