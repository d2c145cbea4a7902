"""The cells of a workbook's sheet."""

import io
import re
import zipfile
from typing import Any

from htcontrol.errors import DataError, Note, require
from htcontrol.io.binary import check_size, other_sheets, pick_sheet, reading
from htcontrol.io.cells import Merged, is_figure, tidy
from htcontrol.io.grid import MOST_CELLS, Grid, holds_table
from htcontrol.io.marks import Marks, cell_name, column_number, xls_marks, xlsx_marks

_ZIP, _OLE = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_FILLED_CELL = re.compile(rb'<(?:\w+:)?c [^>]*?\br="([A-Z]{1,3})(\d{1,9})"[^>]*(?<!/)>')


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
                width = column_number(column[1].decode()) + 1
                if last * width > MOST_CELLS:
                    raise DataError(
                        f"A sheet reaches to cell {column[1].decode()}{last}. Delete the stray "
                        "cells far from the table."
                    )


def _cells(sheet: Any) -> Grid:
    rows = sheet.to_python(skip_empty_area=False) if sheet.height else []
    for (top, left), (bottom, _) in sheet.merged_cell_ranges or []:
        for line, row in enumerate(rows[top + 1 : bottom + 1], top + 2):
            if left < len(row) and rows[top][left] != "":
                value = rows[top][left]
                row[left] = (
                    Merged(value, cell_name(line, left)) if is_figure(tidy(value)) else value
                )
    return dict(enumerate(rows, 1))


def _marked(grid: Grid, marks: Marks, notes: list[Note]) -> Grid:
    """Write in the cells that only look empty, so that a formula which uses one is refused."""
    for (line, column), fault in marks.faults.items():
        row = [*grid.get(line, []), *[""] * (column + 1 - len(grid.get(line, [])))]
        row[column] = f"{fault} in cell {cell_name(line, column)}"
        grid[line] = row
    if hidden := [line for line in marks.hidden if any(c != "" for c in grid.get(line, []))]:
        lines = ", ".join(map(str, hidden[:12])) + ", ..." * (len(hidden) > 12)
        text = f"Hidden rows were read like the others (row {lines}). Delete any that do not count."
        notes.append(Note(text, UserWarning))
    return dict(sorted(grid.items()))


def read_workbook(content: bytes, sheet: str | int | None, notes: list[Note]) -> Grid:
    """Return the cells of the sheet asked for, or of the first that holds a table."""
    with reading("a workbook"):
        zipped = content.startswith(_ZIP)
        if zipped:
            _check_archive(content)
        calamine = require("python_calamine", "files")
        book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(content))
        visible = calamine.SheetVisibleEnum.Visible
        names = [s.name for s in book.sheets_metadata if s.visible == visible] or book.sheet_names
        if sheet is not None:
            names = [book.sheet_names[pick_sheet(book.sheet_names, sheet)]]
        grids = {name: _cells(book.get_sheet_by_name(name)) for name in names}
        tables = [name for name, grid in grids.items() if holds_table(grid)]
        if len(tables) > 1:
            notes.append(other_sheets(tables))
        name = tables[0] if tables else max(names, key=lambda name: len(grids[name]))
        return _marked(grids[name], (xlsx_marks if zipped else xls_marks)(content, name), notes)
