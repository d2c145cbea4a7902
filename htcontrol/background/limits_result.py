"""The result of `prediction_limits`."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from htcontrol.display.summary import Block, Result, Summary, facts
from htcontrol.families import FAMILIES
from htcontrol.numerics.figures import figure


@dataclass(frozen=True, repr=False, eq=False)
class PredictionLimits(Result):
    """The result of `prediction_limits`.

    Attributes
    ----------
    lower, upper : float or ndarray
        Limits on the number of events in a new control group, or in each of a list of them.
    size, alpha : float
    mean, dispersion : float
        History's pooled rate, and the moment estimate of γ or φ.
    groups : DataFrame
        The `events` and `size` of each historical group.
    control : tuple of float, or None
        The events and size of the concurrent control, if the data have one.
    notes : list of str

    Examples
    --------
    >>> import htcontrol as ht
    >>> data = ht.datasets.load("pivalolactone")
    >>> ht.prediction_limits("tumors ~ dose | historical", data).size
    20.0
    """

    lower: Any
    upper: Any
    size: Any
    alpha: float
    mean: float
    dispersion: float
    family: str
    response: str
    groups: pd.DataFrame
    control: tuple[float, float] | None
    notes: list[str]

    def summary(self) -> Summary:
        """Show the limits and the history behind them."""
        family, rates = FAMILIES[self.family], self.groups["events"] / self.groups["size"]

        def span(low: float, high: float) -> str:
            return f"{family.format_rate(low)} to {family.format_rate(high)}"

        left = [
            ("Response", self.response),
            ("Historical groups", len(rates)),
            ("Historical range", span(rates.min(), rates.max())),
            ("Historical mean", family.format_rate(self.mean)),
            (f"Dispersion ({family.words.dispersion})", figure(self.dispersion, 3)),
        ]
        each = [
            (figure(size), f"{low:,.1f} to {high:,.1f}", span(low / size, high / size))
            for size, low, high in np.column_stack([self.size, self.lower, self.upper])
        ]
        names = ("New group's size", "Limits, events", "Limits, rate")
        right = list(zip(names, each[0], strict=True)) if len(each) == 1 else []
        right.insert(1, ("Coverage", f"{100 * (1 - self.alpha):g}%"))
        if self.control is not None:
            right.append(("Concurrent control", "{:,.10g} / {:,.10g}".format(*self.control)))
        blocks = [facts(left, right), *[Block(names, each)] * (len(each) > 1)]
        return Summary("Prediction Limits for a New Control Group", blocks, self.notes)
