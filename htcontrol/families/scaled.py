"""Plates whose variance is a multiple of their mean: negative binomial groups that add up."""

from typing import Any

import numpy as np
from scipy import special

from htcontrol.families.poisson import Poisson
from htcontrol.numerics.arrays import Array
from htcontrol.numerics.special import relative_entropy


class ScaledPoisson(Poisson):
    """Counts whose variance is `scale` times their mean at the `rate` of no trend.

    It is the exponential family that a saddlepoint tilts, and serves for nothing else.
    """

    def __init__(self, scale: float, rate: float) -> None:
        self.excess = max(scale - 1, 1e-7) / rate

    def variance(self, mean: Any) -> Any:
        return mean * (1 + self.excess * mean)

    def variance_slope(self, mean: Any) -> Any:
        return 1 + 2 * self.excess * mean

    def raised(self, rates: Array, effect: Array) -> Array:
        tilted = rates * np.exp(effect)
        return tilted / np.maximum(1 - self.excess * (tilted - rates), 1e-12)

    def divergence(self, rates: Array, base: Array) -> Array:
        gap, shift = rates - base, 1 / self.excess
        return relative_entropy(rates, base, gap) - relative_entropy(
            rates + shift, base + shift, gap
        )

    def log_pmf(self, events: Array, sizes: Any, rate: Any) -> Array:
        odds, shape = self.excess * rate, sizes / self.excess
        ways = -np.log(events + shape) - special.betaln(shape, events + 1)
        return ways + special.xlogy(events, odds) - (events + shape) * np.log1p(odds)
