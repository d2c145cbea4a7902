"""What a sheet's values do not show: errors, formulas without a value, and hidden rows."""

import io
import re
import zipfile
from typing import NamedTuple
from xml.etree import ElementTree

from htcontrol.errors import require

_SIGNS = re.compile(rb"""t=["']e["']|<(?:\w+:)?f[ >/]|hidden=["'](?:1|true)""")


class Marks(NamedTuple):
    """Rows count from 1 and columns from 0."""

    faults: dict[tuple[int, int], str]
    hidden: list[int]


def cell_name(row: int, column: int) -> str:
    """Return a place such as B4."""
    return f"{require('xlrd', 'files').colname(column)}{row}"


def column_number(letters: str) -> int:
    """Return 0 for A, and 26 for AA."""
    return sum((ord(letter) - 64) * 26**i for i, letter in enumerate(letters[::-1])) - 1


def _sheet_xml(archive: zipfile.ZipFile, name: str) -> bytes:
    if "xl/workbook.xml" not in archive.namelist():  # an ods or xlsb file
        return b""
    sheets = ElementTree.fromstring(archive.read("xl/workbook.xml")).iterfind(".//{*}sheet")
    sheet = next(each for each in sheets if each.get("name") == name)
    key = next(value for tag, value in sheet.items() if tag.endswith("}id"))
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    target = next(link.get("Target", "") for link in links if link.get("Id") == key)
    return archive.read(target[1:] if target.startswith("/") else f"xl/{target}")


def xlsx_marks(content: bytes, name: str) -> Marks:
    """Read them from the sheet's own XML."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        text, marks, line = _sheet_xml(archive, name), Marks({}, []), 0
    for _, row in ElementTree.iterparse(io.BytesIO(text)) if _SIGNS.search(text) else []:
        if row.tag.rpartition("}")[2] != "row":
            continue
        line, column = int(row.get("r", line + 1)), -1
        if row.get("hidden") in ("1", "true"):
            marks.hidden.append(line)
        for cell in row:
            letters = cell.get("r", "").rstrip("0123456789")
            column, value = column_number(letters) if letters else column + 1, cell.findtext("{*}v")
            if cell.get("t") == "e":
                marks.faults[line, column] = value or "#VALUE!"
            elif not value and cell.get("t") != "str" and cell.find("{*}f") is not None:
                marks.faults[line, column] = "#UNCALCULATED"
        row.clear()
    return marks


def xls_marks(content: bytes, name: str) -> Marks:
    """Read them from the older format, in which every formula has a value."""
    xlrd = require("xlrd", "files")
    book = xlrd.open_workbook(file_contents=content, formatting_info=True, logfile=io.StringIO())
    sheet = book.sheet_by_name(name)
    faults = {
        (line, column): xlrd.error_text_from_code[cell.value]
        for line, row in enumerate(sheet.get_rows(), 1)
        for column, cell in enumerate(row)
        if cell.ctype == xlrd.XL_CELL_ERROR
    }
    return Marks(faults, [row + 1 for row, info in sheet.rowinfo_map.items() if info.hidden])
