"""The array type of the kernels, and a division that is defined at zero."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]


def divide(numerator: Array | float, denominator: Array | float) -> Array:
    """Return the ratio, or zero where the denominator is zero."""
    return numerator / np.where(denominator == 0, np.inf, denominator)
