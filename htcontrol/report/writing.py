"""Tables as files: never over an input, and with text that stays text."""

import io
import os
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from htcontrol.display.summary import inert
from htcontrol.errors import DataError, require
from htcontrol.io.atomic import write_atomically

PAGES, TABLES = (".html", ".htm"), (".csv", ".xlsx")


def check_target(output: str, inputs: Sequence[str]) -> None:
    """Refuse a path before any work is done for it."""
    target = Path(output)
    if target.exists() and any(os.path.exists(path) and target.samefile(path) for path in inputs):
        raise DataError(f"{output!r} is an input, and is never overwritten. Choose another name.")
    if target.suffix.lower() not in PAGES + TABLES:
        raise DataError(f"{output!r} must end in .html, .csv or .xlsx.")
    if target.is_dir() or not target.parent.is_dir():
        raise DataError(f"{output!r} must be a file in a folder that exists.")


def table_bytes(tables: Mapping[str, pd.DataFrame], suffix: str) -> bytes:
    """Return some tables as xlsx, or the first as CSV. The notes on a table join each row's."""
    noted = {
        name: table.assign(note=(table["note"] + " " + " ".join(table.attrs["notes"])).str.strip())
        if "note" in table and table.attrs.get("notes")
        else table
        for name, table in tables.items()
    }
    if suffix == ".csv":
        first = next(iter(noted.values())).astype(object)
        safe = first.map(lambda cell: inert(cell) if isinstance(cell, str) else cell)
        return safe.rename(columns=inert).to_csv(index=False).encode("utf-8-sig")
    book, stream = require("openpyxl", "files").Workbook(), io.BytesIO()
    book.remove(book.active)
    for name, table in noted.items():
        _fill(book.create_sheet(name), table)
    book.save(stream)
    return stream.getvalue()


def _fill(sheet: Any, table: pd.DataFrame) -> None:
    for row in [list(table.columns), *table.astype(object).itertuples(index=False)]:
        sheet.append([_storable(cell) for cell in row])
    for column in sheet.columns:
        for cell in column:
            if isinstance(cell.value, str):
                cell.data_type = "s"  # openpyxl would store "=..." as a formula
        longest = max(len(str(cell.value)) for cell in column)
        sheet.column_dimensions[column[0].column_letter].width = min(40, 2 + longest)
    sheet.freeze_panes = "A2"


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
