"""The two choices that tell the papers' score tests apart.

One is the place at which the unit variance is taken. The other is how the variance allows for
estimating the null model. Each choice has a form without covariates, and one with them.
"""

from dataclasses import dataclass

import numpy as np

from htcontrol.background.adjusted_fit import AdjustedFit
from htcontrol.background.simple_fit import SimpleFit, posterior
from htcontrol.families.family import UNBOUNDED
from htcontrol.numerics.arrays import Array, divide
from htcontrol.trend.adjusted_score import likelihood_score, moment_score


class AtPrior:
    """At the mean of the background's distribution: the expected information."""

    def unit_variance(self, fit: SimpleFit) -> Array:
        """Return the variance of one animal or plate."""
        prior = fit.family.variance(fit.mean) * fit.family.retained(fit.k)
        # At ρ = 1 the prior leaves no variance within a study, which no data can support.
        return np.where(fit.k < UNBOUNDED / 2, prior, POSTERIOR.unit_variance(fit))

    def information(self, fit: AdjustedFit, expected: Array, observed: Array) -> Array:
        """Return the information on the slope, with the null model known."""
        return expected

    def update(self, fit: AdjustedFit) -> Array | float:
        """Return what moves a variance from the prior's mean to this place."""
        return 1.0


class AtPosterior(AtPrior):
    """At the background given the current study: the observed information."""

    def unit_variance(self, fit: SimpleFit) -> Array:
        return fit.family.variance(fit.rate) * fit.family.retained(fit.posterior_k)

    def information(self, fit: AdjustedFit, expected: Array, observed: Array) -> Array:
        return observed

    def update(self, fit: AdjustedFit) -> Array | float:
        return fit.update(fit.current)


class AtControl(AtPrior):
    """At the background given the concurrent control; Kikuchi and Yanagawa (1988)."""

    def unit_variance(self, fit: SimpleFit) -> Array:
        return fit.family.variance(posterior(fit.mean, fit.k, *fit.control)[0])

    def information(self, fit: AdjustedFit, expected: Array, observed: Array) -> Array:
        return observed * divide(self.update(fit), POSTERIOR.update(fit))

    def update(self, fit: AdjustedFit) -> Array | float:
        return fit.update(fit.layout.control)


PRIOR, POSTERIOR, CONTROL = AtPrior(), AtPosterior(), AtControl()


class Expected:
    """Allow for estimating the mean, from the first two moments; Leroux et al., section 2."""

    def extra(self, fit: SimpleFit, unit_variance: Array) -> Array:
        """Return what estimation adds to one over the effective size."""
        family, controls, (mean, k, *_) = fit.family, fit.controls, fit.estimates
        history = (1 / family.inflation(controls.sizes, k[:, None])) @ controls.sizes
        if controls.drift != 1:
            history = history * divide(family.variance(mean), family.variance(fit.mean))
        information = history + controls.size * controls.current_share(k)
        return divide(1.0, information) * fit.shrink**2 / family.retained(fit.k)

    def adjusted(self, fit: AdjustedFit, place: AtPrior) -> tuple[Array, Array]:
        """Return the score and its variance, with covariates."""
        score, known, estimation = moment_score(fit)
        return score, (known + estimation) * place.update(fit)


@dataclass(frozen=True)
class Observed(Expected):
    """Allow for it by the likelihood's observed information; Prentice et al., Appendix 1."""

    mean: bool  # whether for estimating the mean
    dispersion: bool  # and the dispersion

    def extra(self, fit: SimpleFit, unit_variance: Array) -> Array:
        if not self.mean:
            return np.zeros_like(unit_variance)
        estimates = fit.estimates
        spread = estimates.var_mean * fit.stretch**2
        if self.dispersion and fit.estimator.exchangeable:
            lever = (fit.total - fit.size * fit.mean) * fit.shrink
            spread = spread + lever * (2 * estimates.cov * fit.stretch + lever * estimates.var_k)
        observed = divide(spread * fit.shrink**2, unit_variance)
        # At zero dispersion the two kinds of information agree.
        return np.where(estimates.var_mean > 0, observed, super().extra(fit, unit_variance))

    def adjusted(self, fit: AdjustedFit, place: AtPrior) -> tuple[Array, Array]:
        score, observed, estimation = likelihood_score(fit, self.mean, self.dispersion)
        return score, place.information(fit, moment_score(fit)[1], observed) + estimation


EXPECTED, KNOWN = Expected(), Observed(mean=False, dispersion=False)
OBSERVED, OBSERVED_MEAN = (
    Observed(mean=True, dispersion=True),
    Observed(mean=True, dispersion=False),
)
