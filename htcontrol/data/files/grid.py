"""Find the table among titles, empty rows, footnotes and totals."""

import re
from collections import Counter
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd

from htcontrol.data.arguments import listing
from htcontrol.data.files.cells import MISSING, is_figure, tidy
from htcontrol.errors import DataError, Note

Grid = dict[int, list[Any]]  # rows by their number in the file

_SEARCHED = 60
_TAIL = r"(?: (?:rate|incidence|value|of .*|\(.*\)|(?:±|\+/-).*))?\s*[:*.]*"
_TOTAL = re.compile(
    r"(?:(?:grand|sub|overall|historical)[ -]?)?"
    rf"(?:totals?|sum|mean|average|avg|overall|pooled|all studies|summe|gesamt|mittelwert){_TAIL}",
    re.IGNORECASE,
)
_STATISTIC = re.compile(
    rf"(?:median|range|min|max|minimum|maximum|n|s\.?[de]m?|std\.? ?dev|standard \w+){_TAIL}",
    re.IGNORECASE,
)
_UNIT_OF_STUDY = re.compile("study|lab|year|dos|conc|hist|experiment|assay|group")


def _filled(row: list[Any]) -> list[Any]:
    return [cell for cell in row if cell != ""]


def holds_table(grid: Grid) -> bool:
    """Whether a sheet has rows of several cells with figures among them."""
    rows = (row for row in map(_filled, grid.values()) if len(row) > 1)
    return sum(any(map(is_figure, row)) for row in islice(rows, _SEARCHED)) > 1


def header_names(cells: list[Any]) -> list[str]:
    """Trim headers and put them in lower case. An empty one is named by its position."""
    texts = [f"{cell:g}" if isinstance(cell, float) else str(tidy(cell)) for cell in cells]
    names = [text.lower() or f"column {place}" for place, text in enumerate(texts, 1)]
    if repeated := [name for name, count in Counter(names).items() if count > 1]:
        raise DataError(f"Several columns are named {listing(repeated)}. Give each its own name.")
    return names


def _header_line(rows: Grid) -> int:
    """Pick the fullest row of words near the top: titles are shorter, and data hold figures."""
    head = {line: _filled(row) for line, row in islice(rows.items(), _SEARCHED)}
    usual = Counter(len(cells) for cells in head.values() if len(cells) > 1).most_common(1)
    least = max(2, 0.6 * usual[0][0]) if usual else 1
    wide = {line: cells for line, cells in head.items() if len(cells) >= least}
    words = [line for line, cells in wide.items() if not any(map(is_figure, cells))]
    figures = [line for line in wide if line not in words and line + 1 in wide]
    words = [line for line in words if line + 1 in wide or not figures or line < figures[0]]
    # Rows such as "Date, 2020" may come before the header, but not a run of full rows of data.
    full = [line for line in figures if len(wide[line]) >= usual[0][0]] if usual else []
    words = [
        line
        for line in words
        if len(full) < 2
        or line < full[1]
        or (len(wide[line]) > usual[0][0] >= 2 and line - full[0] < 8)
    ]
    if words:
        return max(words, key=lambda line: (len(wide[line]), line + 1 in wide, -line))
    first = next(iter(wide))
    if sum(map(is_figure, wide[first])) > len(wide[first]) - 1 - isinstance(
        wide[first][-1], bool
    ) or _repeats(wide, first):
        raise DataError(
            f"Row {first} holds data, and no header stands above it. Add a row of column names."
        )
    return first


def _repeats(rows: Grid, first: int) -> bool:
    """Whether a row's words recur in the next, as labels do and headers do not."""
    following = rows.get(first + 1, [])
    return any(cell in following for cell in rows[first] if not is_figure(cell))


def _footnote_lines(body: Grid, width: int) -> list[int]:
    """Return the closing rows that are prose."""
    lines, found = list(body), []
    for line, before in zip(lines[:0:-1], lines[-2::-1], strict=True):
        cells = _filled(body[line])
        if width < 2 or any(is_figure(cell) or str(cell).lower() in MISSING for cell in cells):
            break
        prose = bool(re.search(r"^\W|:|\w \w+ \w", str(cells[0])))
        if not (prose or len(cells) == 1 or line > before + 1) or (
            len(cells) == width and not prose
        ):
            break
        found.append(line)
    # A lone word right under the table may be a label whose cells were left empty.
    while (
        found and found[-1] - 1 in body and re.fullmatch(r"\w+", "".join(_filled(body[found[-1]])))
    ):
        found.pop()
    return found[::-1]


