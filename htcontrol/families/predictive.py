"""How probable a group's total is, when its background is random.

Each function returns the probabilities of fewer events, of just as many, and of more. Each is a
sum and never a difference from one, so that both tails keep their digits.
"""

from typing import Any

import numpy as np
from scipy import special

from htcontrol.numerics.arrays import Array
from htcontrol.numerics.special import quantile_rule

Split = tuple[Array, Array, Array]

_LONGEST_TABLE = 5000
_EDGE = 1e-15  # keeps a mean of 0 or 1, which only degenerate data have, from dividing by zero


def pmf_from_ratios(ratios: Array) -> Array:
    """Return the probabilities of 0, 1, 2 …, given each one's ratio to the one before."""
    logs = np.zeros((len(ratios), ratios.shape[1] + 1))
    np.cumsum(np.log(np.maximum(ratios, 1e-300)), axis=1, out=logs[:, 1:])
    pmf = np.exp(logs - logs.max(axis=1, keepdims=True))
    return pmf / pmf.sum(axis=1, keepdims=True)


def beta_binomial_ratios(x: Array, size: Any, mean: Any, k: Any) -> Array:
    """Return P(x + 1) / P(x). A fractional size allows events up to the next whole number."""
    left = np.maximum(size - x, 0)
    return left * (mean + k * x) / ((x + 1) * (1 - mean + k * np.maximum(left - 1, 0)))


def beta_binomial(events: Array, size: Array | float, mean: Array, k: Array) -> Split:
    """Split the beta-binomial distribution at `events`. Each member may have its own size."""
    mean, sizes = np.clip(mean, _EDGE, 1 - _EDGE), np.asarray(size)
    if sizes.min() > _LONGEST_TABLE:
        members = zip(events, np.broadcast_to(size, len(events)), mean, k, strict=True)
        below, at, above = np.transpose([_integrated(*member) for member in members])
        return below, at, above
    if sizes.max() > _LONGEST_TABLE:
        split = np.zeros((3, len(events)))
        for own in (sizes > _LONGEST_TABLE, sizes <= _LONGEST_TABLE):
            split[:, own] = beta_binomial(events[own], sizes[own], mean[own], k[own])
        return split[0], split[1], split[2]
    x, sizes = np.arange(np.ceil(sizes.max()) + 1), sizes[..., None]
    pmf = pmf_from_ratios(beta_binomial_ratios(x[:-1], sizes, mean[:, None], k[:, None]))
    seen, possible = events[:, None], x < sizes + 1
    above = (pmf * ((x > seen) & possible)).sum(1)
    return (pmf * (x < seen)).sum(1), (pmf * (x == seen)).sum(1), above


def _integrated(events: float, size: float, mean: float, k: float) -> tuple[float, float, float]:
    below, at_least = _cut(events, size, mean, k)
    at_most, above = _cut(events + 1, size, mean, k)
    return below, max(at_most - below if below < above else at_least - above, 0.0), above


def _cut(x: float, size: float, mean: float, k: float) -> tuple[float, float]:
    """Return P(X < x) and P(X ≥ x).

    X reaches x when the background exceeds a Beta(x, size − x + 1) variable. So average one
    beta's distribution function over the quantiles of the other, which is the narrower.
    """
    if x <= 0 or x >= size + 1:
        return float(x > 0), float(x <= 0)
    order = x, size - x + 1
    if size * k < 1e-9:
        return special.betainc(*order[::-1], 1 - mean), special.betainc(*order, mean)
    prior = mean / k, (1 - mean) / k
    narrow, wide = (prior, order) if size * k < 1 else (order, prior)
    u, weights = quantile_rule(50)
    mirrored = special.betaincinv(*narrow[::-1], u)
    points = special.betaincinv(*narrow, u)
    points, rests = np.nan_to_num(
        [np.append(points, 1 - mirrored), np.append(1 - points, mirrored)]
    )
    under = np.tile(weights, 2) @ special.betainc(*wide, points)
    over = np.tile(weights, 2) @ special.betainc(*wide[::-1], rests)
    return (over, under) if size * k < 1 else (under, over)


def negative_binomial(events: Array, size: Array | float, mean: Array, k: Array) -> Split:
    """Split the negative binomial distribution at `events`."""
    expected, poisson = np.maximum(size * mean, 1e-300), size * k < 1e-9
    odds = np.where(poisson, 1.0, size * k)
    shape = expected / odds

    def cut(x: Array) -> tuple[Array, Array]:
        """Return P(X < x) and P(X ≥ x), for x above zero."""
        under = special.betainc(shape, x, 1 / (1 + odds))
        over = special.betainc(x, shape, odds / (1 + odds))
        return (
            np.where(poisson, special.gammaincc(x, expected), under),
            np.where(poisson, special.gammainc(x, expected), over),
        )

    below, at_least = np.where(events > 0, cut(np.maximum(events, 1)), [[0.0], [1.0]])
    at_most, above = cut(events + 1)
    return below, np.maximum(np.where(below < above, at_most - below, at_least - above), 0), above
