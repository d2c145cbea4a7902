"""Put a model's arrays into the form of a formula and a frame, so that one reader checks both."""

from typing import Any

import numpy as np
import pandas as pd

from htcontrol.errors import DataError
from htcontrol.study.formula import quote
from htcontrol.study.reader import Reader
from htcontrol.study.table import Table


def source_of_arrays(
    endog: Any, exog: Any, historical: Any, dispersion_by: Any, **options: Any
) -> Reader:
    """Name the arrays. A column of ones in `exog` is the intercept, which is always fitted."""
    if np.ndim(exog) not in (1, 2) or np.ndim(endog) not in (1, 2):
        raise DataError("endog and exog must be arrays with a row for each group.")
    frame = pd.DataFrame(exog)
    frame = frame.loc[:, ~(frame.eq(1) | frame.isna()).all().to_numpy(bool)]
    if frame.columns.empty:
        raise DataError("exog has no column besides the constant. Add the dose.")
    names = [n if isinstance(n, str) else f"x{i + 1}" for i, n in enumerate(frame.columns)]
    frame = frame.set_axis(names, axis=1)
    if not isinstance(exog, pd.Series | pd.DataFrame) and isinstance(
        endog, pd.Series | pd.DataFrame
    ):
        frame = frame.set_axis(endog.index) if len(endog) == len(frame) else frame
    table, columns = Table(frame, {}), {}

    def add(argument: str, name: Any, values: Any) -> str:
        name = name if isinstance(name, str) else argument
        while name in names or name in columns:
            name += "_"
        columns[name] = table.aligned(argument, values).array
        return name

    sides = pd.DataFrame(endog)
    if sides.shape[1] > 2:
        raise DataError("endog must be the events, or two columns: events and non-events.")
    labelled = isinstance(endog, pd.Series | pd.DataFrame)
    response = [
        add(
            "endog",
            name if isinstance(name, str) else ("y", "others")[i],
            side if labelled else side.array,
        )
        for i, (name, side) in enumerate(sides.items())
    ]
    formula = f"{' + '.join(map(quote, response))} ~ {' + '.join(map(quote, names))}"
    if historical is not None:
        formula += f" | {quote(add('historical', None, historical))}"
    levels = None if dispersion_by is None else add("dispersion_by", "level", dispersion_by)
    data = pd.DataFrame({name: frame[name].array for name in names} | columns, index=frame.index)
    return Reader(formula, data, dispersion_by=levels, **options)
