"""Workbooks, SAS files and Parquet, each through its own library."""

import io
import re
import tempfile
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pandas as pd

from htcontrol.arguments import listing, suggestion
from htcontrol.errors import DataError, MissingExtraError, Note, require
from htcontrol.io.grid import MOST_CELLS, Grid, holds_table
from htcontrol.io.labels import label_key

LARGEST = 500 * 10**6
_ZIP, _OLE = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_SAS7BDAT = bytes(12) + bytes.fromhex("c2ea8160b31411cf")
_FILLED_CELL = re.compile(rb'<(?:\w+:)?c [^>]*?\br="([A-Z]{1,3})(\d{1,9})"[^>]*(?<!/)>')


def check_size(size: int, state: str = "") -> None:
    """Refuse input that is far beyond any study."""
    if size > LARGEST:
        raise DataError(
            f"The input is over {LARGEST // 10**6} MB{state}. Export only the rows that you need."
        )


@contextmanager
def _reading(kind: str) -> Iterator[None]:
    try:
        yield
    except (DataError, MissingExtraError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # a Rust panic is not an Exception
        reason = " ".join(str(error).split())[:100] or type(error).__name__
        raise DataError(
            f"It cannot be read as {kind} ({reason}). It may be cut short or locked: save it again."
        ) from None


def is_workbook(content: bytes) -> bool:
    """Whether the content starts as an xlsx or an xls file does."""
    return content.startswith((_ZIP, _OLE))


def _check_archive(content: bytes) -> None:
    """The reader allocates the rectangle of all filled cells, so a stray one could be fatal."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        check_size(sum(member.file_size for member in archive.infolist()), " unpacked")
        for name in archive.namelist():
            if "worksheets/" in name and name.endswith(".xml"):
                last, column = 0, (0, b"")
                for match in _FILLED_CELL.finditer(archive.read(name)):
                    last, column = max(last, int(match[2])), max(column, (len(match[1]), match[1]))
                width = sum((letter - 64) * 26**i for i, letter in enumerate(column[1][::-1]))
                if last * width > MOST_CELLS:
                    raise DataError(
                        f"A sheet reaches to cell {column[1].decode()}{last}. Delete the stray "
                        "cells far from the table."
                    )


def _cells(sheet: Any) -> Grid:
    rows = sheet.to_python(skip_empty_area=False) if sheet.height else []
    for (top, left), (bottom, _) in sheet.merged_cell_ranges or []:
        for row in rows[top + 1 : bottom + 1]:  # a label merged down holds for each of its rows
            if left < len(row):
                row[left] = rows[top][left]
    return dict(enumerate(rows, 1))


def read_workbook(content: bytes, sheet: str | int | None, notes: list[Note]) -> Grid:
    """Return the cells of the sheet asked for, or of the first that holds a table."""
    with _reading("a workbook"):
        if content.startswith(_ZIP):
            _check_archive(content)
        calamine = require("python_calamine", "files")
        book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(content))
        names = book.sheet_names
        if sheet is not None:
            found = [name for name in names if label_key(name) == label_key(sheet)]
            if isinstance(sheet, int) and 0 <= sheet < len(names):
                found = [names[sheet]]
            if not found:
                raise DataError(
                    f"It has no sheet {sheet!r}.{suggestion(str(sheet), names)} The sheets are "
                    f"{listing(names)}."
                )
            return _cells(book.get_sheet_by_name(found[0]))
        shown = [
            s.name for s in book.sheets_metadata if s.visible == calamine.SheetVisibleEnum.Visible
        ]
        grids = {name: _cells(book.get_sheet_by_name(name)) for name in shown or names}
        tables = [name for name, grid in grids.items() if holds_table(grid)]
        if len(tables) > 1:
            text = (
                f"The sheet {tables[0]!r} was read, not {listing(tables[1:])}. To choose, pass "
                "sheet=."
            )
            notes.append(Note(text, UserWarning))
        return grids[tables[0]] if tables else max(grids.values(), key=len)


def read_typed(content: bytes, encoding: str | None) -> pd.DataFrame | None:
    """Read a format that has named, typed columns; None for any other."""
    if content.startswith(b"PAR1"):
        with _reading("Parquet"):
            file = require("pyarrow.parquet", "files").ParquetFile(io.BytesIO(content))
            check_size(8 * file.metadata.num_rows * file.metadata.num_columns, " unpacked")
            frame = file.read().to_pandas()
            frame = frame.reset_index() if any(frame.index.names) else frame
    elif content.startswith((b"HEADER RECORD*******LIB", _SAS7BDAT)):
        transport = content.startswith(b"HEADER")
        with _reading("a SAS file"), tempfile.TemporaryDirectory() as folder:
            if transport and len(content) % 80:
                raise ValueError("its last record is incomplete")
            # pandas' own transport reader turns every zero into 5e-79.
            library, path = require("pyreadstat", "files"), Path(folder, "table")
            path.write_bytes(content)
            read = library.read_xport if transport else library.read_sas7bdat
            frame = read(str(path), encoding=encoding)[0]
    else:
        return None
    return frame.set_axis(range(1, len(frame) + 1))
