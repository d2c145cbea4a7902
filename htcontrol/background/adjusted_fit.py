"""A null model with covariates, and what it believes of the current study's background."""

from dataclasses import replace

import numpy as np

from htcontrol.background.draws import NullModel
from htcontrol.background.estimators import Estimator
from htcontrol.background.likelihood import Likelihood
from htcontrol.background.simple_fit import posterior
from htcontrol.numerics.arrays import Array
from htcontrol.numerics.matrices import independent_columns
from htcontrol.study.layout import Layout


def null_columns(layout: Layout, cells: Array) -> Array:
    """Mark the untested columns that these cells can estimate."""
    design = layout.design[cells].copy()
    design[:, layout.tested] = 0
    return independent_columns(design)


class AdjustedFit:
    """One estimator's fit to a batch of data sets."""

    def __init__(self, estimator: Estimator, layout: Layout, events: Array, scale: Array) -> None:
        self.estimator, self.layout, self.events, self.scale = estimator, layout, events, scale
        self.current, self.cells = layout.study == 0, estimator.cells(layout)
        self.width, self.levels = layout.design.shape[1], int(layout.level.max()) + 1
        self.columns = null_columns(layout, self.cells)
        self.places = np.concatenate([self.columns, np.ones(self.levels, bool)])
        self.null = self.model(self.cells, self.columns)
        assert estimator.solver.adjusted is not None
        found = estimator.solver.adjusted(self.null, events[:, self.cells], scale)
        self.params = np.zeros((len(events), len(self.places)))  # zero for the tested column
        self.params[:, self.places], self.converged = found.params, found.converged
        self.coefficients = self.params[:, : self.width]
        self.dispersion = self.params[:, self.width + layout.level[0]]
        self.k = self.dispersion * estimator.exchangeable  # of the current study's background
        # The current cells' prior rates, before any drift.
        self.rates = layout.family.link.mean(
            self.coefficients @ layout.design[self.current].T + layout.known[self.current]
        )[0]

    def model(self, cells: Array, columns: Array) -> Likelihood:
        """Return the model of some cells and columns."""
        plain = self.current & (not self.estimator.exchangeable)
        layout = self.layout.cells(cells).columns(columns)
        if not self.estimator.history:
            layout = replace(layout, drift=1.0)
        return Likelihood(layout, layout.family.link, plain[cells], self.levels)

    @property
    def barren(self) -> Array:
        """Mark where history alone puts the current background at zero or one."""
        expected = self.layout.family.variance(self.rates) * self.layout.sizes[self.current].sum()
        return (expected.min(axis=1) < 1e-7) & (not self.estimator.current)

    @property
    def blank(self) -> Array:
        """Mark where history has no events at all, or nothing else, and so no dispersion."""
        past = ~self.current
        events, size = self.events[:, past].sum(axis=1), self.layout.sizes[past].sum()
        return self.layout.family.variance(events / size) <= 0

    def _backgrounds(self) -> tuple[Array, Array]:
        """Return each study's mean background and each cell's effect."""
        layout = self.layout
        eta = self.coefficients @ (layout.design * ~layout.within)[layout.starts].T
        eta += layout.offset[layout.starts]
        return layout.family.link.mean(eta)[0], layout.effects(self.coefficients)

    def update(self, cells: Array) -> Array:
        """Return the factor by which some cells' counts move the current background's mean."""
        means, effects = self._backgrounds()
        exposure = np.exp(np.minimum(effects[:, cells], 100)) @ self.layout.sizes[cells]
        total = self.events[:, cells].sum(axis=1)
        return posterior(means[:, 0], self.k, total, exposure)[0] / means[:, 0]

    def null_model(self) -> NullModel:
        """Return the first member's model, to draw from."""
        layout, scale = self.layout, float(self.scale[0])
        if not self.estimator.history:
            return NullModel.without_history(layout, self.events[0], self.rates[0], scale)
        means, effects = self._backgrounds()
        k = self.params[0, self.width + layout.level[layout.starts]] * scale
        k[0] *= self.estimator.exchangeable
        return NullModel(layout, means[0], k, effects[0], scale)
