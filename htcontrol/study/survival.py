"""Each animal's time on study, for the poly-k adjustment."""

import numpy as np

from htcontrol.errors import DataError
from htcontrol.numerics.arrays import Array
from htcontrol.study.reader import Rows


def read_times(rows: Rows, name: str) -> Array:
    """Return each row's time, with NaN for a historical row that is not one timed animal."""
    if "time" not in rows.response.family.options:
        raise DataError("time= is for proportions. For counts, put the time into exposure=.")
    times, current, single = rows.numbers(name), rows.study == 0, rows.sizes == 1
    for bad, problem in (
        (current & ~single, "is a group, but time= needs one row for each animal."),
        ((times < 0) | np.isinf(times), f"has an impossible time in {name!r}. Correct it."),
    ):
        if bad.any():
            raise DataError(f"{rows.name(int(np.argmax(bad)))} {problem}")
    if times[current].max() == 0:
        raise DataError(f"Every current row has 0 in {name!r}. Give each animal's time on study.")
    return np.where(single, times, np.nan)
