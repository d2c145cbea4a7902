"""All that differs between proportions and counts.

The dispersion k is γ = ρ / (1 − ρ) for proportions and φ for counts. In those terms both families
update a background in the same way, which is what lets one score formula serve them both.
"""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from scipy import special

from htcontrol.families.mixtures import BetaBinomialGroups, Mixture, NegativeBinomialGroups
from htcontrol.families.predictive import Split, beta_binomial, negative_binomial
from htcontrol.numerics.arrays import Array, divide

# Stands for a dispersion without bound, so that formulas reach their limits without inf − inf.
UNBOUNDED = 1e30


class Family(ABC):
    """A sampling distribution and its conjugate distribution of background rates."""

    name: str
    dispersion_name: str
    moment_name: str
    ceiling: float  # of the mean, and of the moment estimate of dispersion

    def __reduce__(self) -> str:
        return self.name.upper()

    @abstractmethod
    def variance(self, mean: Any) -> Any:
        """Return the variance of one unit, given its rate."""

    @abstractmethod
    def retained(self, k: Any) -> Any:
        """Return the mean variance of one unit within a study, over `variance(mean)`."""

    @abstractmethod
    def from_moment(self, moment: Array) -> Array:
        """Convert the estimating equations' dispersion (ρ or φ) to k."""

    @abstractmethod
    def shifted(self, mean: Any, ratio: float) -> tuple[Any, Any, Any]:
        """Multiply the odds, or the rate, by `ratio`; with two derivatives."""

    @abstractmethod
    def balance(self, events: Array, history: Any, current: Any, ratio: float) -> Array:
        """Solve history · mean + current · shifted(mean) = events."""

    @abstractmethod
    def plain_slopes(self, events: Array, size: Any, mean: Array) -> tuple[Array, Array]:
        """Return two derivatives of the log-likelihood without dispersion."""

    @abstractmethod
    def own_variance(self, events: Array, sizes: Array, mean: Array) -> Array:
        """Return what a squared residual must exceed to pull the dispersion off zero."""

    @abstractmethod
    def extreme(self, events: Array, sizes: Array) -> Array:
        """Mark the groups whose likelihood rises without end in the dispersion."""

    @abstractmethod
    def moment_terms(self, pearson: Array, sizes: Array, mean: Array) -> tuple[Array, Array]:
        """Return each group's weighted estimate of dispersion, and its weight."""

    @abstractmethod
    def mixture(self, events: Array, sizes: Array) -> Mixture:
        """Return the log-likelihood of groups with random backgrounds."""

    @abstractmethod
    def log_constant(self, events: Array, sizes: Array) -> Array:
        """Return the part of the log-likelihood that has no parameter."""

    @abstractmethod
    def draw_rates(self, rng: np.random.Generator, mean: Any, k: Any, shape: Any) -> Array:
        """Draw background rates with a positive dispersion."""

    @abstractmethod
    def draw_events(self, rng: np.random.Generator, sizes: Array, rates: Array) -> Array:
        """Draw events, given their rates."""

    @abstractmethod
    def raised(self, rates: Array, effect: Array) -> Array:
        """Add an effect on the logit or the log scale."""

    @abstractmethod
    def variance_slope(self, mean: Any) -> Any:
        """Return the derivative of `variance`."""

    @abstractmethod
    def divergence(self, rates: Array, base: Array) -> Array:
        """Return one unit's Kullback-Leibler divergence of `rates` from `base`."""

    @abstractmethod
    def undrifted_size(self, events: float, size: float, ratio: float) -> float:
        """Return the size at which these events have 1 / `ratio` of their odds, or rate."""

    @abstractmethod
    def predictive(self, events: Array, size: float, mean: Array, k: Array) -> Split:
        """Return the chances of fewer, as many and more events, under a random background."""

    def inflation(self, sizes: Any, k: Any) -> Any:
        """Return the design effect of a group: 1 + (n − 1)ρ, or 1 + nφ."""
        return (1 + sizes * k) * self.retained(k)


