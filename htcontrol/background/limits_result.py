"""The result of `prediction_limits`."""

from dataclasses import dataclass

import pandas as pd

from htcontrol.display.summary import Result, Summary, facts
from htcontrol.families import FAMILIES
from htcontrol.numerics.figures import figure


@dataclass(frozen=True, repr=False, eq=False)
class PredictionLimits(Result):
    """The result of `prediction_limits`.

    Attributes
    ----------
    lower, upper : float
        Limits on the number of events in a new control group.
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

    lower: float
    upper: float
    size: float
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
        right = [
            ("New group's size", figure(self.size)),
            ("Coverage", f"{100 * (1 - self.alpha):g}%"),
            ("Limits, events", f"{self.lower:,.1f} to {self.upper:,.1f}"),
            ("Limits, rate", span(self.lower / self.size, self.upper / self.size)),
        ]
        if self.control is not None:
            right.append(("Concurrent control", "{:,.10g} / {:,.10g}".format(*self.control)))
        return Summary(
            "Prediction Limits for a New Control Group", [facts(left, right)], self.notes
        )
