"""Read a column's cells as numbers, whole or not at all.

Nothing here looks beyond the one column, so that no other column can change its values.
"""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from htcontrol.arguments import listing
from htcontrol.errors import Note
from htcontrol.io.cells import CONTROL, DASHES, KNOWN_UNIT, MISSING, read_figure, tidy, unmarked

_MULTIPLIERS = r"k|x|×|e|mio|mill?ions?|thousands?|billions?|tsd"
# Words, signs and the exponents of units; but no other figure, which would be left unread.
_DOSE_UNIT = re.compile(
    rf"(?!(?:{_MULTIPLIERS})\b)(?:[^\W\d_]+(?:-1|[23]\b)?|/100 ?(?:g|ml)\b|[%/ .·*-])+"
)
_COUNT = re.compile("revertant|colon|count|tumou?r|animals|cells|events", re.IGNORECASE)
_AVERAGE = re.compile(r"mean|average|rate|per\b|/|%", re.IGNORECASE)
_OTHER_MARK = {".": ",", ",": "."}


class Spellings:
    """The distinct values of one column, and the numbers that they spell.

    Attributes
    ----------
    numbers
        Each value that was understood; NaN for a mark of a missing one.
    doubts
        For each other value, the end of a sentence that says why not. It is empty for plain words.
    notes
        What the reading took away or assumed.
    """

    def __init__(
        self, name: str, values: Sequence[Any], dosed: bool, decimal: str | None, delimiter: str
    ) -> None:
        self.name, self._dosed, self._delimiter = name, dosed, delimiter
        self.numbers: dict[Any, float] = {v: v for v in values if type(v) in (int, float)}
        self.doubts, self.notes = dict[Any, str](), list[Note]()
        self._typed = list(self.numbers.values())
        texts = [value for value in values if isinstance(value, str)]
        found = {text: read_figure(tidy(text)) for text in texts}
        self.figures = {t: f for t, f in found.items() if f is not None and self._admits(f.unit)}
        proven = {m for f in self.figures.values() if len(f.values) == 1 for m in f.values}
        self._marks = {decimal} if decimal else proven
        for text in self.figures:
            self._read(text)
        self._check_units()
        self._read_words([text for text in texts if text not in self.figures])
        self.doubts |= {v: "" for v in values if v not in self.numbers and v not in self.doubts}

    def _admits(self, unit: str) -> bool:
        """Outside a dose, a percentage is not read, so that 4% can never pass for 4 animals."""
        if unit and not (self._dosed or KNOWN_UNIT.fullmatch(unit)):
            return False
        return not unit or _DOSE_UNIT.fullmatch(unit) is not None

    def _read(self, text: str) -> None:
        """A figure such as 1,250 is in doubt, unless the column shows its decimal mark."""
        figure = self.figures[text]
        if len(set(figure.values.values())) == 1:
            self.numbers[text] = next(iter(figure.values.values()))
            return
        sign = figure.digits[-4]
        if len(self._marks) == 1:
            mark = next(iter(self._marks))
        elif self._delimiter == "," or (sign == "." and self._points_are_decimal()):
            mark = "."
        elif self._groups_thousands() and (sign == "," or self._delimiter == ";"):
            mark = _OTHER_MARK[sign]
        else:
            self.doubts[text] = (
                f"which may be {figure.values['.']:g} or {figure.values[',']:g}. Say which sign "
                'marks decimals when the file is read: decimal="." or decimal=",".'
            )
            return
        self.numbers[text] = figure.values[mark]
        if sign != mark and not self.notes:
            self._note(f"{text!r} was read as {self.numbers[text]:g}")

    def _points_are_decimal(self) -> bool:
        """They are, unless the file may be a European one and the column speaks of thousands."""
        plain = [float(f.digits) for f in self.figures.values() if f.digits.isdigit()]
        large = max(plain, default=0) >= 100 or _COUNT.search(self.name)
        return not self._delimiter or (self._delimiter != ";" and not large)

    def _groups_thousands(self) -> bool:
        """A count is whole. And 1,234 beside 987, or 1,000 beside 0, has no three decimals."""
        digits = [figure.digits for figure in self.figures.values()]
        plain = [int(text) for text in digits if text.isdigit()] + self._typed
        round_one = any(text.endswith("00") and not text.isdigit() for text in digits)
        counted = _COUNT.search(self.name) and not _AVERAGE.search(self.name)
        return bool(counted or (plain and (max(plain) >= 100 or round_one)))

    def _check_units(self) -> None:
        """Every number but zero must have the same unit, or none."""
        units = {v: self.figures[v].unit if v in self.figures else "" for v in self.numbers}
        others = [value for value, number in self.numbers.items() if number and number == number]
        for value in others:
            if units[value].removesuffix("s") != units[others[0]].removesuffix("s"):
                del self.numbers[value]
                self.doubts[value] = (
                    f"but another row has {str(others[0])!r}. Convert these mixed units to one, "
                    "and give it in every cell or in none."
                )
        if unit := next(filter(None, units.values()), ""):
            self._note(f"the numbers are in {unit}")
        if any(unmarked(text) != text.rstrip() for text in self.figures):
            self._note("marks of significance were left out")

    def _read_words(self, words: list[str]) -> None:
        missing = [word for word in words if tidy(word).lower() in MISSING | DASHES]
        controls = [word for word in words if self._dosed and CONTROL.fullmatch(tidy(word))]
        self.numbers |= dict.fromkeys(missing, np.nan) | dict.fromkeys(controls, 0.0)
        if marks := [word for word in missing if word]:
            self._note(f"{listing(marks)} was read as missing")
        kinds = {word.lower() for word in controls if "hist" not in word.lower()}
        if len(kinds) > 1:
            text = f"{' and '.join(map(repr, controls[:4]))} in {self.name!r} are all dose 0"
            self.notes.append(Note(f"{text}, and will be pooled.", UserWarning))
        elif controls:
            self._note(f"{listing(controls)} was read as 0")

    def _note(self, text: str) -> None:
        self.notes.append(Note(f"In {self.name!r}, {text}."))
