"""Read control groups alone, where there need be no current study and no dose."""

from typing import Any, NamedTuple

import numpy as np

from htcontrol.errors import DataError, Note, no_effect
from htcontrol.families import FAMILIES
from htcontrol.families.family import Family
from htcontrol.numerics.arrays import Array
from htcontrol.study.reader import Reader
from htcontrol.study.roles import refuse_dosed_rows


class ControlGroups(NamedTuple):
    """The historical groups, in the order of the data, and the concurrent control if any."""

    family: Family
    response: str
    events: Array
    sizes: Array
    labels: Any
    concurrent: tuple[float, float] | None
    notes: list[Note]


def read_controls(reader: Reader) -> ControlGroups:
    """Read `response ~ 1`, or a trend test's formula without covariates."""
    terms = None if reader.parsed.terms == "1" else reader.terms()
    if terms is not None and terms.covariates:
        raise DataError(
            f"Prediction limits take no covariates, such as {terms.covariates[0]!r}. Keep "
            "the comparable studies' rows, and remove the term."
        )
    rows = reader.rows(terms, None, only_history=True)
    if terms is None:
        refuse_dosed_rows(reader)
    if not rows.study.any():
        raise DataError("There are no historical rows to predict from. Add them, or history=.")
    control = (rows.study == 0) & ((rows.doses == 0) | (terms is None))
    concurrent = None
    if control.any() and (terms is not None or control.sum() == 1):
        concurrent = float(rows.events[control].sum()), float(rows.sizes[control].sum())
    events, sizes = (np.bincount(rows.study, column)[1:] for column in (rows.events, rows.sizes))
    firsts = np.unique(rows.study, return_index=True)[1][-len(sizes) :]
    if terms is None and reader.scores is not None:
        reader.notes.append(no_effect("scores=", "the formula has no dose"))
    if rows.offsets is not None:
        raise DataError("Prediction limits for proportions take no offset. Remove it.")
    family, labels = FAMILIES[rows.family], rows.index[firsts]
    return ControlGroups(family, rows.response, events, sizes, labels, concurrent, reader.notes)
