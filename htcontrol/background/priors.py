"""Discrete distributions of the background rate; Krewski et al. (1995), section 3."""

from typing import Any, NamedTuple

import numpy as np
from scipy import special

from htcontrol.numerics.arrays import Array, divide
from htcontrol.numerics.special import quantile_rule

ESTIMATED = ("constrained", "linear", "empirical", "npmle")
_EDGE = 1e-12
_GRID = 301


class Prior(NamedTuple):
    """Mass points and their weights, each of shape (batch, points)."""

    rates: Array
    weights: Array

    @classmethod
    def uniform(cls, rates: Array) -> "Prior":
        """Put equal weight on rates, held just inside (0, 1)."""
        return cls(np.clip(rates, _EDGE, 1 - _EDGE), np.full(rates.shape, 1 / rates.shape[-1]))

    def shifted(self, ratio: float) -> "Prior":
        """Multiply the odds of every rate."""
        if ratio == 1:
            return self
        rates = ratio * self.rates / (1 + (ratio - 1) * self.rates)
        return Prior(np.minimum(rates, 1 - 1e-16), self.weights)

    def update(self, events: Array, size: float) -> tuple[Array, Array]:
        """Return the posterior mean, and the log of the marginal likelihood without constants."""
        with np.errstate(divide="ignore"):
            base = np.log(self.weights) + size * np.log1p(-self.rates)
        logs = base + events[..., None] * special.logit(self.rates)
        top = logs.max(axis=-1, keepdims=True)
        weights = np.exp(logs - top)
        total = weights.sum(axis=-1)
        return (weights * self.rates).sum(axis=-1) / total, top[..., 0] + np.log(total)


def discretize(distribution: Any) -> Prior:
    """Replace a frozen SciPy distribution by mass points that integrate as it does."""
    listed = getattr(distribution, "dist", distribution)
    if hasattr(listed, "xk"):
        rates, weights = np.asarray(listed.xk, float), np.asarray(listed.pk, float)
    else:
        u, weights = quantile_rule(1500)
        u, weights = u[u > 1e-30], weights[u > 1e-30]
        rates = np.concatenate([distribution.ppf(u), distribution.isf(u)])
        weights = np.tile(weights, 2)
    known = np.isfinite(rates)
    return Prior(np.clip(rates[known], 1e-300, 1 - 1e-16)[None], weights[known][None])


def moments(events: Array, sizes: Array) -> tuple[Array, Array]:
    """Return the unbiased mean and variance of the true rates; equations (3.7) and (3.8)."""
    shares, rates, groups = sizes / sizes.sum(), events / sizes, len(sizes)
    mean = events.sum(axis=1) / sizes.sum()
    if groups == 1 or sizes.sum() == groups:
        return mean, np.zeros_like(mean)
    between = (rates - mean[:, None]) ** 2 @ shares
    sampling = (groups - 1) / (sizes.sum() - groups) * (rates * (1 - rates) @ shares)
    return mean, (between - sampling) / (1 - shares @ shares)


def shrunken_rates(events: Array, sizes: Array, constrained: bool) -> Array:
    """Return the linear Bayes rates (3.2), or the constrained ones (3.5)."""
    mean, variance = (column[:, None] for column in moments(events, sizes))
    variance = np.maximum(variance, 0)
    pull = divide(variance, np.maximum(mean * (1 - mean) - variance, 0) / sizes + variance)
    if constrained:
        pull = divide(pull, np.sqrt(pull.mean(axis=1, keepdims=True)))
    return mean + pull * (events / sizes - mean)


def _npmle(events: Array, sizes: Array) -> tuple[Array, Array]:
    """Maximize the mixture likelihood on a fine grid, by Newton steps with weights >= 0."""
    from scipy.optimize import nnls

    angles = np.arcsin(np.sqrt(events / sizes))
    rates = np.sin(np.linspace(angles.min(), angles.max(), _GRID - 1)) ** 2
    rates = np.clip(np.append(rates, events.sum() / sizes.sum()), _EDGE, 1 - _EDGE)
    logs = events[:, None] * special.logit(rates) + sizes[:, None] * np.log1p(-rates)
    chances = np.exp(logs - logs.max(axis=1, keepdims=True))
    weights, target = np.full(_GRID, 1 / _GRID), np.append(np.zeros(len(sizes)), 1.0)
    for _ in range(100):
        fitted = chances @ weights
        ratios = chances / fitted[:, None]
        if ratios.mean(axis=0).max() < 1 + 1e-7:
            break
        # Wang (2007): the quadratic approximation over the simplex is a least-squares problem.
        proposal = nnls(np.vstack([ratios - 2, np.ones(_GRID)]), target, maxiter=50 * _GRID)[0]
        step = proposal / proposal.sum() - weights
        change = ratios @ step
        length = 1.0
        while length > 1e-9 and np.log1p(np.maximum(length * change, -1 + 1e-15)).sum() < 0:
            length /= 2
        weights = weights + length * step
    return rates, np.maximum(weights, 0)


def estimate_prior(kind: str, events: Array, sizes: Array) -> Prior:
    """Estimate the distribution of background rates from each member's historical groups."""
    if kind == "npmle":
        distinct, member = np.unique(events, axis=0, return_inverse=True)
        fits = np.array([_npmle(row, sizes) for row in distinct])[member.ravel()]
        return Prior(fits[:, 0], fits[:, 1])
    if kind == "empirical":
        return Prior.uniform(events / sizes)
    return Prior.uniform(shrunken_rates(events, sizes, kind == "constrained"))
