"""Turn the dose column into numbers. Labels are never ranked alphabetically."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from htcontrol.arguments import number
from htcontrol.errors import DataError, Note
from htcontrol.io.cells import CONTROL, read_figure, tidy
from htcontrol.io.labels import label_key
from htcontrol.numerics.arrays import Array
from htcontrol.study.table import Table, distinct

_ZERO = label_key(0)
_TREATED = re.compile(r"(?:very )?(?:low?|mid|med(?:ium)?|treated)\b.*", re.IGNORECASE)
_POSITIVE = re.compile(r"(?:pos(?:itive|\.)? ?(?:controls?|ctrl)|pc)\b.*", re.IGNORECASE)


def amount(label: Any) -> float | None:
    """Return 0 for a control's label, and the number in one such as '10 ppm'."""
    text = tidy(str(label))
    figure = read_figure(text)
    return 0.0 if CONTROL.fullmatch(text) else figure and max(figure.values.values())


def _starts_dosed(levels: list[Any]) -> bool:
    """Whether the lowest level is a dose. The levels 1, 2, 3 are ranks, and 1 is the control."""
    amounts = [amount(level) for level in levels]
    ranks = amounts == list(range(1, len(levels) + 1))
    return bool(_TREATED.fullmatch(str(levels[0]).strip()) or (amounts[0] and not ranks))


@dataclass(frozen=True)
class DoseScale:
    """How one column's values become doses: as they are, or by a table of scores."""

    name: str
    scores: dict[Any, float] | None
    hint: str = ""  # ends a refusal, where another column is more likely the dose

    @classmethod
    def of(cls, table: Table, name: str, scores: Any, notes: list[Note]) -> "DoseScale":
        """Use the scores given, else an ordered categorical's ranks, else the numbers."""
        dtype = table.column(name).dtype
        if scores is not None:
            if not isinstance(scores, Mapping | pd.Series):
                raise DataError(
                    'scores must map labels to numbers, as in {"Control": 0, "Low": 1}.'
                )
            given = {key: number(f"scores[{key!r}]", value) for key, value in scores.items()}
            # History is untreated, and so is a level that says it is the control.
            zero = min((value for key, value in given.items() if amount(key) == 0), default=0)
            scores, how = {key: value - zero for key, value in given.items()}, "as given"
            how += ", less the control's" * bool(zero)
        elif isinstance(dtype, pd.CategoricalDtype) and dtype.ordered:
            levels = dtype.categories.tolist()
            first = int(bool(levels) and _starts_dosed(levels))
            scores = {key: float(rank) for rank, key in enumerate(levels, first)}
            how = "by their order"
        else:
            return cls(name, None)
        pairs = ", ".join(f"{key} = {value:g}" for key, value in scores.items())
        notes.append(Note(f"The levels of {name} are scored {how}: {pairs}."))
        return cls(name, scores)

    def skip_positive_controls(self, table: Table) -> None:
        """Leave out the rows of another substance, which only show that the assay works."""
        if not (self.name and table.has(self.name)) or table.column(self.name).dtype.kind in "biuf":
            return
        codes, values = distinct(table.column(self.name))
        scored = {label_key(key) for key in self.scores or {}}
        marked = [
            bool(_POSITIVE.fullmatch(tidy(str(v)))) and label_key(v) not in scored for v in values
        ]
        if (rows := np.array([*marked, False])[codes]).any():
            table.skipped, first = table.skipped | rows, table.row(int(np.argmax(rows)))
            note = Note(f"The positive control is no dose, and was left out (r{first[1:]}).")
            table.notes += [note] * (note not in table.notes)

    def read(self, table: Table) -> Array:
        """Return each row's dose, with NaN for missing."""
        if not self.name:  # a model of history alone
            return np.zeros(len(table))
        self.skip_positive_controls(table)
        if self.scores is None:
            advice = 'Correct it, or give each label a dose with scores={"Control": 0, ...}.'
            doses = table.numbers(self.name, advice=advice + self.hint, dosed=True)
        else:
            known = {_ZERO: 0.0} | {label_key(key): value for key, value in self.scores.items()}
            advice = "It has no score either: add it to scores=."
            doses = table.numbers(
                self.name, None, lambda value: known.get(label_key(value)), advice
            )
        table.refuse(np.isinf(doses), lambda _: f"has an infinite {self.name!r}. Correct it.")
        return doses + 0.0

    def label(self, dose: float) -> str:
        """Return a dose as the user wrote it."""
        keys = [str(key) for key, value in (self.scores or {}).items() if value == dose]
        return ", ".join(keys) or f"{dose:g}"
