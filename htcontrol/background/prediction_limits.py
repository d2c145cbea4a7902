"""Prediction limits for a new control group."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from htcontrol import arguments
from htcontrol.arguments import Missing, Seed
from htcontrol.background.controls import read_controls
from htcontrol.background.limits import prediction_bounds
from htcontrol.display import wording
from htcontrol.display.summary import Result, Summary, facts
from htcontrol.errors import DataError, issue_warnings
from htcontrol.families import FAMILIES
from htcontrol.numerics.figures import figure
from htcontrol.numerics.resampling import Resampling
from htcontrol.study.reader import Source
from htcontrol.study.table import caller_namespace

_ENOUGH_GROUPS = 10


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


def prediction_limits(
    formula: str,
    data: Any,
    size: float | None = None,
    alpha: float = 0.05,
    *,
    alternative: str = "two-sided",
    trials: Any = None,
    exposure: Any = None,
    history: Any = None,
    current: Any = None,
    scores: Mapping[Any, float] | None = None,
    n_resamples: int = 9999,
    rng: Seed = 0,
    missing: Missing = "drop",
) -> PredictionLimits:
    """Find limits that a new control group stays within; they replace the historical range.

    The other arguments are those of `trend_test`.

    Parameters
    ----------
    formula : str
        ``"dead + alive ~ 1"`` where every row is a historical group, ``"tumors ~ 1 | study"``
        to pool rows by study, or a trend test's formula, whose current study is left out.
    size : float, optional
        The new group's animals or exposure. By default, the concurrent control's.
    alpha : float
        The chance that the new group falls outside.
    alternative : str
        ``"two-sided"`` or ``"upper"``, which ``"increasing"`` and ``"greater"`` mean too.

    Returns
    -------
    PredictionLimits

    Examples
    --------
    >>> import htcontrol as ht
    >>> data = ht.datasets.load("pivalolactone")
    >>> limits = ht.prediction_limits("tumors ~ dose | historical", data, size=50)
    >>> limits.lower < 50 * limits.mean < limits.upper
    True
    """
    alpha = arguments.number("alpha", alpha, 0, 1)
    sides = ("two-sided", "upper", "increasing", "greater", "larger")
    both = arguments.choice("alternative", alternative, sides) == "two-sided"
    plan = Resampling(arguments.whole("n_resamples", n_resamples), arguments.seed(rng))
    tail = alpha / 2 if both else alpha
    if tail * (plan.count + 1) < 1:
        raise DataError(f"n_resamples={plan.count} is too few for alpha={alpha:g}. Raise it.")
    given = formula, data, trials, exposure, history, current, None, scores, missing
    controls = read_controls(Source(*given, namespace=caller_namespace()))
    family, events, sizes = controls.family, controls.events, controls.sizes
    if size is None and controls.concurrent is None:
        raise DataError("Give size=, the new control group's number of animals or its exposure.")
    size = controls.concurrent[1] if size is None and controls.concurrent else size
    size = arguments.number("size", size, 0, 1e12)
    if family.whole_sizes:
        arguments.whole("size", size, 1, 10**7)
    order = np.lexsort([events, sizes])
    lower, upper, mean, k = prediction_bounds(family, events[order], sizes[order], size, tail, plan)
    issue_warnings(controls.notes)
    notes = [
        "Assumed: the new group's background is one more draw from history's distribution.",
        *(note.text for note in controls.notes),
    ]
    if family.variance(mean) <= 0:
        notes.append("History shows no variation at all, so the dispersion is taken as zero.")
    else:
        notes.append(f"Calibrated on {plan.count:,} bootstrap data sets (seed {plan.seed}).")
    if len(sizes) < _ENOUGH_GROUPS:
        few = wording.counted(len(sizes), "historical group")
        notes.append(f"With only {few}, dispersion is poorly known and coverage may fall short.")
    groups = pd.DataFrame({"events": events, "size": sizes}, index=controls.labels)
    return PredictionLimits(
        *(lower * both, upper, size, alpha, mean, k),
        *(family.name, controls.response, groups, controls.concurrent, notes),
    )
