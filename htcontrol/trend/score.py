"""The one formula behind every trend test, and each method's three numbers for it."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from htcontrol.background import null_fit
from htcontrol.background.draws import NullModel
from htcontrol.background.null_fit import Controls, NullFit
from htcontrol.families.family import UNBOUNDED, Family
from htcontrol.numerics.arrays import Array, divide
from htcontrol.numerics.special import quantile_rule
from htcontrol.numerics.tails import Alternative, mixture_tail, normal_tail
from htcontrol.study.layout import Layout
from htcontrol.trend.methods.registry import Estimator, Method


class Background(NamedTuple):
    """What a null model believes about the current study's untreated response."""

    rate: Array  # the papers' p-tilde
    unit_variance: Array
    inverse_size: Array  # one over the effective size: the study's, plus what history is worth


def trend_score(
    doses: Array, sizes: Array, events: Array, background: Background
) -> tuple[Array, Array]:
    """Return T = Σxd − rate Σnd and V = unit variance (Σnd² − (Σnd)² / effective size).

    The sums are taken about the mean dose, so that doses far from zero lose no digits.
    """
    size = sizes.sum()
    centre = doses[0] if np.ptp(doses) == 0 else sizes @ doses / size
    spread = doses - centre
    gain = 1 - size * background.inverse_size
    gain = np.where(np.abs(gain) < 1e-13, 0.0, gain)
    score = events @ spread + centre * (events @ np.ones(len(sizes)) - background.rate * size)
    return score, background.unit_variance * (sizes @ spread**2 + size * centre**2 * gain)


class Statistic(NamedTuple):
    """A method's score and the null estimates behind it, for each member of a batch."""

    score: Array
    variance: Array  # zero where the data hold no information on a trend
    mean: Array
    k: Array
    repaired: Array  # observed information gave no positive variance
    pooled: Array  # history alone gave no usable mean, so the current study was added
    unsettled: Array  # the null fit with covariates ran out of steps

    @property
    def z(self) -> Array:
        """The standardized score; zero where there is no information."""
        return divide(self.score, np.sqrt(self.variance))


def posterior(mean: Array, k: Array, events: Array, size: Array | float) -> tuple[Array, Array]:
    """Return the mean and dispersion of a background, given events; for either family."""
    shrink = 1 / (1 + size * k)
    return (mean + events * k) * shrink, k * shrink


