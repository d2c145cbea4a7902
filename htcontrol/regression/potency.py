"""The likelihood in terms of potency, one over the benchmark dose's score (Crump 1984).

A flat response is then an ordinary point, a potency of zero, which a profile can pass through.
"""

from typing import Any, cast

import numpy as np
from scipy import special

from htcontrol.background.likelihood import Likelihood
from htcontrol.background.newton import dispersion_unit, maximize
from htcontrol.numerics.arrays import Array, divide
from htcontrol.numerics.matrices import invert
from htcontrol.regression.profile import newton_bounds

_RUNGS = 33


class Potency:
    """Stands in for its likelihood, with the tested coefficient replaced by the potency.

    `row` is the design at dose zero. The benchmark's rate is `lift` + `factor` · background.
    """

    def __init__(self, whole: Likelihood, row: Array, lift: float, factor: float) -> None:
        self.whole, self.lift, self.factor = whole, lift, factor
        self.layout, self.columns, self.tested = whole.layout, whole.columns, whole.layout.tested
        self.row = np.pad(row, (0, whole.levels))

    def rates(self, params: Array) -> tuple[Array, Array]:
        """Return the background, and the rate at the benchmark dose."""
        background = self.whole.link.mean(params @ self.row)[0]
        return background, self.lift + self.factor * background

    def gap(self, params: Array) -> tuple[Array, Array, Array]:
        """Return what the benchmark dose adds to the predictor, and two derivatives in that."""
        link, start = self.whole.link, params @ self.row
        background, slope, curve = link.mean(start)
        rate = np.minimum(self.lift + self.factor * background, self.layout.family.ceiling - 1e-12)
        end = link.predictor(rate)
        _, end_slope, end_curve = link.mean(end)
        first = divide(self.factor * slope, end_slope)
        return end - start, first - 1, divide(self.factor * curve - end_curve * first**2, end_slope)

    def of(self, params: Array) -> Array:
        """Return the point that stands for a fit's parameters."""
        point = params.copy()
        point[self.tested] = divide(params[self.tested], self.gap(params[None])[0][0])
        return point

    def total(self, events: Array, point: Array) -> tuple[Array, Array, Array]:
        """Return the log-likelihood and its derivatives, by the chain rule."""
        (gap, first, second), tested, row = self.gap(point), self.tested, self.row
        params, potency = point.copy(), point[:, tested]
        params[:, tested] = gap * potency
        value, gradient, hessian = self.whole.total(events, params)
        jacobian = np.tile(np.eye(len(row)), (len(point), 1, 1))
        jacobian[:, tested] = (potency * first)[:, None] * row
        jacobian[:, tested, tested] = gap
        cross = np.outer(row, np.arange(len(row)) == tested)
        bend = np.multiply.outer(potency * second, np.outer(row, row)) + np.multiply.outer(
            first, cross + cross.T
        )
        hessian = (
            jacobian.swapaxes(1, 2) @ hessian @ jacobian + gradient[:, tested, None, None] * bend
        )
        return value, np.einsum("bi,bij->bj", gradient, jacobian), hessian

    def limits(self, events: Array, params: Array, alpha: float, regular: bool) -> Array:
        """Return the potency, and its upper and its lower one-sided limit."""
        best, tested, drop = self.of(params), self.tested, special.ndtri(alpha) ** 2 / 2
        step = 1 / np.abs(self.layout.design[:, tested]).max()
        if regular:
            free = np.append(np.ones(self.columns, bool), best[self.columns :] > 0)
            variance = invert(-self.total(events[None], best[None])[2][0], free)[tested, tested]
            step = np.sqrt(2 * drop * variance) or step
        ways, bounds = np.array([step, -step]), np.full(2, np.nan)
        if regular:
            bounds = newton_bounds(
                cast(Likelihood, self), events, best, np.full(2, tested), ways, drop
            )
        if (lost := np.isnan(bounds)).any():
            bounds[lost] = self._search(events, best, ways[lost], drop)
        return np.append(best[tested], bounds)

    def _heights(
        self, events: Array, starts: Array, values: Array, steps: int
    ) -> tuple[Array, Array]:
        """Return the profile at values of shape (ways, rungs), and where it is reached."""
        points = np.repeat(
            starts[:, None], values.shape[1], axis=1
        )  # (ways, rungs, starts, parameters)
        points[..., self.tested] = values[..., None]
        flat, free = points.reshape(-1, len(self.row)), np.arange(len(self.row)) != self.tested
        found = maximize(cast(Likelihood, self), np.tile(events, (len(flat), 1)), flat, free, steps)
        heights = found.value.reshape(points.shape[:3])
        chosen = heights.argmax(axis=2)[..., None, None]
        return heights.max(axis=2), np.take_along_axis(
            found.params.reshape(points.shape), chosen, 2
        )[:, :, 0]

    def _search(self, events: Array, best: Array, ways: Array, drop: float) -> Array:
        """Bracket each limit on a ladder of potencies, then on finer ones.

        This serves a separated fit, whose profile may have a step. Below zero there is no limit.
        """
        layout, p, each = self.layout, self.columns, np.arange(len(ways))
        near = np.zeros_like(best)
        near[0] = self.whole.link.predictor(
            layout.family.starting_rate(events.sum(), layout.sizes.sum())
        )
        inside = np.append(near[:p], best[p:] + 3 * dispersion_unit(layout))
        starts = np.tile([best, near, inside][: 2 + (len(best) > p)], (len(ways), 1, 1))
        target = self.total(events[None], best[None])[0][0] - drop
        values = best[self.tested] + np.outer(ways, np.append(0, 2.0 ** np.arange(-4, 16)))
        values[ways < 0] = np.maximum(values[ways < 0], min(best[self.tested], 0))
        closed: Any = None
        for steps in (16, 6, 4):
            heights, points = self._heights(events, starts, values, steps)
            outside = heights < target
            closed = outside[:, 1:].any(axis=1) if closed is None else closed
            outside[:, 0], outside[:, -1] = False, True
            pair = each[:, None], outside.argmax(axis=1)[:, None] + [-1, 0]
            ends, (high, low), starts = values[pair], heights[pair].T, points[pair]
            values = np.linspace(ends[:, 0], ends[:, 1], _RUNGS, axis=1)
        share = np.clip(divide(high - target, high - low), 0, 1)
        return np.where(closed, ends[:, 0] + share * (ends[:, 1] - ends[:, 0]), ways * np.inf)
