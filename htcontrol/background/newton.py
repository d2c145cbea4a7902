"""Maximize a batch of likelihoods by safeguarded Newton steps, with dispersions kept in bounds."""

from typing import NamedTuple

import numpy as np

from htcontrol.background.likelihood import Likelihood
from htcontrol.families.links import Link
from htcontrol.numerics.arrays import Array, divide
from htcontrol.numerics.matrices import invert
from htcontrol.study.layout import Layout

_GAIN = 1e-12  # converged when a Newton step promises less log-likelihood than this
_LONGEST_STEP = 4.0  # in a linear predictor, or in the working dispersion


class Optimum(NamedTuple):
    """Where each member of a batch stopped."""

    params: Array
    value: Array
    converged: Array
    iterations: int


def dispersion_unit(layout: Layout) -> float:
    """Return the dispersion that doubles a typical study's variance."""
    return len(layout.starts) / layout.sizes.sum()


def dispersion_ceiling(layout: Layout, events: Array) -> float:
    """Return a dispersion that cannot be told from an infinite one."""
    return layout.family.largest_dispersion(dispersion_unit(layout), events)


class Working(NamedTuple):
    """Steps are taken in log(1 + k / unit), where the likelihood is close to concave.

    Zero dispersion is still a point that can be reached exactly.
    """

    columns: int
    unit: float

    def of(self, params: Array) -> Array:
        """Return the working point of some parameters."""
        point = params.copy()
        point[:, self.columns :] = np.log1p(params[:, self.columns :] / self.unit)
        return point

    def natural(self, point: Array) -> Array:
        """Undo `of`."""
        params = point.copy()
        if point.shape[1] > self.columns:
            params[:, self.columns :] = self.unit * np.expm1(point[:, self.columns :])
        return params

    def slopes(self, params: Array, gradient: Array, hessian: Array) -> tuple[Array, Array]:
        """Carry derivatives over by the chain rule, in place."""
        for k in range(self.columns, params.shape[1]):
            stretch = params[:, k, None] + self.unit
            gradient[:, k, None] *= stretch
            hessian[:, k] *= stretch
            hessian[:, :, k] *= stretch
            hessian[:, k, k] += gradient[:, k]
        return gradient, hessian


def maximize(
    likelihood: Likelihood, events: Array, start: Array, free: Array | None = None, steps: int = 200
) -> Optimum:
    """Climb from `start`, moving only the `free` parameters, which may differ by member."""
    layout, p = likelihood.layout, likelihood.columns
    unit = dispersion_unit(layout)
    bounded = start.shape[1] > p
    top = np.log1p(dispersion_ceiling(layout, events) / unit) if bounded else 0.0
    free = np.broadcast_to(True if free is None else free, start.shape)
    working = Working(p, unit)
    natural, point = working.natural, working.of(start * 1.0)
    step, best = np.zeros_like(point), np.full(len(point), -np.inf)
    converged, members = np.zeros(len(point), bool), np.arange(len(point))
    iteration = 0
    while members.size and iteration < steps:
        iteration += 1
        trial = point[members] + step[members]
        if bounded:
            trial[:, p:] *= trial[:, p:] >= 1e-13
        params = natural(trial)
        value, gradient, hessian = likelihood.total(events[members], params)
        better = value >= best[members] - 1e-9 - 1e-13 * np.abs(value)
        better &= np.isfinite(hessian).all(axis=(1, 2))
        if (worse := members[~better]).size:
            step[worse] *= 0.3
            length = np.abs(step[worse, :p] @ layout.design.T).max(axis=1)
            worse = worse[length + np.abs(step[worse, p:]).sum(axis=1) > 1e-13]
            members, trial, params, value, gradient, hessian = (
                each[better] for each in (members, trial, params, value, gradient, hessian)
            )
        point[members], best[members] = trial, value

        gradient, hessian = working.slopes(params, gradient, hessian)
        move = _bounded_step(trial, gradient, hessian, free[members], p, top)
        done = np.einsum("ij,ij->i", move, gradient) < _GAIN
        step[members] = _shorten(layout.design, trial, move, top)
        converged[members[done]] = True
        members = np.concatenate([members[~done], worse])
    point[converged] += step[converged]
    point[:, p:] = np.where(point[:, p:] < 1e-13, 0.0, point[:, p:])
    return Optimum(natural(point), best, converged, iteration)


def _bounded_step(
    point: Array, gradient: Array, hessian: Array, free: Array, p: int, top: float
) -> Array:
    """Return Newton's step, holding each dispersion that would leave its bounds."""
    if point.shape[1] == p:
        return (invert(-hessian, free) @ gradient[..., None])[..., 0]
    low, high = point[:, p:] <= 0, point[:, p:] >= top - 1e-9
    moving = free.copy()
    push = gradient
    for attempt in range(point.shape[1] + 1):
        blocked = moving[:, p:] & ((low & (push[:, p:] <= 0)) | (high & (push[:, p:] >= 0)))
        if attempt and not blocked.any():
            break
        moving[:, p:] &= ~blocked
        push = (invert(-hessian, moving) @ gradient[..., None])[..., 0]
    return push


def _shorten(design: Array, point: Array, move: Array, top: float) -> Array:
    """Scale a step down so that it is of moderate length and ends on or inside the bounds."""
    p = design.shape[1]
    length = np.abs(move[:, :p] @ design.T).max(axis=1) / _LONGEST_STEP
    if move.shape[1] > p:
        room = np.where(move[:, p:] < 0, point[:, p:], top - point[:, p:])
        reach = divide(np.abs(move[:, p:]), np.minimum(room, _LONGEST_STEP))
        length = np.maximum(length, reach.max(axis=1))
    return move / np.maximum(length, 1)[:, None]


def plain_fit(layout: Layout, link: Link, events: Array, steps: int = 200) -> Optimum:
    """Fit the generalized linear model that has no dispersion."""
    start = np.zeros((len(events), layout.design.shape[1]))
    start[:, 0] = link.predictor(
        layout.family.starting_rate(events.sum(axis=1), layout.sizes.sum())
    )
    return maximize(
        Likelihood(layout, link, np.ones(len(layout.sizes), bool), 0), events, start, steps=steps
    )
