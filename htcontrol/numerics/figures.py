"""A number to some significant digits."""

import math


def figure(value: float, digits: int = 4) -> str:
    """Format a number to significant digits; a dash stands for one that does not exist."""
    if math.isnan(value):
        return "-"
    return f"{value:,.0f}" if 10 ** (digits - 1) <= abs(value) < 1e12 else f"{value:.{digits}g}"
