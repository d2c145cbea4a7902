"""Prediction limits for a new control group, calibrated by a studentized bootstrap."""

from typing import NamedTuple

import numpy as np

from htcontrol.background.draws import NullModel
from htcontrol.families.family import Family
from htcontrol.numerics.arrays import Array, divide
from htcontrol.numerics.resampling import Resampling
from htcontrol.study.layout import Layout


class Limits(NamedTuple):
    """Limits on the number of events, and the estimates behind them."""

    lower: float
    upper: float
    mean: float
    k: float


def _estimates(family: Family, events: Array, sizes: Array) -> tuple[Array, Array, Array]:
    """Return the mean, an unbiased moment estimate of dispersion, and Pearson's ratio."""
    total, groups = sizes.sum(), len(sizes)
    mean = events.sum(axis=1) / total
    squares = (events - sizes * mean[:, None]) ** 2 @ (1 / sizes)
    ratio = np.ones_like(mean)
    if groups > 1:
        unit = family.variance(mean)
        ratio = np.where(unit > 0, divide(squares, unit) / (groups - 1), 1.0)
    typical = family.partners(divide(total - sizes @ sizes / total, groups - 1))
    moment = np.clip(
        divide(ratio - 1, typical * (typical > 1e-9 * total)), 0, 0.999 * family.ceiling
    )
    return mean, family.from_moment(moment), ratio


def _error(family: Family, k: Array, sizes: Array, size: float) -> Array:
    """Return twice the standard error of prediction on the stabilized scale."""
    estimation = family.inflation(sizes, k[:, None]) @ sizes / sizes.sum() ** 2
    return np.sqrt(family.inflation(size, k) / size + estimation)


def prediction_bounds(
    family: Family, events: Array, sizes: Array, size: float, tail: float, plan: Resampling
) -> Limits:
    """Return limits that a new group of `size` passes with probability `tail` on each side."""
    mean, k, _ = _estimates(family, events[None], sizes)
    if family.variance(mean[0]) <= 0:
        reach = family.barren_limit(sizes.sum(), size, tail)
        bounds = (0.0, reach) if mean[0] == 0 else (size - reach, size)
        return Limits(*bounds, float(mean[0]), 0.0)
    layout = Layout.of(family, np.zeros(1), np.array([size]), sizes)
    model = NullModel(layout, np.repeat(mean, len(sizes) + 1), np.repeat(k, len(sizes) + 1))
    rng, pivots = plan.generator(), []
    for count in plan.chunks(len(sizes)):
        draws = model.draw(rng, count)
        centre, spread, ratio = _estimates(family, draws[:, 1:], sizes)
        # Resamples keep a variance below the sampling one. Were it raised, as it is for the
        # data, the pivot would look tame just when history is homogeneous by luck.
        error = _error(family, spread, sizes, size) * np.sqrt(np.clip(ratio, 0.5, 1))
        pivots.append((family.stabilized(draws[:, 0] / size) - family.stabilized(centre)) / error)
    ordered = np.sort(np.concatenate(pivots))
    rank = max(int(tail * (plan.count + 1) + 1e-9), 1)
    ends = family.stabilized(mean) + ordered[[rank - 1, -rank]] * _error(family, k, sizes, size)
    ends = np.maximum(ends, 0)
    lower, upper = size * family.unstabilized(ends)
    return Limits(float(lower), float(upper), float(mean[0]), float(k[0]))
