"""Profile-likelihood intervals, and fits with some parameters held."""

import numpy as np

from htcontrol.background.likelihood import Likelihood
from htcontrol.background.newton import Working, dispersion_ceiling, dispersion_unit, maximize
from htcontrol.background.starts import highest
from htcontrol.numerics.arrays import Array, divide
from htcontrol.numerics.matrices import invert
from htcontrol.regression.estimate import Estimate

_NEWTON_STEPS = 25
_TRUSTED_GAIN = 2.0  # farther from the profile than this, only climb toward it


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


def profile_bounds(
    likelihood: Likelihood,
    events: Array,
    best: Array,
    indices: Array,
    steps: Array,
    drop: float,
    regular: bool,
) -> Array:
    """Return many bounds. Each of `steps` is a first guess at the way from the estimate to one."""
    bounds = np.full(len(indices), np.nan)
    if regular and len(indices):
        bounds = newton_bounds(likelihood, events, best, indices, steps, drop)
    for i in np.flatnonzero(np.isnan(bounds)):
        bounds[i] = profile_bound(likelihood, events, best, indices[i], steps[i], drop)
    return bounds


def newton_bounds(
    likelihood: Likelihood, events: Array, best: Array, indices: Array, steps: Array, drop: float
) -> Array:
    """Solve for each bound and the other parameters at once (Venzon and Moolgavkar 1988).

    The likelihood may peak both at zero dispersion and inside, so each bound is sought from both,
    and the outer one kept. It is NaN where a search did not settle.
    """
    p, layout = likelihood.columns, likelihood.layout
    working, tries = Working(p, dispersion_unit(layout)), 1 + (len(best) > p)
    index, steps = np.tile(indices, tries), np.tile(steps, tries)
    held, side = np.arange(len(best)) == index[:, None], np.sign(steps)
    (top,), _, (curvature,) = likelihood.total(events[None], best[None])
    # The other coefficients start where a quadratic likelihood would put them.
    start, covariance = np.tile(best, (len(index), 1)), invert(-curvature[:p, :p])
    regression = np.vstack([divide(covariance, np.diag(covariance)[:, None]), np.zeros(p)])
    start[:, :p] += steps[:, None] * regression[np.minimum(index, p)]
    start[len(indices) :, p:] = np.where(best[p:] > 0, 0, 3 * working.unit)
    start[held] = np.where(
        index < p, best[index] + steps, np.maximum(best[index] + steps, best[index] / 8)
    )
    point, centre = working.of(start), working.of(best[None])[0][index]
    wanted = np.sqrt(2 * drop)
    settled, members = np.zeros(len(index), bool), np.arange(len(index))
    for _ in range(_NEWTON_STEPS):
        now, own, way = point[members], held[members], side[members]
        params = working.natural(now)
        value, *slopes = likelihood.total(np.tile(events, (len(now), 1)), params)
        gradient, hessian = working.slopes(params, *slopes)
        if not np.isfinite(hessian).all():
            break
        free = ~own
        free[:, p:] &= (now[:, p:] > 0) | (gradient[:, p:] > 0)
        for _ in range(2):  # once more, if the step would take a dispersion of zero below it
            inverse = invert(-hessian, free)
            climb = np.einsum("bij,bj->bi", inverse, gradient)
            if not (blocked := free[:, p:] & (now[:, p:] <= 0) & (climb[:, p:] < 0)).any():
                break
            free[:, p:] &= ~blocked
        path = np.einsum("bij,bj->bi", inverse, hessian[own]) + own
        gain, slope = (np.einsum("bi,bi->b", gradient, each) for each in (climb, path))
        # The signed root of the profile is nearly straight, so Newton's step is taken on that.
        root, reach = (
            np.sqrt(np.maximum(2 * (top - value) - gain, 0)),
            np.abs(now[own] - centre[members]),
        )
        outward = np.where(
            (way * slope < 0) & (root > 0), divide((wanted - root) * root, -way * slope), reach
        )
        shift = way * np.clip(outward, -reach / 2, reach) * (gain < _TRUSTED_GAIN)
        at_zero = (index[members] >= p) & (now[own] <= 0) & (way < 0) & (root <= wanted)
        move = climb + path * np.where(at_zero, 0, shift)[:, None]
        length = np.maximum(
            np.abs(move[:, :p] @ layout.design.T).max(axis=1), np.abs(move[:, p:]).sum(axis=1)
        )
        past_zero = divide(-move[:, p:], now[:, p:]).max(axis=1, initial=1)
        point[members] += move / np.maximum(length / 2, past_zero)[:, None]
        point[:, p:] = np.where(point[:, p:] < 1e-13, 0, np.minimum(point[:, p:], 40))
        settled[members] = (gain < 1e-10) & (at_zero | (np.abs(root - wanted) < 1e-6))
        if not (members := members[~settled[members]]).size:
            break
    outer = np.where(settled, side * working.natural(point)[held], np.nan).reshape(tries, -1)
    return side[: len(indices)] * outer.max(axis=0)


def first_steps(likelihood: Likelihood, estimate: Estimate) -> Array:
    """Return two standard errors of each parameter, or where it has none, a usual change."""
    usual = np.full(len(estimate.point), dispersion_unit(likelihood.layout))
    usual[: likelihood.columns] = 1 / np.abs(likelihood.layout.design).max(axis=0)
    errors = np.sqrt(np.abs(np.diag(estimate.covariance))) * ~estimate.escape.any(axis=1)
    return np.where(errors > 0, 2 * errors, usual)


def profile_intervals(
    likelihood: Likelihood, events: Array, estimate: Estimate, places: Array, drop: float
) -> Array:
    """Return both bounds of the parameters at some places."""
    bounds = np.tile([-np.inf, np.inf], (len(places), 1))
    bounds[(places >= likelihood.columns) & (estimate.point[places] == 0), 0] = 0
    row, side = np.nonzero(~estimate.escape[places] & (bounds != 0))
    steps = first_steps(likelihood, estimate)[places[row]] * (2 * side - 1)
    given = events, estimate.point, places[row], steps, drop
    bounds[row, side] = profile_bounds(likelihood, *given, regular=estimate.converged)
    return bounds
