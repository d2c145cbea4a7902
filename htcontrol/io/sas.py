"""SAS files. pandas' own transport reader turns every zero into 5e-79, so pyreadstat reads them."""

import re
import tempfile
from pathlib import Path

import pandas as pd

from htcontrol.errors import Note, require
from htcontrol.io.binary import other_sheets, pick_sheet, reading

TRANSPORT, SAS7BDAT = b"HEADER RECORD*******LIB", bytes(12) + bytes.fromhex("c2ea8160b31411cf")
_RECORD, _LIBRARY_HEADER = 80, 240


def _headers(content: bytes, kind: bytes) -> list[int]:
    found = re.finditer(rb"HEADER RECORD\*{7}" + kind, content)
    return [match.start() for match in found if match.start() % _RECORD == 0]


def _member(content: bytes, sheet: str | int | None, notes: list[Note]) -> bytes:
    """Cut a transport file down to one table. The reader would take a second one for rows."""
    starts = _headers(content, b"MEMB")
    width = 32 if content.startswith(TRANSPORT + b"V8") else 8
    names = [content[at + 168 : at + 168 + width].decode("latin-1").strip() for at in starts]
    place = 0 if sheet is None else pick_sheet(names, sheet)
    if sheet is None and len(names) > 1:
        notes.append(other_sheets(names))
    return content[:_LIBRARY_HEADER] + content[starts[place] : [*starts, None][place + 1]]


def _unpadded(content: bytes, notes: list[Note]) -> bytes:
    """The last record should be filled with blanks. NUL bytes would pass for rows of zeros."""
    if not content.endswith(b"\0") or content.startswith(TRANSPORT + b"V8"):
        return content
    names, start = _headers(content, b"NAMESTR")[0], _headers(content, b"OBS")[0] + _RECORD
    step, count = (
        int(content[_LIBRARY_HEADER + 75 : _LIBRARY_HEADER + 78]),
        int(content[names + 54 : names + 58]),
    )
    lengths = (names + _RECORD + step * i + 4 for i in range(count))
    width = sum(int.from_bytes(content[at : at + 2], "big") for at in lengths)
    used = max(len(content.rstrip(b"\0")), len(content) - _RECORD + 1, start) - start
    end = start + -(-used // width) * width
    if rows := (len(content) - end) // width:
        text = (
            f"It ends in NUL bytes, which were taken as padding and not as {rows} more rows of "
            "zeros. Check the number of rows."
        )
        notes.append(Note(text, UserWarning))
    return content[:end].ljust(len(content))


def read_sas(
    content: bytes, sheet: str | int | None, encoding: str | None, notes: list[Note]
) -> pd.DataFrame:
    """Read a transport or a sas7bdat file."""
    library, transport = require("pyreadstat", "files"), content.startswith(TRANSPORT)
    with reading("a SAS file"), tempfile.TemporaryDirectory() as folder:
        if transport and len(content) % _RECORD:
            raise ValueError("its last record is incomplete")
        path = Path(folder, "table")
        path.write_bytes(_unpadded(_member(content, sheet, notes), notes) if transport else content)
        read = library.read_xport if transport else library.read_sas7bdat
        try:
            return read(str(path), encoding=encoding)[0]
        except (UnicodeError, library.ReadstatError):
            if encoding is not None:
                raise
        # A transport file does not record its encoding. Latin-1 has no byte that it cannot read.
        try:
            frame = read(str(path), encoding="WINDOWS-1252")[0]
        except library.ReadstatError:
            frame = read(str(path), encoding="LATIN1")[0]
        notes.append(
            Note("It is not UTF-8, and was read as cp1252. If labels look wrong, pass encoding=.")
        )
        return frame
