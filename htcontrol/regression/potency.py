"""The likelihood in terms of potency, one over the benchmark dose's score (Crump 1984).

A flat response is then an ordinary point, a potency of zero, which a profile can pass through.
"""

from typing import cast

import numpy as np
from scipy import optimize, special

from htcontrol.background.likelihood import Likelihood
from htcontrol.numerics.arrays import Array, divide
from htcontrol.numerics.matrices import invert
from htcontrol.regression.profile import held_maximum, profile_bounds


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
        given = events, best, np.full(2, tested), np.array([step, -step]), drop
        if regular:
            return np.append(best[tested], profile_bounds(cast(Likelihood, self), *given, True))
        return np.array(
            [best[tested], *(self._walk(events, best, way, drop) for way in (step, -step))]
        )

    def _walk(self, events: Array, best: Array, step: float, drop: float) -> float:
        """Find a limit of a separated fit, whose own point is too far out to climb from."""
        layout, free = self.layout, np.arange(len(best)) != self.tested
        near = np.zeros_like(best)
        near[0] = self.whole.link.predictor(
            layout.family.starting_rate(events.sum(), layout.sizes.sum())
        )
        model = cast(Likelihood, self)
        target = self.total(events[None], best[None])[0][0] - drop

        def height(value: float) -> float:
            start = np.where(free, near, value)
            if (found := held_maximum(model, events, start, free)) < target:
                found = max(found, held_maximum(model, events, np.where(free, best, value), free))
            return found - target

        inner = best[self.tested]
        for doubling in range(-2, 24):
            if height(outer := inner + step * 2.0**doubling) < 0:
                return float(optimize.brentq(height, inner, outer, xtol=1e-7 * abs(step)))
            if outer <= 0 and step < 0:
                break
            inner = outer
        return step * np.inf