class _Binomial(Family):
    name, dispersion_name, moment_name, ceiling = "binomial", "gamma", "rho", 1.0

    def variance(self, mean: Any) -> Any:
        return mean * (1 - mean)

    def retained(self, k: Any) -> Any:
        return 1 / (1 + k)

    def from_moment(self, moment: Array) -> Array:
        return moment / np.maximum(1 - moment, 1 / UNBOUNDED)

    def shifted(self, mean: Any, ratio: float) -> tuple[Any, Any, Any]:
        shrink = 1 / (1 + (ratio - 1) * mean)
        slope = ratio * shrink * shrink
        return ratio * mean * shrink, slope, -2 * (ratio - 1) * slope * shrink

    def balance(self, events: Array, history: Any, current: Any, ratio: float) -> Array:
        if ratio == 1:
            return np.minimum(events / (history + current), 1.0)
        linear = history + ratio * current - (ratio - 1) * events
        root = np.sqrt(linear * linear + 4 * history * (ratio - 1) * events)
        return np.minimum(2 * events / (linear + root), 1.0)

    def plain_slopes(self, events: Array, size: Any, mean: Array) -> tuple[Array, Array]:
        up, down = events / mean, (size - events) / (1 - mean)
        return up - down, -up / mean - down / (1 - mean)

    def own_variance(self, events: Array, sizes: Array, mean: Array) -> Array:
        return events * (1 - 2 * mean) + sizes * (mean * mean)

    def extreme(self, events: Array, sizes: Array) -> Array:
        return (events == 0) | (events == sizes)

    def moment_terms(self, pearson: Array, sizes: Array, mean: Array) -> tuple[Array, Array]:
        # Prentice et al., equation (6).
        unit = self.variance(mean)
        weight = sizes * (sizes - 1) * unit / np.maximum(1 + 2 * (sizes - 3) * unit, 0.5)
        return weight * (pearson - 1), weight * (sizes - 1)

    def mixture(self, events: Array, sizes: Array) -> Mixture:
        return BetaBinomialGroups.of(events, sizes)

    def log_constant(self, events: Array, sizes: Array) -> Array:
        return -np.log1p(sizes) - special.betaln(events + 1, sizes - events + 1)

    def draw_rates(self, rng: np.random.Generator, mean: Any, k: Any, shape: Any) -> Array:
        return rng.beta(mean / k, (1 - mean) / k, shape)

    def draw_events(self, rng: np.random.Generator, sizes: Array, rates: Array) -> Array:
        return rng.binomial(sizes.astype(np.int64), rates)

    def raised(self, rates: Array, effect: Array) -> Array:
        return special.expit(special.logit(rates) + effect)

    def variance_slope(self, mean: Any) -> Any:
        return 1 - 2 * mean

    def divergence(self, rates: Array, base: Array) -> Array:
        return _divergence(rates, base, rates - base) + _divergence(
            1 - rates, 1 - base, base - rates
        )

    def undrifted_size(self, events: float, size: float, ratio: float) -> float:
        return events + ratio * (size - events)

    def predictive(self, events: Array, size: float, mean: Array, k: Array) -> Split:
        return beta_binomial(events, size, mean, k)


class _Poisson(Family):
    name, dispersion_name, moment_name, ceiling = "poisson", "phi", "phi", np.inf

    def variance(self, mean: Any) -> Any:
        return mean

    def retained(self, k: Any) -> Any:
        return 1.0

    def from_moment(self, moment: Array) -> Array:
        return moment

    def shifted(self, mean: Any, ratio: float) -> tuple[Any, Any, Any]:
        return ratio * mean, ratio, 0.0

    def balance(self, events: Array, history: Any, current: Any, ratio: float) -> Array:
        return events / (history + ratio * current)

    def plain_slopes(self, events: Array, size: Any, mean: Array) -> tuple[Array, Array]:
        return events / mean - size, -events / (mean * mean)

    def own_variance(self, events: Array, sizes: Array, mean: Array) -> Array:
        return events

    def extreme(self, events: Array, sizes: Array) -> Array:
        return events == 0

    def moment_terms(self, pearson: Array, sizes: Array, mean: Array) -> tuple[Array, Array]:
        # Leroux et al., equation (2.19).
        present = np.broadcast_to(sizes > 0, pearson.shape)
        return divide(pearson - 1, sizes), present.astype(float)

    def mixture(self, events: Array, sizes: Array) -> Mixture:
        return NegativeBinomialGroups.of(events, sizes)

    def log_constant(self, events: Array, sizes: Array) -> Array:
        return special.xlogy(events, sizes) - special.gammaln(events + 1)

    def draw_rates(self, rng: np.random.Generator, mean: Any, k: Any, shape: Any) -> Array:
        return rng.standard_gamma(mean / k, shape) * k

    def draw_events(self, rng: np.random.Generator, sizes: Array, rates: Array) -> Array:
        return rng.poisson(sizes * rates)

    def raised(self, rates: Array, effect: Array) -> Array:
        return rates * np.exp(effect)

    def variance_slope(self, mean: Any) -> Any:
        return 1.0

    def divergence(self, rates: Array, base: Array) -> Array:
        return _divergence(rates, base, rates - base)

    def undrifted_size(self, events: float, size: float, ratio: float) -> float:
        return ratio * size

    def predictive(self, events: Array, size: float, mean: Array, k: Array) -> Split:
        return negative_binomial(events, size, mean, k)


def _divergence(rates: Array, base: Array, gap: Array) -> Array:
    """Return rates · log(rates / base) − gap, without cancellation where the gap is small."""
    relative = np.maximum(gap / np.maximum(base, 1e-200), -1 + 1e-16)
    return special.xlog1py(rates, relative) - gap


BINOMIAL: Family = _Binomial()
POISSON: Family = _Poisson()
FAMILIES = {family.name: family for family in (BINOMIAL, POISSON)}
