"""What the plots share: colours, axes and safe labels."""

from typing import Any

import numpy as np

from htcontrol.errors import DataError, require
from htcontrol.families.family import Family

# Okabe and Ito's palette, which stays distinct under every common form of colour blindness.
BLUE = "#0072B2"
VERMILION = "#D55E00"
GREEN = "#009E73"
ORANGE = "#E69F00"
PURPLE = "#CC79A7"
SKY = "#56B4E9"
GREY = "#666666"
SERIES = (BLUE, VERMILION, GREEN, ORANGE, PURPLE, SKY, "black")
MARKERS = "osD^vP"
SIZE = (6.4, 4.0)


def axes(ax: Any, height: float = SIZE[1]) -> Any:
    """Return the axes to draw on, making a figure if none was given."""
    if ax is None:
        pyplot = require("matplotlib.pyplot", "plot")
        ax = pyplot.subplots(figsize=(SIZE[0], height), layout="constrained")[1]
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def plain(label: object) -> str:
    """Keep a user's label from being read as math text, or from filling the figure."""
    text = " ".join(str(label).split())
    return (text if len(text) <= 50 else text[:47] + "...").replace("$", r"\$")


def rate_axis(ax: Any, family: Family, response: str, unit: str = "unit of exposure") -> None:
    """Label the vertical axis as a percentage, or as a count per unit."""
    title, ticks = family.rate_axis(plain(response), plain(unit))
    if ticks is not None:
        ax.yaxis.set_major_formatter(lambda value, _: ticks(value))
    ax.set_ylabel(title)


def doubling_ticks(ax: Any) -> None:
    """Mark a horizontal axis of ratios at powers of two, nine at most."""
    low, high = np.log2(ax.get_xlim())
    ax.set_xticks(2.0 ** np.arange(np.ceil(low), high, 1 + (high - low) // 9))
    ax.set_xticks([], minor=True)
    ax.xaxis.set_major_formatter(lambda value, _: f"{value:.3g}")


def legend(ax: Any) -> None:
    """Put the legend above the axes, where it hides no data."""
    ax.legend(
        loc="lower left",
        bbox_to_anchor=(0, 1),
        ncols=2,
        frameon=False,
        fontsize="small",
        borderaxespad=0.2,
    )


def expect(result: Any, kinds: Any, source: str) -> None:
    """Refuse a result of the wrong kind."""
    if not isinstance(result, kinds):
        raise DataError(f"This plot takes the result of {source}, not a {type(result).__name__}.")