def find_table(grid: Grid, notes: list[Note], delimiter: str = "") -> pd.DataFrame:
    """Return the rows under the header, labelled by their numbers in the file."""
    rows = {line: [tidy(cell) for cell in row] for line, row in grid.items()}
    rows = {line: row for line, row in rows.items() if row.count("") < len(row)}
    if not rows:
        raise DataError("It is empty.")
    top = _header_line(rows)
    header = rows[top]
    body = {line: row for line, row in rows.items() if line > top}
    left_out = [line for line in rows if line < top] + _footnote_lines(body, len(_filled(header)))
    left_out += [line for line, row in body.items() if row == header]
    if top + 1 in body and all(
        re.fullmatch(r"[(\[].*[)\]]", str(c)) for c in _filled(body[top + 1])
    ):
        left_out.append(top + 1)
    if left_out:
        lines = ", ".join(map(str, sorted(left_out)[:12])) + ", ..." * (len(left_out) > 12)
        # Figures in a full row above the header may be data that belong to no column.
        risky = any(
            line < top
            and len(_filled(rows[line])) >= len(_filled(header))
            and any(map(is_figure, rows[line]))
            for line in left_out
        )
        notes.append(
            Note(
                f"Titles, headers and footnotes were left out (row {lines}).",
                UserWarning if risky else None,
            )
        )
    for line in left_out:
        body.pop(line, None)
    if (
        body
        and all(len(row) == len(header) + 1 and row[-1] != "" for row in body.values())
        and _numbered(body)
    ):
        header = ["", *header]  # R writes no header over its row names
    for line, row in body.items():
        if any(cell != "" for cell in row[len(header) :]):
            raise DataError(
                f"Row {line} has {len(row)} cells, but the header has {len(header)}. Put quotes "
                f"around any value that holds a {delimiter!r}, or name every column."
            )
    cells = np.full((len(body), len(header)), "", dtype=object)
    for target, row in zip(cells, body.values(), strict=True):
        target[: len(row)] = row[: len(header)]
    keep = (cells != "").any(axis=0) | (np.array(header, dtype=object) != "")
    names = header_names([cell for cell, kept in zip(header, keep, strict=True) if kept])
    return pd.DataFrame(cells[:, keep], list(body), names, dtype=object)


def _numbered(body: Grid) -> bool:
    return [row[0] for row in body.values()] == [str(i + 1) for i in range(len(body))]


def _matching(column: pd.Series, pattern: re.Pattern[str]) -> pd.Series:
    labels = [v for v in column.unique() if isinstance(v, str) and pattern.fullmatch(v.strip())]
    return column.isin(labels)


def _unlabelled_total(frame: pd.DataFrame) -> bool:
    """Whether the last row lacks a label, and two of its figures are the sums of those above."""
    blank = frame.iloc[-1].isna() | frame.iloc[-1].eq("")
    if len(frame) < 4 or not blank.any():
        return False
    numbers = frame.astype(str).apply(pd.to_numeric, errors="coerce").astype(float)
    last = numbers.iloc[-1]
    with np.errstate(all="ignore"):
        return bool(
            ((numbers.iloc[:-1].sum() == last) & (last > numbers.iloc[:-1].max())).sum() >= 2
        )


def drop_summary_rows(frame: pd.DataFrame, notes: list[Note]) -> pd.DataFrame:
    """Drop totals and means, with a warning. An endpoint that is called "Total" stays."""
    totals, statistics = np.zeros((2, len(frame)), bool)
    anywhere = np.zeros(len(frame), bool)
    for name, column in frame.select_dtypes(exclude=["number", "bool", "datetime"]).items():
        marked, others = _matching(column, _TOTAL), _matching(column, _STATISTIC)
        once = ~column.duplicated(keep=False)
        totals |= (marked & once).to_numpy(bool)
        statistics |= (others & once).to_numpy(bool)
        if marked.any() and (
            _UNIT_OF_STUDY.search(str(name))
            or all(map(is_figure, column[~marked & ~others].unique()[:50]))
        ):
            anywhere |= (marked | others).to_numpy(bool)
    closing = np.logical_and.accumulate((totals | statistics | anywhere)[::-1])[::-1]
    dropped = anywhere | (closing & (closing & (totals | anywhere)).any())
    if not dropped.any() and len(frame) and _unlabelled_total(frame):
        dropped[-1] = True
    if dropped.any():
        lines = ", ".join(map(str, frame.index[dropped][:12]))
        text = f"A total or a mean is not a study, and was dropped (row {lines})."
        notes.append(Note(text, UserWarning))
    return frame[~dropped]
