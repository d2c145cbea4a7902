"""Mantel-Haenszel statistics for clusters in strata; Zhang and Boos (1995)."""

from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
from scipy import optimize

from htcontrol.numerics.arrays import Array, divide

Pieces = tuple[tuple[float, float], ...]


class Strata:
    """A batch of trials on the same clusters.

    `cell` is twice a cluster's stratum, plus one for the control arm. Every stratum has both arms.
    In the paper's notation, the treated arm has x successes of n and the control y of m.
    """

    def __init__(self, events: Array, sizes: Array, cell: Array) -> None:
        self.events, self.sizes, self.cell = events, sizes, cell
        self.clusters = np.bincount(cell)
        self.successes, self.trials = self._totals(events), np.bincount(cell, sizes)
        self.x, self.y = self.successes[:, 0::2], self.successes[:, 1::2]
        self.n, self.m = self.trials[0::2], self.trials[1::2]
        self.t, self.total = self.x + self.y, self.n + self.m
        self.informative = (self.t > 0) & (self.t < self.total)
        self.concordant = self.x * (self.m - self.y) / self.total
        self.discordant = self.y * (self.n - self.x) / self.total
        self.score = (self.concordant - self.discordant).sum(axis=1)

    def _totals(self, values: Array) -> Array:
        cells = len(self.clusters)
        index = (
            self.cell if len(values) == 1 else self.cell + cells * np.arange(len(values))[:, None]
        )
        return np.bincount(index.ravel(), values.ravel()).reshape(len(values), cells)

    def _sum(self, values: Array) -> Array:
        """Sum over the cells of the informative strata."""
        return (values * np.repeat(self.informative, 2, axis=1)).sum(axis=1)

    @property
    def oddsratio(self) -> Array:
        """The Mantel-Haenszel estimate; NaN where no stratum is informative."""
        with np.errstate(divide="ignore", invalid="ignore"):
            return self.concordant.sum(axis=1) / self.discordant.sum(axis=1)

    def _hypergeometric(self, divisor: Array) -> Array:
        return (self.n * self.m * self.t * (self.total - self.t) / (self.total**2 * divisor)).sum(
            axis=1
        )

    def mantel_haenszel(self) -> Array:
        """Return T_MH."""
        return divide(self.score**2, self._hypergeometric(self.total - 1))

    def cochran(self) -> Array:
        """Return Cochran's statistic."""
        return divide(self.score**2, self._hypergeometric(self.total))

    def pooled(self) -> Array:
        """Return T_P."""
        total = np.repeat(self.total, 2)
        weights = ((1 - self.trials / total) ** 2)[self.cell] / (1 - self.sizes / total[self.cell])
        rates = np.repeat(self.t / self.total, 2, axis=1)[:, self.cell]
        variance = (self.events - self.sizes * rates) ** 2 @ weights
        return divide(self.score**2, np.where(variance > 1e-18, variance, 0))

    @cached_property
    def _squares(self) -> Array:
        """Each cluster's squared residual about its own arm's rate."""
        return (self.events - self.sizes * (self.successes / self.trials)[:, self.cell]) ** 2

    @cached_property
    def correlation(self) -> Array:
        """The pooled analysis-of-variance estimate of ρ, at least zero."""
        between_df = self._sum(self.clusters - 1)
        between = divide(self._sum(self._totals(self._squares / self.sizes)), between_df)
        within = self._sum(self._totals(self.events * (1 - self.events / self.sizes)))
        within = divide(within, self._sum(self.trials - self.clusters))
        typical = divide(self._sum(self.trials - self._weighted_sizes), between_df)
        return np.clip(divide(between - within, between + (typical - 1) * within), 0, 1) * (
            between_df > 0
        )

    @cached_property
    def _weighted_sizes(self) -> Array:
        return np.bincount(self.cell, self.sizes**2) / self.trials

    def donald_donner(self) -> Array:
        """Return T_DD, which inflates each arm's variance by its design effect."""
        effects = 1 + (self._weighted_sizes - 1) * self.correlation[:, None]
        inflated = self.n * effects[:, 1::2] + self.m * effects[:, 0::2]
        score = ((self.concordant - self.discordant) * self.total / inflated).sum(axis=1)
        return divide(score**2, self._hypergeometric(inflated - 1))

    def anova(self) -> tuple[Array, Array]:
        """Return the type III F for the arms on the clusters' own rates, and its error degrees."""
        rates = self.events / self.sizes
        means = self._totals(rates) / self.clusters
        df = self._sum(self.clusters - 1)
        error = divide(self._sum(self._totals((rates - means[:, self.cell]) ** 2)), df)
        contrast = (means[:, 0::2] - means[:, 1::2]).sum(axis=1)
        variance = np.where(error > 1e-24, error, 0) * self._sum(1 / self.clusters)
        return divide(contrast**2, variance), df * (variance > 0)

    @cached_property
    def dominated(self) -> Array:
        """Mark the strata in which one cluster holds half of its arm or more."""
        large = np.bincount(self.cell, 2 * self.sizes >= self.trials[self.cell])
        return large[0::2] + large[1::2] > 0

    def liang_variance(self) -> Array:
        """Return the coefficients of 1, Ψ and Ψ² in Σu²."""
        r, s = self.concordant, self.discordant
        return np.column_stack([(r * r).sum(axis=1), -2 * (r * s).sum(axis=1), (s * s).sum(axis=1)])

    def unpooled_variance(self) -> Array:
        """Return the same for V_U, in its unbiased form; NaN where it is undefined."""
        undefined: Any = (self.informative & self.dominated).any(axis=1)
        if undefined.all():
            return np.full((len(undefined), 3), np.nan)
        shares = self.sizes / self.trials[self.cell]
        weights = divide(1.0, np.maximum(1 - 2 * shares, 0))
        spread = self._totals(self._squares * weights) / (
            1 + np.bincount(self.cell, shares**2 * weights)
        )
        a, b, x, y, n, m = spread[:, 0::2], spread[:, 1::2], self.x, self.y, self.n, self.m
        terms = (
            a * (m - y) ** 2 + x * x * b - a * b,
            2 * (a * y * (m - y) + b * x * (n - x) + a * b),
            b * (n - x) ** 2 + y * y * a - a * b,
        )
        coefficients = np.column_stack([term @ self.total**-2.0 for term in terms])
        return np.where(undefined[:, None], np.nan, coefficients)

    def estimating_function(self) -> Array:
        """Return R and S of Σu = R − ΨS."""
        return np.column_stack([self.concordant.sum(axis=1), self.discordant.sum(axis=1)])


