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

    lower: Array
    upper: Array
    mean: float
    k: float


def moment_estimates(family: Family, events: Array, sizes: Array) -> tuple[Array, Array, Array]:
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


def _error(family: Family, k: Array, sizes: Array, new: Array) -> Array:
    """Return twice the standard error of prediction on the stabilized scale."""
    estimation = family.inflation(sizes, k[:, None]) @ sizes / sizes.sum() ** 2
    return np.sqrt(family.inflation(new, k[:, None]) / new + estimation[:, None])


def prediction_bounds(
    family: Family, events: Array, sizes: Array, new: Array, tail: float, plan: Resampling
) -> Limits:
    """Return limits that any of some `new` groups passes with probability `tail` on each side."""
    mean, k, _ = moment_estimates(family, events[None], sizes)
    count = len(new)
    if family.variance(mean[0]) <= 0:
        reach = np.array([family.barren_limit(sizes.sum(), size, tail / count) for size in new])
        lower, upper = (0 * new, reach) if mean[0] == 0 else (new - reach, new)
        return Limits(lower, upper, float(mean[0]), 0.0)
    layout = Layout.of(family, np.zeros(1), new[:1], np.append(new[1:], sizes))
    model = NullModel(layout, mean.repeat(len(sizes) + count), k.repeat(len(sizes) + count))
    rng, lowest, highest = plan.generator(), [], []
    for chunk in plan.chunks(len(sizes) + count - 1):
        draws = model.draw(rng, chunk)
        centre, spread, ratio = moment_estimates(family, draws[:, count:], sizes)
        # Resamples keep a variance below the sampling one. Were it raised, as it is for the
        # data, the pivot would look tame just when history is homogeneous by luck.
        error = _error(family, spread, sizes, new) * np.sqrt(np.clip(ratio, 0.5, 1))[:, None]
        rates = np.minimum(draws[:, :count] / new, family.ceiling)
        pivots = (family.stabilized(rates) - family.stabilized(centre)[:, None]) / error
        lowest.append(pivots.min(axis=1))
        highest.append(pivots.max(axis=1))
    rank = max(int(tail * (plan.count + 1) + 1e-9), 1)
    steps = [[np.sort(np.concatenate(lowest))[rank - 1]], [np.sort(np.concatenate(highest))[-rank]]]
    ends = family.stabilized(mean) + steps * _error(family, k, sizes, new)
    lower, upper = new * family.unstabilized(np.maximum(ends, 0))
    return Limits(lower, upper, float(mean[0]), float(k[0]))
