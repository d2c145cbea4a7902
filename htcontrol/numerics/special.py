"""Log-gamma differences in forms that stay accurate as the dispersion goes to zero.

Each function returns a value and its first two derivatives.
"""

from typing import Any

import numpy as np
from scipy import special

from htcontrol.numerics.arrays import Array

Triple = tuple[Array, Array, Array]

_SERIES_BELOW = 0.02
_ORDER = np.arange(11.0)
_RATIO_SERIES = (
    (-1) ** _ORDER / (_ORDER + 1),
    -((-1) ** _ORDER) * (_ORDER + 1) / (_ORDER + 2),
    (-1) ** _ORDER * (_ORDER + 1) * (_ORDER + 2) / (_ORDER + 3),
)
_RATIO_MATRIX = np.array(_RATIO_SERIES).T

_STIRLING_BELOW = 1 / 16
_STIRLING = (1 / 12, -1 / 360, 1 / 1260, -1 / 1680, 1 / 1188)
_STIRLING_SLOPE = tuple((2 * i + 1) * c for i, c in enumerate(_STIRLING))
_STIRLING_CURVE = tuple(2 * i * c for i, c in enumerate(_STIRLING_SLOPE))[1:]


def log1p_ratio(u: Array) -> Triple:
    """Return log(1 + u) / u, for u >= 0."""
    small = u < _SERIES_BELOW
    safe = np.maximum(u, _SERIES_BELOW)
    inverse, shrink = 1 / safe, 1 / (1 + safe)
    value = np.log1p(safe) * inverse
    slope = (shrink - value) * inverse
    curve = -(shrink * shrink + 2 * slope) * inverse
    if small.any():
        value[small], slope[small], curve[small] = (
            np.vander(u[small], len(_ORDER), increasing=True) @ _RATIO_MATRIX
        ).T
    return value, slope, curve


def _horner(coefficients: tuple[float, ...], x: Array) -> Any:
    total: Any = coefficients[-1]
    for coefficient in coefficients[-2::-1]:
        total = total * x + coefficient
    return total


def stirling(t: Array) -> Triple:
    """Return what Stirling's formula leaves out of log Γ(1 / t), for t >= 0."""
    largest = t.max(initial=0.0)
    terms = 2 if largest < 1e-3 else len(_STIRLING)
    near = np.minimum(t, _STIRLING_BELOW) if largest > _STIRLING_BELOW else t
    square = near * near
    value = near * _horner(_STIRLING[:terms], square)
    slope = _horner(_STIRLING_SLOPE[:terms], square)
    curve = near * _horner(_STIRLING_CURVE[: terms - 1], square)
    if largest > _STIRLING_BELOW:
        far = t > _STIRLING_BELOW
        a = 1 / t[far]
        log = np.log(a)
        first = a * (special.digamma(a + 1) - log) - 0.5
        second = a * (a * special.zeta(2, a + 1) - 1) + 0.5
        value[far] = special.gammaln(a) - (a - 0.5) * log + a - 0.5 * np.log(2 * np.pi)
        slope[far] = -a * first
        curve[far] = a * a * (second + 2 * first)
    return value, slope, curve


def log_rising(x: Array, t: Array) -> Triple:
    """Return the sum of log(1 + t i) over i < x, and its derivatives in t.

    The beta-binomial and the negative binomial likelihoods are built from this one function.
    Its cost does not depend on x.
    """
    u = x * t
    shrink = 1 / (1 + u)
    ratio, ratio_slope, ratio_curve = log1p_ratio(u)
    top, top_slope, top_curve = stirling(t * shrink)
    base, base_slope, base_curve = stirling(t)
    share, square, x2 = x * shrink, shrink * shrink, x * x
    top_slope = top_slope * square
    value = x * (ratio - 1) + (x - 0.5) * u * ratio + top - base
    slope = x2 * ratio_slope + (x - 0.5) * share + top_slope - base_slope
    curve = (
        x2 * x * ratio_curve
        - share * ((x - 0.5) * share + 2 * top_slope)
        + top_curve * square * square
        - base_curve
    )
    return value, slope, curve


def quantile_rule(half: int) -> tuple[Array, Array]:
    """Return probabilities up to one half, and weights that serve for them and their mirror images.

    This is the tanh-sinh rule. On a quantile function it averages over any distribution,
    however its density behaves at the ends.
    """
    t = np.linspace(-4.0, 0.0, 2 * half + 1)[1::2]
    u = special.expit(np.pi * np.sinh(t))
    weights = u * (1 - u) * np.cosh(t)
    return u, weights / (2 * weights.sum())


def relative_entropy(rates: Array, base: Array, gap: Array) -> Array:
    """Return rates · log(rates / base) − gap, without cancellation where the gap is small."""
    relative = np.maximum(gap / np.maximum(base, 1e-200), -1 + 1e-16)
    return special.xlog1py(rates, relative) - gap
