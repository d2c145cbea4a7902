"""Find the table among titles, empty rows and footnotes."""

import re
from collections import Counter
from collections.abc import Sequence
from functools import lru_cache
from itertools import chain, islice
from typing import Any

import numpy as np
import pandas as pd

from htcontrol.arguments import listing
from htcontrol.errors import DataError, Note
from htcontrol.io.cells import DASHES, KNOWN_UNIT, MISSING, broken, is_figure, tidy

# Rows by their number in the file. Tuples of text cost the garbage collector nothing.
Grid = dict[int, Sequence[Any]]

MOST_CELLS = 20 * 10**6
_SEARCHED = 60
_UNIT = re.compile(rf"[(\[].*[)\]]|[-–%#n]|no\.|counts?|{KNOWN_UNIT.pattern}")


def _filled(row: Sequence[Any]) -> list[Any]:
    return [cell for cell in row if cell != ""]


def _has_figures(row: Sequence[Any]) -> bool:
    return any(map(is_figure, row))


def holds_table(grid: Grid) -> bool:
    """Whether a sheet has rows of several cells with figures among them."""
    rows = (row for row in map(_filled, grid.values()) if len(row) > 1)
    return sum(map(_has_figures, islice(rows, _SEARCHED))) > 1


def header_names(cells: list[Any]) -> list[str]:
    """Trim headers and put them in lower case. An empty one is named by its position."""
    texts = [f"{cell:g}" if isinstance(cell, float) else str(tidy(cell)) for cell in cells]
    names = [text.lower() or f"column {place}" for place, text in enumerate(texts, 1)]
    counts = Counter(names)
    if doses := [name for name in counts if counts[name] > 1 and name == "dose"]:
        raise DataError(f"Several columns are named {listing(doses)}. Give each its own name.")
    # Others that repeat get their position, so that no formula finds one of them by chance.
    return [name + f" #{place}" * (counts[name] > 1) for place, name in enumerate(names, 1)]


def _header_line(rows: Grid) -> int:
    """Pick the fullest row of words above the data: titles are shorter, and data hold figures."""
    head = {line: _filled(row) for line, row in islice(rows.items(), _SEARCHED)}
    widths = Counter(len(cells) for cells in head.values() if len(cells) > 1)
    usual = max(widths, key=lambda width: (widths[width], width), default=1)
    wide = {line: cells for line, cells in head.items() if len(cells) >= 0.6 * usual}
    data = [line for line, cells in wide.items() if len(cells) >= usual and _has_figures(cells)]
    # One row such as "Year, 2020" may stand above the header.
    above = [line for line in wide if len(data) < 2 or line < data[1]]
    if words := [line for line in above if not _has_figures(wide[line])]:
        return max(words, key=lambda line: (len(wide[line]), line + 1 in wide, -line))
    # A header may have doses or years among its names. Its words, unlike labels, do not recur.
    first, following = next(iter(wide)), next(islice(wide.values(), 1, None), [])
    labels = [cell for cell in wide[first] if not is_figure(cell)]
    if not labels or any(cell in following for cell in labels):
        raise DataError(f"Row {first} holds data, and no header stands above it. Add one.")
    return first


def _footnote_lines(body: Grid, width: int) -> list[int]:
    """Return the closing rows that are prose."""
    found: list[int] = []
    for line in reversed(list(body)[1:] if width > 1 else []):
        cells = _filled(body[line])
        if (
            _has_figures(cells)
            or any(str(c)[0] == "#" and broken(c) for c in cells)
            or any(str(cell).lower() in MISSING | DASHES for cell in cells)
        ):
            break
        prose = re.search(r"^\W|:|\w \w+ \w", str(cells[0]))
        if len(cells) > 1 and not prose and (line - 1 in body or len(cells) == width):
            break
        found.append(line)
    # A lone word right under the table may be a label whose cells were left empty.
    while found and found[-1] - 1 in body and "".join(map(str, body[found[-1]])).isalnum():
        found.pop()
    return found


def _take_header(rows: Grid, notes: list[Note]) -> Sequence[Any]:
    """Return the header, and leave only data in `rows`. The rest is noted."""
    top = _header_line(rows)
    header = rows.pop(top)
    width = len(_filled(header))
    others = {i: rows.pop(i) for i in [i for i, row in rows.items() if i < top or row == header]}
    if top + 1 in rows and all(_UNIT.fullmatch(str(c).lower()) for c in _filled(rows[top + 1])):
        others[top + 1] = rows.pop(top + 1)
    others |= {line: rows.pop(line) for line in _footnote_lines(rows, width)}
    if others:
        lines = ", ".join(map(str, sorted(others)[:12])) + ", ..." * (len(others) > 12)
        risky = any(len(_filled(row)) >= width and _has_figures(row) for row in others.values())
        text = f"Titles, units and footnotes were left out (row {lines})."
        notes.append(Note(text, UserWarning if risky else None))
    return header


def find_table(grid: Grid, notes: list[Note], delimiter: str = "") -> pd.DataFrame:
    """Return the rows under the header, labelled by their numbers in the file."""
    remembered = lru_cache(None, typed=True)(tidy)  # most cells repeat, and then share memory
    tidied = ((line, tuple(map(remembered, row))) for line, row in grid.items())
    body: Grid = {line: row for line, row in tidied if row.count("") < len(row)}
    if not body:
        raise DataError("It is empty.")
    header = _take_header(body, notes)
    numbered = enumerate(body.values(), 1)
    if all(len(row) == len(header) + 1 and row[0] == str(i) and row[-1] for i, row in numbered):
        header = ("", *header)  # R writes no header over its row names
    width = len(header)
    for line, row in body.items():
        if len(row) > width and _filled(row[width:]):
            raise DataError(
                f"Row {line} has {len(row)} cells, but the header has {width}. Put quotes "
                f"around any value that holds a {delimiter!r}, or name every column."
            )
    padded = (row if len(row) == width else (*row, *[""] * width)[:width] for row in body.values())
    cells = np.fromiter(chain.from_iterable(padded), object, len(body) * width).reshape(-1, width)
    keep = (cells != "").any(axis=0) | (np.array(header, dtype=object) != "")
    names = header_names([cell for cell, kept in zip(header, keep, strict=True) if kept])
    return pd.DataFrame(cells[:, keep], np.fromiter(body, int), names, dtype=object)
