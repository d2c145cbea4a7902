"""Prediction limits for a new control group."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from htcontrol import arguments
from htcontrol.arguments import Missing, Seed
from htcontrol.background.controls import ControlGroups, read_controls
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
    size: float | Sequence[float] | None = None,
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
    size : float or list of float, optional
        The new group's animals or exposure. By default, the concurrent control's. A list gives
        limits that the controls of several new studies all stay within.
    alpha : float
        The chance that the new group falls outside.
    alternative : str
        ``"two-sided"``, ``"upper"`` or ``"lower"``. The words of `trend_test` work too.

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
    words = {"upper": "increasing", "lower": "decreasing"}
    side = arguments.direction(words.get(str(alternative).strip().lower(), alternative))
    plan = Resampling(arguments.whole("n_resamples", n_resamples), arguments.seed(rng))
    if _tail(alpha, side) * (plan.count + 1) < 1:
        raise DataError(f"n_resamples={plan.count} is too few for alpha={alpha:g}. Raise it.")
    given = formula, data, trials, exposure, history, current, None, scores, missing
    controls = read_controls(Reader(*given, weights=weights))
    limits = control_limits(controls, size, alpha, side, plan)
    issue_warnings(controls.notes)
    return limits


def _tail(alpha: float, side: str) -> float:
    return alpha / 2 if side == "two-sided" else alpha


def control_limits(
    controls: ControlGroups, size: Any, alpha: float, side: str, plan: Resampling
) -> PredictionLimits:
    """Find the limits of groups that have been read."""
    family, events, sizes = controls.family, controls.events, controls.sizes
    if size is None and controls.concurrent is None:
        raise DataError("Give size=, the new control group's number of animals or its exposure.")
    size = controls.concurrent[1] if size is None and controls.concurrent else size
    new = arguments.vector("size", size, 0, 1e12)
    if not len(new):
        raise DataError("size must give at least one group.")
    for each in new.tolist() if family.whole_sizes else []:
        arguments.whole("size", each, 1, 10**7)
    # Clustered units count for fewer independent ones, and the new ones are clustered alike.
    order, effect = np.lexsort([events, sizes]), controls.effects.mean()
    counted = (events / controls.effects)[order], (sizes / controls.effects)[order]
    found = prediction_bounds(family, *counted, new / effect, _tail(alpha, side), plan)
    lower = found.lower * effect * (side != "increasing")
    upper = family.ceiling * new
    upper = upper if side == "decreasing" else np.minimum(found.upper * effect, upper)
    notes = [
        "Assumed: the new group's background is one more draw from history's distribution.",
        *(note.text for note in controls.notes),
    ]
    if len(new) > 1:
        notes.append(
            "The limits hold for all the new groups at once, each from a study of its own."
        )
    if family.variance(found.mean) <= 0:
        notes.append("History shows no variation at all, so the dispersion is taken as zero.")
    else:
        notes.append(f"Calibrated on {plan.count:,} bootstrap data sets (seed {plan.seed}).")
    if len(sizes) < _ENOUGH_GROUPS:
        few = wording.counted(len(sizes), "historical group")
        notes.append(f"With only {few}, dispersion is poorly known and coverage may fall short.")
    groups = pd.DataFrame({"events": events, "size": sizes}, index=controls.labels)
    low, high, size = (own if np.ndim(size) else float(own[0]) for own in (lower, upper, new))
    rest = family.name, controls.response, groups, controls.concurrent, notes
    return PredictionLimits(low, high, size, alpha, found.mean, found.k * effect, *rest)
