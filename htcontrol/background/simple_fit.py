"""A null model without covariates, and what it believes of the current study's background."""

from dataclasses import replace

import numpy as np

from htcontrol.background.draws import NullModel
from htcontrol.background.estimators import Estimator
from htcontrol.background.null_fit import Controls, Role
from htcontrol.numerics.arrays import Array
from htcontrol.study.layout import Layout


def posterior(mean: Array, k: Array, events: Array, size: Array | float) -> tuple[Array, Array]:
    """Return the mean and dispersion of a background, given events.

    The mean is p-tilde of Prentice et al., section 4, and of Leroux et al., section 2.1.
    """
    shrink = 1 / (1 + size * k)
    return (mean + events * k) * shrink, k * shrink


class SimpleFit:
    """One estimator's fit to a batch of data sets."""

    def __init__(self, estimator: Estimator, layout: Layout, events: Array, scale: Array) -> None:
        self.estimator, self.layout, self.family = estimator, layout, layout.family
        self.events, self.scale, groups = events, scale, layout.groups
        own, control = events[:, :groups], layout.control[:groups].astype(float)
        self.total, self.size = own @ np.ones(groups), layout.sizes[:groups].sum()
        self.control = own @ control, layout.sizes[:groups] @ control
        role: Role = "exchangeable" if estimator.exchangeable else "fixed"
        history = self.family, events[:, groups:], layout.sizes[groups:]
        everything = Controls(
            *history, role, self.total, self.size, layout.drift, scale, self.control
        )
        self.controls, self.pooled = everything, np.zeros(len(events), bool)
        if not estimator.history:
            self.controls = replace(everything, history=own[:, :0], sizes=np.zeros(0), drift=1.0)
        elif not estimator.current:
            self.controls = replace(everything, role="absent", current=0.0, size=0.0)
        self.estimates = estimator.solver.simple(self.controls)
        if not estimator.current:
            # A background of exactly zero would make one event infinitely significant.
            self.pooled = self.family.variance(self.estimates.mean) <= 0
            self.estimates.mean[self.pooled] = everything.pooled_mean()[self.pooled]

        # The current study's prior, its slope in the estimated mean, and its posterior.
        self.mean, self.stretch, _ = self.family.shifted(self.estimates.mean, self.controls.drift)
        self.k = self.estimates.k * estimator.exchangeable
        self.rate, self.posterior_k = posterior(self.mean, self.k, self.total, self.size)
        self.shrink = 1 / (1 + self.size * self.k)

    def null_model(self) -> NullModel:
        """Return the first member's model, to draw from."""
        layout, mean, scale = self.layout, self.estimates.mean[0], float(self.scale[0])
        if not self.estimator.history:
            rates = np.full(layout.groups, mean)
            return NullModel.without_history(layout, self.events[0], rates, scale)
        means, k = np.full((len(layout.starts), 2), [mean, self.estimates.k[0] * scale]).T
        means[0], k[0] = self.mean[0], self.k[0] * scale
        return NullModel(layout, means, k, scale=scale)
