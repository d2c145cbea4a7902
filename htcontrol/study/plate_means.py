"""Ames tables, which print each group as a mean and its spread."""

import re
from typing import Any

import numpy as np
from scipy import special

from htcontrol.errors import DataError, Note
from htcontrol.numerics.arrays import Array, divide
from htcontrol.study.formula import column_name
from htcontrol.study.table import Table, distinct

_MEAN = re.compile(r"\s*([\d.,]+)\s*(?:±|\+/?-)\s*([\d.,]+)[\s*†‡]*")


def plate_totals(
    table: Table, code: str, exposure: Any, trials: Any, notes: list[Note]
) -> tuple[Array, Array, str, str | None] | None:
    """Read a column that is typed as `15 ± 1`, and turn each mean back into a total."""
    name = column_name(code)
    if name is None or table.column(name).dtype.kind in "biuf":
        return None
    if not any(_MEAN.fullmatch(str(value)) for value in distinct(table.column(name))[1]):
        return None
    column = table.column(name).astype(object).map(str, na_action="ignore")
    parts = column.isin([text for text in column.dropna().unique() if _MEAN.fullmatch(text)])
    pieces = column.str.extract(_MEAN)
    means = table.numbers(name, pieces[0].where(parts, column))
    if exposure is None and trials is None:
        exposure = next(filter(table.has, ("plates", "exposure")), None)
    if exposure is None:
        raise DataError(
            f"{table.row(int(np.argmax(parts)))} has a mean and its spread in {name!r}. Say how "
            "many plates each mean is of, with exposure=."
        )
    size_name, plates = table.given("exposure", exposure)
    notes.append(
        Note(f"Each mean in {name!r} was multiplied by its plates, and rounded to a total.")
    )
    # Were the spreads standard errors, the plates would vary still more.
    spreads = table.numbers(name, pieces[1].where(parts))
    df = np.where((means > 0) & (spreads >= 0) & (plates > 1), plates - 1, 0)
    chi2 = np.nansum(divide(df * spreads**2, means))
    if df.any() and special.chdtrc(df.sum(), chi2) < 0.01:
        text = (
            f"If the spreads in {name!r} are standard deviations, the plates vary "
            f"{chi2 / df.sum():.1f} times as much as Poisson counts do. Unless scale= allows for "
            "that, this analysis overstates the evidence."
        )
        notes.append(Note(text, UserWarning))
    return np.rint(means * plates), plates, name, size_name
