"""Turn the dose column into numbers. Labels are never ranked alphabetically."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from htcontrol.arguments import number
from htcontrol.errors import DataError, Note
from htcontrol.io.labels import label_key
from htcontrol.numerics.arrays import Array
from htcontrol.study.table import Table

_ZERO = label_key(0)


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
            zero = next((value for key, value in given.items() if label_key(key) == _ZERO), 0)
            scores, how = {key: value - zero for key, value in given.items()}, "as given"
        elif isinstance(dtype, pd.CategoricalDtype) and dtype.ordered:
            scores = {key: float(rank) for rank, key in enumerate(dtype.categories.tolist())}
            how = "by their order"
        else:
            return cls(name, None)
        pairs = ", ".join(f"{key} = {value:g}" for key, value in scores.items())
        notes.append(Note(f"The levels of {name} are scored {how}: {pairs}."))
        return cls(name, scores)

    def read(self, table: Table) -> Array:
        """Return each row's dose, with NaN for missing."""
        if self.scores is None:
            advice = (
                "Correct it, remove the row if it is a positive control, or give each label a dose "
                'with scores={"Control": 0, ...}.'
            )
            doses = table.numbers(self.name, advice=advice + self.hint)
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
