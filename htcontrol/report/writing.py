"""Tables as files: never over an input, and with text that stays text."""

import io
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from htcontrol.display.summary import inert
from htcontrol.errors import DataError, require
from htcontrol.io.atomic import write_atomically

PAGES, TABLES = (".html", ".htm"), (".csv", ".xlsx")


def check_target(output: str, inputs: Sequence[str | None]) -> Path:
    """Refuse a path before any work is done for it."""
    target = Path(output)
    if target.exists() and any(path and target.samefile(path) for path in inputs):
        raise DataError(f"{output!r} is an input, and is never overwritten. Choose another name.")
    if target.suffix.lower() not in PAGES + TABLES:
        raise DataError(f"{output!r} must end in .html, .csv or .xlsx.")
    if target.is_dir() or not target.parent.is_dir():
        raise DataError(f"{output!r} must be a file in a folder that exists.")
    return target


def table_bytes(table: pd.DataFrame, suffix: str) -> bytes:
    """Return a table as CSV or xlsx. The notes on the whole table join each row's."""
    shared = " ".join(table.attrs.get("notes", []))
    table = table.assign(note=(table["note"] + " " + shared).str.strip())
    if suffix == ".csv":
        safe = table.astype(object).map(lambda cell: inert(cell) if isinstance(cell, str) else cell)
        return safe.rename(columns=inert).to_csv(index=False).encode("utf-8-sig")
    book = require("openpyxl", "files").Workbook()
    sheet, stream = book.active, io.BytesIO()
    for row in [list(table.columns), *table.astype(object).itertuples(index=False)]:
        sheet.append([_storable(cell) for cell in row])
    for column in sheet.columns:
        for cell in column:
            if isinstance(cell.value, str):
                cell.data_type = "s"  # openpyxl would store "=..." as a formula
        sheet.column_dimensions[column[0].column_letter].width = min(
            40, 2 + max(len(str(c.value)) for c in column)
        )
    sheet.title, sheet.freeze_panes = "htcontrol", "A2"
    book.save(stream)
    return stream.getvalue()


def _storable(cell: Any) -> Any:
    if isinstance(cell, str):
        return re.sub("[\x00-\x08\x0b\x0c\x0e-\x1f]", " ", cell)
    return None if pd.isna(cell) else str(cell) if cell == float("inf") else cell


def write_output(target: Path, content: bytes) -> None:
    """Write a command's file, or say why it cannot be written."""
    try:
        write_atomically(target, content)
    except OSError as error:
        raise DataError(f"{str(target)!r} cannot be written: {error.strerror or error}.") from None