def oddsratio_statistic(function: Array, variance: Array, oddsratio: float) -> Array:
    """Return T_L or T_U at a common odds ratio; NaN where the variance is not positive."""
    powers = oddsratio ** np.arange(3)
    size = variance @ powers
    score = function[..., 0] - oddsratio * function[..., 1]
    return score**2 / np.where(size > 1e-13 * np.abs(variance) @ powers, size, np.nan)


def confidence_set(function: Array, variance: Array, critical: float) -> Pieces:
    """Return the odds ratios that one trial does not reject, as closed pieces of [0, inf]."""
    r, s = function
    c, b, a = np.array([r * r, -2 * r * s, s * s]) - critical * variance
    roots = []
    if b * b > 4 * a * c:
        half = -(b + np.copysign(np.sqrt(b * b - 4 * a * c), b)) / 2
        roots = sorted(float(root) for root in (c / half, half / a if a else -1) if root > 0)
    edges = [0.0, *roots, np.inf]
    inside = [
        (low, high, (low + high) / 2 if high < np.inf else 2 * low + 1)
        for low, high in pairwise(edges)
    ]
    return tuple((low, high) for low, high, x in inside if c + x * (b + x * a) <= 0)


def conditional_limits(tables: Array, critical: float) -> Pieces:
    """Return the odds ratios that T_MH does not reject, for rows of x, n, y and m.

    At each, the treated arm's successes are set against their exact conditional moments.
    """
    from scipy.stats import nchypergeom_fisher  # slow to load

    x, n, y, m = tables.astype(np.int64).T
    x, n, t, total = (c[(x + y > 0) & (x + y < n + m)] for c in (x, n, x + y, n + m))

    def z(log_ratio: float) -> float:
        mean, variance = nchypergeom_fisher.stats(total, t, n, np.exp(log_ratio), moments="mv")
        return float((x - mean).sum() / np.sqrt(max(variance.sum(), 1e-300)))

    def limit(side: int, edge: Array) -> float:
        if (x == edge).all():
            return 0.0 if side < 0 else np.inf
        reach = 1.0
        while (z(-reach) + side * critical**0.5) * (
            z(reach) + side * critical**0.5
        ) > 0 and reach < 30:
            reach += 2
        return float(np.exp(optimize.brentq(lambda v: z(v) + side * critical**0.5, -reach, reach)))

    return ((limit(-1, np.maximum(t - total + n, 0)), limit(1, np.minimum(t, n))),)
