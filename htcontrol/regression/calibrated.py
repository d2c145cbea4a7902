"""Intervals that cover when history is short or events are rare.

Wald and profile intervals fall short because the dispersion is estimated too low, often at zero,
and then taken as known. These invert the score test, which estimates it anew under each value
tested, so that a study far from history widens its own interval.
"""

import numpy as np
from scipy import special

from htcontrol.background.equations import Equations
from htcontrol.background.likelihood import Likelihood
from htcontrol.background.newton import dispersion_unit, maximize
from htcontrol.background.separation import escapes
from htcontrol.background.starts import full_regression
from htcontrol.numerics.arrays import Array, divide
from htcontrol.numerics.matrices import invert
from htcontrol.numerics.roots import bracketed_root
from htcontrol.numerics.tails import critical_value
from htcontrol.regression.estimate import Estimate
from htcontrol.regression.profile import profile_intervals
from htcontrol.regression.specification import Specification

_DOUBLINGS = 12


def _degrees(likelihood: Likelihood) -> tuple[int, int]:
    """Count the studies with a random background, and those left after fitting their means."""
    layout = likelihood.layout
    studies = int((~likelihood.plain[layout.starts]).sum())
    return studies, max(studies - int((~layout.within).sum()), 1)


def score_statistics(
    likelihood: Likelihood, events: Array, points: Array, index: Array, scale: Array | None = None
) -> Array:
    """Test that each member's coefficient at `index` has its value in `points`.

    With a `scale` there is no likelihood, and the estimating equations stand in for it.
    """
    p, unit, equations = (
        likelihood.columns,
        dispersion_unit(likelihood.layout),
        Equations.of(likelihood),
    )
    held = np.arange(points.shape[1]) == index[:, None]
    points, (studies, left) = points.copy(), _degrees(likelihood)
    if scale is None:
        points[:, p:] += unit * bool(studies)
        points = maximize(likelihood, events, points, ~held, steps=60).params
    else:
        for place in np.unique(index):
            own, basis = index == place, np.delete(np.eye(p), place, axis=1)
            points[own] = equations.solve(
                events[own], scale[own], 100, (points[own, :p], basis)
            ).params
    # A variance about fitted means is too small by their share of the degrees of freedom.
    points[:, p:] = (points[:, p:] + unit) * max(studies / left, 1) - unit
    if scale is None:
        points = maximize(
            likelihood, events, points, ~held & (np.arange(held.shape[1]) < p), steps=30
        ).params
    score, variance = _adjusted(*equations.evaluate(events, points), held[:, :p])
    if scale is not None:
        return divide(score, np.sqrt(np.abs(variance) * scale))
    _, gradient, hessian = likelihood.total(events, points)
    score, observed = _adjusted(gradient[:, :p], -hessian[:, :p, :p], held[:, :p])
    return divide(score, np.sqrt(np.abs(np.where(observed > 0, observed, variance))))


def _adjusted(score: Array, information: Array, held: Array) -> tuple[Array, Array]:
    """Return the held coefficient's score and information, less what the others explain."""
    path = held - np.einsum("bij,bj->bi", invert(information, ~held), information[held])
    return np.einsum("bi,bi->b", path, score), np.einsum("bi,bi->b", path, information[held])


def statistics_at(spec: Specification, estimate: Estimate, index: Array, values: Array) -> Array:
    """Return `score_statistics` of one fit, at some values of some coefficients."""
    points = np.tile(estimate.point, (len(index), 1))
    if estimate.escape.any():  # then the others start from the pooled rate, not from afar
        rate = spec.family.starting_rate(spec.study.events.sum(), spec.layout.sizes.sum())
        points[:, 1:], points[:, 0] = 0, spec.link.predictor(rate)
    points[np.arange(len(index)), index] = values
    scale = None if spec.scale is None else spec.fits.scale.repeat(len(index))
    return score_statistics(
        spec.estimable, np.tile(spec.study.events, (len(index), 1)), points, index, scale
    )


def calibrated_intervals(
    spec: Specification, estimate: Estimate, places: Array, alpha: float
) -> Array:
    """Return both bounds of the parameters at some places."""
    likelihood, events = spec.estimable, spec.study.events
    studies, left = _degrees(likelihood)
    if spec.scale is None and len(estimate.escape) == spec.columns:  # a GEE fit
        found = full_regression(likelihood, events)
        padding = (0, likelihood.levels)
        estimate = estimate._replace(
            point=found.params,
            escape=escapes(likelihood, events, found.params),
            covariance=np.pad(estimate.covariance, padding),
        )
    bounds, dispersion = np.empty((len(places), 2)), places >= spec.columns
    between = np.append(~spec.layout.within, [False] * likelihood.levels)[places] & bool(studies)
    inverted = ~dispersion & ~between
    bounds[inverted] = _inverted(
        spec, estimate, places[inverted], critical_value(alpha, spec.fits.df[0])
    )
    t = critical_value(alpha, left)
    if spec.scale is not None:
        errors = np.sqrt(np.diag(estimate.covariance) * max(studies / left, 1))[places[between]]
        bounds[between] = estimate.point[places[between], None] + errors[:, None] * [-t, t]
        return np.where(estimate.escape[places], [-np.inf, np.inf], bounds)
    # Only the studies' means speak of these. For normal means, this drop gives Student's interval.
    drop = max(studies * np.log1p(t * t / left), special.chdtri(1, alpha)) / 2
    bounds[between] = profile_intervals(likelihood, events, estimate, places[between], drop)
    usual = special.chdtri(1, alpha) / 2
    bounds[dispersion] = profile_intervals(
        spec.likelihood, events, estimate, places[dispersion], usual
    )
    return bounds


def _inverted(spec: Specification, estimate: Estimate, places: Array, bar: float) -> Array:
    """Walk out from the estimate until the score test rejects, then close in."""
    bounds = np.tile([-np.inf, np.inf], (len(places), 1))
    row, column = np.nonzero(~estimate.escape[places])
    index, side = places[row], 2.0 * column - 1
    if not len(index):
        return bounds
    errors = 2 * np.sqrt(np.abs(np.diag(estimate.covariance)))[index]
    usual = 1 / np.abs(spec.layout.design).max(axis=0)[index]
    runs_off = estimate.escape[index].any(axis=1)
    step = side * np.where(runs_off | (errors == 0), usual, np.minimum(errors, 4 * usual))
    origin = np.where(runs_off, 0.0, estimate.point[index])

    def margin(distance: Array, members: Array) -> Array:
        values = origin[members] + distance * step[members]
        return bar + side[members] * statistics_at(spec, estimate, index[members], values)

    # An infinite estimate is no place to start from, so go toward it until the test accepts.
    everyone = np.arange(len(index))
    inner = margin(np.zeros(len(index)), everyone)
    for doubling in range(_DOUBLINGS):
        if not (outside := np.flatnonzero(inner <= 0)).size:
            break
        origin[outside] -= 2**doubling * step[outside]
        inner[outside] = margin(np.zeros(len(outside)), outside)
    near, far, outer, members = (
        np.zeros(len(index)),
        np.ones(len(index)),
        np.ones(len(index)),
        everyone,
    )
    for _ in range(_DOUBLINGS):
        outer[members] = margin(far[members], members)
        if not (members := members[outer[members] > 0]).size:
            break
        near[members], inner[members] = far[members], outer[members]
        far[members] *= 2
    distance = np.where(outer > 0, np.inf, bracketed_root(margin, near, inner, far, outer, 1e-7))
    bounds[row, column] = origin + distance * step
    return bounds
