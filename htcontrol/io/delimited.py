"""Decode a text file, and split it into cells."""

import codecs
import csv
import io
import re
from collections import Counter

from htcontrol.errors import DataError, Note, require
from htcontrol.io.grid import MOST_CELLS, Grid

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_CODE_PAGES = ["cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp932", "gbk", "cp949", "cp950"]
_CONTROL = re.compile("[\x00-\x08\x0e-\x19\x1b]")
_BINARY = "It is binary or damaged, not a table. Save the table as CSV or xlsx."


def _detect(content: bytes, notes: list[Note]) -> str:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    head = content[:4000]
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    if len(_CONTROL.findall(head.decode("latin-1"))) > max(len(head) / 50, 40):
        raise DataError(_BINARY)
    try:
        content.decode("utf-8")
    except UnicodeDecodeError as error:
        lenient = content.decode("utf-8", "replace")
        broken = lenient.count("\ufffd")
        if len(re.findall("[^\x00-\x7f]", lenient)) > 2 * broken:
            line = content.count(b"\n", 0, error.start) + 1
            raise DataError(f"Row {line} is not UTF-8, as the rest is. Type it again.") from None
        detector = require("charset_normalizer", "files")
        # A few signs such as µ are too little to go on, so take the commonest page.
        sparse = not re.search(rb"[\x80-\xff]{3}", content)
        western = sparse and not re.search(rb"[\x81\x8d\x8f\x90\x9d]", content)
        best = None if western else detector.from_bytes(content, cp_isolation=_CODE_PAGES).best()
        encoding = "cp1252" if best is None else best.encoding
        notes.append(
            Note(
                f"It is not UTF-8, and was read as {encoding}. If labels look wrong, pass "
                "encoding=."
            )
        )
        return encoding
    return "utf-8"


def decode(content: bytes, encoding: str | None, notes: list[Note]) -> str:
    """Return the text, without a byte-order mark."""
    chosen = encoding or _detect(content, notes)
    try:
        text = content.decode(chosen).replace("\ufeff", "").rstrip("\x1a\x00")
    except LookupError:
        raise DataError(f"encoding={encoding!r} is not known. Try 'utf-8' or 'cp1252'.") from None
    except UnicodeError:
        raise DataError(
            f"It is cut short, damaged, or not {chosen} text. Save it again, or pass encoding=."
        ) from None
    if found := _CONTROL.search(text):
        line = text.count("\n", 0, found.start()) + 1
        notes.append(Note(f"Control characters, as in row {line}, were replaced by \ufffd."))
    return _CONTROL.sub("\ufffd", text)


def _agreement(head: str, delimiter: str) -> int:
    """Count the lines that have the commonest number of cells, if that is more than one."""
    counts = (len(re.findall(f"[{delimiter}]", line)) for line in head.split("\n")[:200])
    return max(Counter(filter(None, counts)).values(), default=0)


def _delimiter(text: str) -> str:
    """Pick the sign that splits the most lines alike. Quoted text has no vote."""
    quoted = r"""(?:^|(?<=[\t;|, ]))"(?:[^"]|"")*"(?= *(?:[\t;|, ]|$))"""
    head = re.sub(quoted, "q", re.sub("\r\n?", "\n", text[:100_000]), flags=re.MULTILINE)
    counts = {delimiter: _agreement(head, delimiter) for delimiter in "\t;|,"}
    if max(counts.values()) == 0:
        lines = len([line for line in head.split("\n")[:200] if line.strip()])
        spaced = re.sub(" +", " ", re.sub("(?m)^ +", "", head))
        return " " if _agreement(spaced, " ") >= max(lines - 1, 2) else ","
    # Commas may be decimal marks, so another sign wins unless it is clearly rarer. But a sign
    # that the header lacks is only text in some column.
    likely = [sign for sign, count in counts.items() if count >= 0.8 * max(counts.values())]
    first = next(line for line in head.split("\n") if any(sign in line for sign in likely))
    if counts[likely[0]] < max(counts.values()) and likely[0] not in first:
        return max(likely, key=counts.__getitem__)
    return likely[0]


def split(text: str) -> tuple[Grid, str]:
    """Return the rows by their line numbers, and the delimiter."""
    hint = re.match(r'"?sep=([^\r\n"])"?(?=[\r\n])', text)
    text = text[hint.end() :] if hint else text
    delimiter = hint.group(1) if hint else _delimiter(text)
    if text.count(delimiter) + max(text.count("\n"), text.count("\r")) > MOST_CELLS:
        raise DataError(f"It has over {MOST_CELLS:,} cells. Export only the rows that you need.")
    # Strict parsing finds a quote that is never closed, but would refuse padding after one.
    text = (
        re.sub(rf'" +(?=[{re.escape(delimiter)}\r\n]|$)', '"', text) if delimiter != " " else text
    )
    stream = io.StringIO(text, newline="")
    reader = csv.reader(stream, delimiter=delimiter, skipinitialspace=True, strict=True)
    grid, line = Grid(), 1
    try:
        for row in reader:
            grid[line], line = tuple(row), reader.line_num + 1
    except csv.Error as error:
        raise DataError(
            f"Row {line} cannot be split into cells ({error}). Check its quotes, and that the "
            "file is whole."
        ) from None
    rows = list(grid.values())[-3:]
    if len(rows) == 3 and not text.endswith(("\n", "\r")):
        short = 0 < len(rows[2]) < len(rows[1]) == len(rows[0])
        if short and any(re.fullmatch(r"[\d.,/]+", cell) for cell in rows[2]):
            raise DataError(
                f"It ends in the middle of row {max(grid)}, so it seems cut short. Save or copy "
                "it again."
            )
    return grid, delimiter
