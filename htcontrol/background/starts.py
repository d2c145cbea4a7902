"""Where to start the likelihood's climb, for null fits and for full fits."""

import numpy as np

from htcontrol.background.equations import Equations
from htcontrol.background.likelihood import Likelihood
from htcontrol.background.newton import Optimum, dispersion_unit, maximize, plain_fit
from htcontrol.numerics.arrays import Array


def _boundary_and_moments(likelihood: Likelihood, events: Array) -> tuple[Array, Array]:
    """Return the fit at zero dispersion, and a moment estimate of the dispersion there."""
    coefficients = plain_fit(likelihood.layout, likelihood.link, events).params
    moments = Equations.of(likelihood).moments(events, coefficients, np.ones(len(events)))
    return np.hstack([coefficients, np.zeros_like(moments)]), moments


def null_regression(likelihood: Likelihood, events: Array) -> Optimum:
    """Fit by the papers' rule: a dispersion leaves zero only if its slope there is positive."""
    start, moments = _boundary_and_moments(likelihood, events)
    p = likelihood.columns
    rising = likelihood.total(events, start)[1][:, p:] > 0
    start[:, p:] = moments * rising
    return maximize(likelihood, events, start)


def full_regression(
    likelihood: Likelihood, events: Array, start: Array | None = None, steps: int = 200
) -> Optimum:
    """Climb from the boundary and from inside, as one batch, and keep the highest point."""
    if likelihood.plain.all() and start is None:
        found = highest(plain_fit(likelihood.layout, likelihood.link, events[None], steps))
        return found._replace(params=np.append(found.params, np.zeros(likelihood.levels)))
    boundary, moments = _boundary_and_moments(likelihood, events[None])
    p, unit = likelihood.columns, dispersion_unit(likelihood.layout)
    starts = np.repeat(boundary, 2 if likelihood.levels else 1, axis=0)
    starts[-1, p:] = 2 * moments[0] + 2 * unit
    if start is not None:
        starts = np.vstack([starts, start])
    return highest(maximize(likelihood, np.tile(events, (len(starts), 1)), starts, steps=steps))


def highest(found: Optimum) -> Optimum:
    """Keep the best member of a batch; a tie within rounding goes to the first."""
    top = found.value.max()
    best = int(np.argmax(found.value >= top - 1e-9 - 1e-14 * abs(top)))
    return Optimum(found.params[best], found.value[best], found.converged[best], found.iterations)
