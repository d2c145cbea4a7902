"""How labels and headers are matched, in files and in frames alike."""

import re
import unicodedata
from typing import Any

import pandas as pd

LOOSE_HEADERS = "loose_headers"  # in a frame's attrs: names match whatever their case or padding
SPREADSHEET_DATE = (
    "A spreadsheet has probably turned an incidence such as 1/20 into a date. Format the column "
    "as text, and type it again."
)
SPELLING = "spelling"  # in a frame's attrs: the decimal mark given, and the delimiter found
NAMES_A_GROUP = re.compile(r"study|\blab|year|dos|conc|histori|experiment|assay|group|strain|sex")
DOSE_LIKE = re.compile("dos|conc", re.IGNORECASE)
INCIDENCE = re.compile(r"\s*(\d+)\s*/\s*(\d+)\s*(?:[(\[]\s*[\d.,]+\s*%?\s*[)\]])?[\s*†‡ᵃᵇᶜᵈ]*")


def folded(value: Any) -> str:
    """Return a label without case or padding, and with one spelling of each accent."""
    return unicodedata.normalize("NFC", " ".join(str(value).split()).casefold())


def label_key(value: Any) -> str:
    """Return a folded label; 1, 1.0 and '1' have one key."""
    text = folded(value)
    try:
        return repr(float(text) + 0.0) if len(text) < 16 else text
    except ValueError:
        return text


def find_header(frame: pd.DataFrame, name: str) -> str | None:
    """Return the column that a name means. In a file's frame, 'Dose' finds 'dose (ppm)' too."""
    if name in frame.columns:
        return name
    if not frame.attrs.get(LOOSE_HEADERS) or name in ("C", "I", "Q"):
        return None
    for ignored in (r"[\s_.-]", r"[(\[].*[)\]]$|[\s_.-]"):
        wanted = re.sub(r"[\s_.-]", "", name).lower()
        found = [c for c in frame.columns if re.sub(ignored, "", str(c)).lower() == wanted]
        if len(found) == 1:
            return found[0]
    return None


def animal_column(frame: pd.DataFrame) -> str | None:
    """Return the column of animals' ids, if one is named so."""
    for pattern in (r"usubjid|(?:animal|rat|mouse|subject)\W?_?(?:id|no|nr|num|number)?\W?", "id"):
        if found := [
            c for c in frame.columns if re.fullmatch(pattern, str(c).strip(), re.IGNORECASE)
        ]:
            return found[0]
    return None
