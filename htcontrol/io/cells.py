"""What one cell's text spells."""

import datetime
import re
import unicodedata
from dataclasses import dataclass
from typing import Any, NamedTuple

from htcontrol.io.labels import INCIDENCE

MISSING = {"", "na", "n/a", "n.a.", "#n/a", "nan", "null"}
DASHES = {".", "-", "--", "–", "—"}  # missing among numbers, but labels among words
TRUTH = {"true": True, "wahr": True, "vrai": True, "false": False, "falsch": False, "faux": False}
CONTROL = re.compile(
    r"(?:0 ?[(\[]?)?(?:(?:(?:vehicle|solvent|negative|untreated|concurrent|historical|chamber) )?"
    r"(?:controls?|ctrl)|vehicle|solvent|untreated|placebo|dmso)"
    r"[)\]]?(?: ?\((?:0\b[^()]*|[^\d()]*)\))?",
    re.IGNORECASE,
)
KNOWN_UNIT = re.compile(
    r"(?:[mµnk]?g|pp[mbt]|[mµn](?:m|l|mol)|m?gy|iu|days?|w(?:ee)?ks?)(?:[/ ].*)?"
)

# A spreadsheet's errors, and the marks that `read_table` leaves for a cell that only looks filled.
_BROKEN = re.compile(r"#(REF!|DIV/0!|VALUE!|NAME\?|NUM!|NULL!|SPILL!|CALC!|\S+(?= in cell ))")
_REPAIRS = {
    "UNCALCULATED": "a formula with no value. Open the workbook, and save it again.",
    "MERGED": "a number merged over several rows. Unmerge it, and type each row's own.",
}

_PLAIN_FORMS = str.maketrans({"\u200b": "", "\u2060": "", "\ufeff": "", "\xad": "", "\u2212": "-"})
_PLAIN_FORMS |= {0xFF00 + code - 32: chr(code) for code in range(33, 127)}  # full-width forms
_MARKS = "*†‡ᵃᵇᶜᵈ "
_FIGURE = re.compile(
    r"'?([-+]?)([.,]?[0-9](?:[0-9.,'’ ]{0,40}[0-9])?\.?)(e[-+]?[0-9]{1,3})?"
    r"(?: ?((?:[^\W\d_]|%).{0,40}))?",
    re.IGNORECASE,
)
_SPELLINGS = {
    mark: re.compile(
        rf"(?:\d*|[1-9]\d{{0,2}}(?:[{group}'’ ]\d{{3}})+"
        rf"|[1-9]\d?(?:{re.escape(group)}\d\d)+{re.escape(group)}\d{{3}})(?:[{mark}]\d*)?"
    )
    for mark, group in (".,", ",.")
}
_MONTH = "(?:jan|feb|mar|mär|mrz|apr|ma[yi]|jun|jul|aug|sep|o[ck]t|nov|de[cz])[a-z]*"
_DATE = re.compile(
    rf"\d+[-. ]+{_MONTH}(?:[-. ]+\d+)?|{_MONTH}[-. ]+\d+|\d+([-/.])\d+\1\d+(?:[ T][\d:]+)?",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class Merged:
    """A figure that a merged cell spreads over a later row."""

    value: Any
    place: str


class Figure(NamedTuple):
    """A number as typed: its value under each decimal mark that can read it, and its unit."""

    values: dict[str, float]
    digits: str
    unit: str


def tidy(cell: Any) -> Any:
    """Trim text, and collapse its spaces."""
    if not isinstance(cell, str):
        return cell
    if not cell.isascii():
        cell = unicodedata.normalize("NFC", cell).translate(_PLAIN_FORMS)
    return " ".join(cell.split())


def unmarked(text: str) -> str:
    """Remove the stars and daggers that follow a significant figure."""
    return text.rstrip(_MARKS)


def read_figure(text: str) -> Figure | None:
    """Read a number with an optional unit."""
    match = _FIGURE.fullmatch(unmarked(text))
    if match is None:
        return None
    sign, digits, exponent, unit = match.groups("")
    values = {
        mark: float(sign + re.sub(rf"[^\d{mark}]", "", digits).replace(",", ".") + exponent)
        for mark, spelling in _SPELLINGS.items()
        if spelling.fullmatch(digits)
    }
    unit = re.sub(r"^(?:u|μ|mc)(?=[glm])", "µ", re.sub(" ?/ ?", "/", unit.lower()))
    return Figure(values, digits, unit) if values else None


def broken(cell: Any) -> str | None:
    """Finish a sentence about a cell that holds no value, though it is not empty."""
    if isinstance(cell, str) and "\ufffd" in cell:
        return "with a control character or a damaged one. Type it again."
    match = _BROKEN.match(cell) if isinstance(cell, str) else None
    return match and _REPAIRS.get(match[1], "a spreadsheet's error. Correct it in the workbook.")


def is_incidence(cell: Any) -> bool:
    """Whether a cell is typed as 2/50."""
    return isinstance(cell, str) and INCIDENCE.fullmatch(unmarked(cell)) is not None


def is_date(cell: Any) -> bool:
    """Whether a cell is a date, or is spelled as a spreadsheet prints one."""
    return isinstance(cell, datetime.date) or (
        isinstance(cell, str) and bool(_DATE.fullmatch(cell))
    )


def is_figure(cell: Any) -> bool:
    """Whether a cell is a number or an incidence, and so no header or prose."""
    if not isinstance(cell, str):
        return not isinstance(cell, bool)
    figure = read_figure(cell)
    return is_incidence(cell) or (
        figure is not None and (figure.unit in ("", "%") or bool(KNOWN_UNIT.fullmatch(figure.unit)))
    )