class SimpleScorer:
    """Scores a batch of data sets without covariates. Each null model is fitted once."""

    def __init__(self, layout: Layout, events: Array, scale: Array) -> None:
        self.layout, self.scale, self.family = layout, scale, layout.family
        groups = layout.groups
        self.events, self.history = events[:, :groups], events[:, groups:]
        self.sizes, self.history_sizes = layout.sizes[:groups], layout.sizes[groups:]
        self.total, self.size = self.events @ np.ones(groups), self.sizes.sum()
        control = layout.control[:groups].astype(float)
        self.control = self.events @ control, self.sizes @ control
        self._fits: dict[Estimator, tuple[Controls, NullFit, Array]] = {}

    def fit(self, estimator: Estimator) -> tuple[Controls, NullFit, Array]:
        """Return the data of a null fit, the fit, and where it had to pool."""
        if estimator not in self._fits:
            self._fits[estimator] = self._fit(estimator)
        return self._fits[estimator]

    def _fit(self, estimator: Estimator) -> tuple[Controls, NullFit, Array]:
        pooled = np.zeros(len(self.total), bool)
        everything = Controls(
            self.family,
            self.history,
            self.history_sizes,
            estimator.background,
            self.total,
            self.size,
            self.layout.drift,
        )
        if estimator.source == "current":
            alone = replace(everything, history=self.history[:, :0], sizes=np.zeros(0), drift=1.0)
            return alone, NullFit(alone.pooled_mean(), *np.zeros((4, len(pooled)))), pooled
        controls = everything
        if estimator.source == "history":
            controls = replace(everything, role="absent", current=0.0, size=0.0)
        if estimator.by == "likelihood":
            fit = null_fit.maximum_likelihood(controls)
        elif estimator.by == "equations":
            fit = null_fit.estimating_equations(controls, self.scale, self.control)
        else:
            fit = null_fit.sample_moments(controls, self.scale)
        if estimator.source == "history":
            # A background of exactly zero would make one event infinitely significant.
            pooled = self.family.variance(fit.mean) <= 0
            fit.mean[pooled] = everything.pooled_mean()[pooled]
        return controls, fit, pooled

    def background(self, method: Method) -> Background:
        """Return a method's three numbers."""
        family, estimator = self.family, method.estimator
        controls, fit, pooled = self.fit(estimator)
        mean, stretch, _ = family.shifted(fit.mean, controls.drift)
        k = fit.k if estimator.background == "exchangeable" else np.zeros_like(fit.k)
        rate, inverse_size = posterior(mean, k, self.total, self.size)
        prior_variance = family.variance(mean) * family.retained(k)
        unit_variance = family.variance(rate) * family.retained(inverse_size)
        if method.at == "prior":
            # At ρ = 1 the prior leaves no variance within a study, which no data can support.
            unit_variance = np.where(k < UNBOUNDED / 2, prior_variance, unit_variance)
        elif method.at == "control":
            unit_variance = family.variance(posterior(mean, k, *self.control)[0])

        shrink = 1 / (1 + self.size * k)
        extra = np.zeros_like(rate)
        if method.uncertainty != "known":
            extra = self._expected_uncertainty(controls, fit, mean) * shrink**2 / family.retained(k)
        if method.uncertainty in ("observed", "mean"):
            spread = fit.var_mean * stretch**2
            if method.uncertainty == "observed" and estimator.background == "exchangeable":
                lever = (self.total - self.size * mean) * shrink
                spread = spread + lever * (2 * fit.cov * stretch + lever * fit.var_k)
            extra = np.where(fit.var_mean > 0, divide(spread * shrink**2, unit_variance), extra)
        if estimator.source == "history":
            # Estimates that are independent of the current study add to the score's variance.
            everyone = self.size + self.history_sizes.sum()
            extra = np.where(pooled, 1 / everyone, -extra)
        return Background(rate, unit_variance, inverse_size + extra)

    def _expected_uncertainty(self, controls: Controls, fit: NullFit, own: Array) -> Array:
        """Return the variance of the current prior mean over that of one unit."""
        family = self.family
        history = (1 / family.inflation(controls.sizes, fit.k[:, None])) @ controls.sizes
        if controls.drift != 1:
            history = history * divide(family.variance(fit.mean), family.variance(own))
        return divide(1.0, history + controls.size * controls.current_share(fit.k))

    def statistic(self, method: Method) -> Statistic:
        """Return a method's score and variance."""
        study = self.layout.doses, self.sizes, self.events
        background = self.background(method)
        score, variance = trend_score(*study, background)
        repaired = variance < 0
        if repaired.any():
            twin = replace(method, at="prior", uncertainty="expected")
            variance = np.where(repaired, trend_score(*study, self.background(twin))[1], variance)
        _, fit, pooled = self.fit(method.estimator)
        variance = np.where(self.family.variance(background.rate) > 0, variance, 0.0)
        variance = np.maximum(variance, 0) * self.scale
        return Statistic(score, variance, fit.mean, fit.k, repaired, pooled, np.zeros_like(pooled))

    def null_model(self, estimator: Estimator, member: int = 0) -> NullModel:
        """Return one member's fitted null model, to draw from."""
        controls, fit, _ = self.fit(estimator)
        if estimator.source == "current":
            events = np.concatenate([self.events[member], self.history[member]])
            rates = np.full(len(self.sizes), fit.mean[member])
            return NullModel.without_history(self.layout, events, rates)
        studies = len(self.layout.starts)
        means = np.full(studies, fit.mean[member])
        means[0] = controls.current_mean(means[0])
        k = np.full(studies, fit.k[member] * self.scale[member])
        if estimator.background == "fixed":
            k[0] = 0.0
        return NullModel(self.layout, means, k)


def mixed_normal_tail(
    family: Family, z: float, mean: float, k: float, alternative: Alternative, df: float = np.inf
) -> float:
    """Average the tail over backgrounds; Prentice et al., (9), and Leroux et al., (2.10)."""
    unit = family.variance(mean)
    if k <= 1e-8 * unit or unit <= 0:
        return float(normal_tail(z, alternative, df))
    u, weights = quantile_rule(200)
    # The inverse gives up only at probabilities so small that their weight is nothing.
    variances = np.nan_to_num(family.quantile_variances(mean, k, u)) / (unit * family.retained(k))
    return float(mixture_tail(np.asarray(z), variances, np.tile(weights, 2), alternative, df))
