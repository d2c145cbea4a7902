"""Open a file, tell its format from its first bytes, and return a clean frame."""

import os
from pathlib import Path
from typing import IO, Any

import pandas as pd

from htcontrol.arguments import choice
from htcontrol.errors import DataError, Note, issue_warnings
from htcontrol.io import binary, delimited
from htcontrol.io.binary import read_parquet
from htcontrol.io.columns import clean_columns
from htcontrol.io.grid import find_table, header_names
from htcontrol.io.labels import LOOSE_HEADERS, SPELLING
from htcontrol.io.sas import SAS7BDAT, TRANSPORT, read_sas
from htcontrol.io.totals import drop_summary_rows
from htcontrol.io.workbooks import is_workbook, read_workbook

_FOREIGN = {
    b"%PDF": "a PDF",
    b"\x1f\x8b": "compressed",
    b"\x89PNG": "an image",
    b"<": "HTML or XML",
}


def read_bytes(path: Any) -> bytes:
    """Return the contents of a path or an open file, refusing one that is too large."""
    try:
        if hasattr(path, "read"):
            content = path.read(binary.LARGEST + 1)
        elif isinstance(path, str | os.PathLike):
            file = Path(path).expanduser()
            binary.check_size(file.stat().st_size)
            with file.open("rb") as stream:
                content = stream.read(binary.LARGEST + 1)
        else:
            raise DataError(f"path must be a path or an open file, not a {type(path).__name__}.")
    except OSError as error:
        raise DataError(f"{str(path)!r} cannot be opened: {error.strerror or error}.") from None
    binary.check_size(len(content))
    return content.encode() if isinstance(content, str) else content


def parse_table(
    content: bytes,
    name: str,
    sheet: str | int | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
) -> tuple[pd.DataFrame, list[Note]]:
    """Return a frame labelled by the file's own row numbers, and notes on what was left out."""
    notes, delimiter = list[Note](), ""
    decimal = decimal if decimal is None else choice("decimal", decimal, ".,")
    try:
        named = content.startswith((b"PAR1", TRANSPORT, SAS7BDAT))
        if encoding is not None and (is_workbook(content) or content.startswith(b"PAR1")):
            notes.append(Note("encoding= has no effect: this format records its own.", UserWarning))
        if is_workbook(content):
            frame = find_table(read_workbook(content, sheet, notes), notes)
        elif sheet is not None and not content.startswith(TRANSPORT):
            raise DataError("It is not a workbook, and has no sheets. Leave out sheet=.")
        elif named:
            parquet = content.startswith(b"PAR1")
            frame = read_parquet(content) if parquet else read_sas(content, sheet, encoding, notes)
            frame = frame.set_axis(header_names(list(frame.columns)), axis=1)
            frame = frame.set_axis(range(1, len(frame) + 1))
        else:
            for start, kind in _FOREIGN.items():
                if content.startswith(start) and (start != b"<" or content.rstrip().endswith(b">")):
                    raise DataError(f"It is {kind}, not a table. Save the table as CSV or xlsx.")
            grid, delimiter = delimited.split(delimited.decode(content, encoding, notes))
            frame = find_table(grid, notes, delimiter)
        frame = drop_summary_rows(frame, notes)
        if frame.empty:
            raise DataError("It has a header but no rows of data.")
        frame = clean_columns(frame, decimal, delimiter, notes)
    except DataError as error:
        raise DataError(f"{name}: {error}") from None
    frame.attrs.update({LOOSE_HEADERS: True, SPELLING: [decimal, delimiter]})
    return frame, [Note(f"{name}: {text}", kind) for text, kind in notes]


def read_table(
    path: str | os.PathLike[str] | IO[Any],
    sheet: str | int | None = None,
    *,
    encoding: str | None = None,
    decimal: str | None = None,
) -> pd.DataFrame:
    """Read a table as people really save it: CSV, TSV, xlsx, xls, SAS or Parquet.

    Titles, empty rows, footnotes and totals are left out. Headers are trimmed and put in lower
    case, and a formula matches them in any case. A column becomes numbers only if every cell is
    understood, as ``10 mg/kg`` and ``Control`` are among doses. Any other stays text, for the
    analysis that uses it to read or to refuse.
    Input over 500 MB
    unpacked, or 20 million cells of text or xlsx, is refused. Anything but UTF-8 or UTF-16 text
    needs the ``files`` extra.

    Parameters
    ----------
    path : path or open file
    sheet : str or int, optional
        A sheet's name, or its position from 0. By default, the first that holds a table.
    encoding : str, optional
        For text and SAS files. It is detected by default.
    decimal : {".", ","}, optional
        Needed only where a column cannot tell whether ``1,250`` is above a thousand.

    Returns
    -------
    DataFrame
        ``attrs["notes"]`` lists what was left out or assumed.

    Examples
    --------
    >>> import io
    >>> import htcontrol as ht
    >>> text = "Study 12\\n\\nDose;Tumors\\nControl;0/50\\n2,5 mg/kg;4/50 (8%)\\n"
    >>> ht.read_table(io.StringIO(text))
       dose     tumors
    0   0.0       0/50
    1   2.5  4/50 (8%)
    """
    name = os.path.basename(path) if isinstance(path, str | os.PathLike) else "The file"
    frame, notes = parse_table(read_bytes(path), name, sheet, encoding, decimal)
    issue_warnings(notes)
    frame.attrs["notes"] = [note.text for note in notes]
    return frame.reset_index(drop=True)
