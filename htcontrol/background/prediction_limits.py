"""Prediction limits for a new control group."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from htcontrol import arguments
from htcontrol.arguments import Missing, Seed
from htcontrol.background.controls import read_controls
from htcontrol.background.limits import prediction_bounds
from htcontrol.background.limits_result import PredictionLimits
from htcontrol.display import wording
from htcontrol.errors import DataError, issue_warnings
from htcontrol.numerics.resampling import Resampling
from htcontrol.study.reader import Reader

_ENOUGH_GROUPS = 10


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
    weights: Any = None,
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
    controls = read_controls(Reader(*given, weights=weights))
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
