"""Profile-likelihood intervals, and fits with some parameters held."""

import numpy as np

from htcontrol.background.likelihood import Likelihood
from htcontrol.background.newton import dispersion_ceiling, dispersion_unit, maximize
from htcontrol.background.starts import highest
from htcontrol.numerics.arrays import Array


def held_maximum(likelihood: Likelihood, events: Array, start: Array, free: Array) -> float:
    """Return the largest log-likelihood with the other parameters held at `start`."""
    p = likelihood.columns
    starts = np.repeat(start[None], 3, axis=0)
    inside = 3 * start[p:] + 3 * dispersion_unit(likelihood.layout)
    ceiling = dispersion_ceiling(likelihood.layout, events)
    starts[1, p:] = np.where(free[p:], 0.0, start[p:])
    starts[2, p:] = np.where(free[p:], np.minimum(inside, ceiling), start[p:])
    return float(highest(maximize(likelihood, np.tile(events, (3, 1)), starts, free)).value)


def profile_bound(
    likelihood: Likelihood, events: Array, best: Array, index: int, step: float, drop: float
) -> float:
    """Walk from the estimate, in the direction of `step`, until the profile falls by `drop`."""
    from scipy.optimize import brentq

    free = np.arange(len(best)) != index
    target = likelihood.total(events[None], best[None])[0][0] - drop
    if index >= likelihood.columns:
        low, high = 0.0, dispersion_ceiling(likelihood.layout, events)
    else:
        # Beyond a change of this size in the linear predictor, no data could tell a difference.
        column = np.abs(likelihood.layout.design[:, index])
        spacing = np.diff(np.unique(column), prepend=0.0)
        reach = max(100 / spacing[spacing > 0].min(), 100 * abs(step))
        low, high = best[index] - reach, best[index] + reach

    def height(value: float) -> float:
        return held_maximum(likelihood, events, np.where(free, best, value), free) - target

    inner = best[index]
    while True:
        outer = min(max(inner + step, low), high)
        if height(outer) < 0:
            return float(brentq(height, inner, outer, xtol=1e-9 * abs(step), rtol=1e-10))
        if outer in (low, high):
            return 0.0 if index >= likelihood.columns and outer == 0 else step * np.inf
        inner, step = outer, 2 * step
