"""The trend score with covariates.

Every method keeps its form: a score, its variance when the null model is known, and a term for
estimating that model. Without covariates this gives the numbers of `score.py`.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from htcontrol.background.draws import NullModel
from htcontrol.background.equations import Equations
from htcontrol.background.likelihood import Likelihood
from htcontrol.background.newton import dispersion_ceiling
from htcontrol.background.starts import null_regression
from htcontrol.numerics.arrays import Array, divide
from htcontrol.numerics.matrices import independent_columns, invert
from htcontrol.study.layout import Layout
from htcontrol.trend.methods.registry import Estimator, Method
from htcontrol.trend.score import Statistic, posterior


class _Fit(NamedTuple):
    params: Array  # over all columns, with zero for the tested one
    columns: Array  # those that were estimated
    cells: Array  # those that they were estimated from
    converged: Array


def null_columns(layout: Layout, cells: Array) -> Array:
    """Mark the untested columns that these cells can estimate."""
    design = layout.design[cells].copy()
    design[:, layout.tested] = 0
    return independent_columns(design)


class AdjustedScorer:
    """Scores a batch of data sets with covariates. Each null model is fitted once."""

    def __init__(self, layout: Layout, events: Array, scale: Array) -> None:
        self.layout, self.events, self.scale = layout, events, scale
        self.link, self.current = layout.family.link, layout.study == 0
        self.columns, self.levels = layout.design.shape[1], int(layout.level.max()) + 1
        self._fits: dict[Estimator, _Fit] = {}

    def _model(self, estimator: Estimator, cells: Array, columns: Array) -> tuple:
        plain = self.current & (estimator.background == "fixed")
        layout = self.layout.cells(cells).columns(columns)
        if estimator.source == "current":
            layout = replace(layout, drift=1.0)
        return layout, self.link, plain[cells], self.levels

    def fit(self, estimator: Estimator) -> _Fit:
        """Fit a null model."""
        if estimator not in self._fits:
            everything = np.ones_like(self.current)
            cells = {"all": everything, "history": ~self.current, "current": self.current}[
                estimator.source
            ]
            columns = null_columns(self.layout, cells)
            model, events = self._model(estimator, cells, columns), self.events[:, cells]
            if estimator.by == "likelihood":
                found = null_regression(Likelihood(*model), events)
            else:
                found = Equations(*model).solve(events, self.scale)
            params = np.zeros((len(events), self.columns + self.levels))
            params[:, self._places(columns)] = found.params
            self._fits[estimator] = _Fit(params, columns, cells, found.converged)
        return self._fits[estimator]

    def _places(self, columns: Array) -> Array:
        return np.concatenate([columns, np.ones(self.levels, bool)])

    def _observed(self, method: Method) -> tuple[Array, Array, Array]:
        """Return the score, its information, and the term for estimation, from the likelihood."""
        fit, tested, p = self.fit(method.estimator), self.layout.tested, self.columns
        model = self._model(method.estimator, self.current, np.ones(p, bool))
        _, gradient, hessian = Likelihood(*model).total(self.events[:, self.current], fit.params)
        estimation = np.zeros(len(hessian))
        if method.uncertainty in ("observed", "mean"):
            places = self._places(fit.columns)
            null = Likelihood(*self._model(method.estimator, fit.cells, fit.columns))
            information = -null.total(self.events[:, fit.cells], fit.params[:, places])[2]
            free = np.ones_like(fit.params, bool)
            ceiling = dispersion_ceiling(null.layout, self.events)
            free[:, p:] = (fit.params[:, p:] > 0) & (fit.params[:, p:] < ceiling / 100)
            lever = hessian[:, tested].copy()
            lever[:, p:] *= method.uncertainty == "observed"
            estimation = _quadratic(invert(information, free[:, places]), lever[:, places])
        return gradient[:, tested], -hessian[:, tested, tested], estimation

    def _expected(self, estimator: Estimator) -> tuple[Array, Array, Array]:
        """Return the same three from the first two moments, in the units of the papers' T."""
        fit, tested, p = self.fit(estimator), self.layout.tested, self.columns
        model = self._model(estimator, self.current, np.ones(p, bool))
        score, own = Equations(*model).evaluate(self.events[:, self.current], fit.params)
        null = Equations(*self._model(estimator, fit.cells, fit.columns))
        params = fit.params[:, self._places(fit.columns)]
        information = null.evaluate(self.events[:, fit.cells], params)[1]
        estimation = _quadratic(invert(information), own[:, tested, fit.columns])
        unit = self.layout.family.retained(self._current_k(estimator))
        return score[:, tested] * unit, own[:, tested, tested] * unit**2, estimation * unit**2

    def _current_k(self, estimator: Estimator) -> Array:
        k = self.fit(estimator).params[:, self.columns + self.layout.level[0]]
        return k * (estimator.background == "exchangeable")

    def _backgrounds(self, estimator: Estimator) -> tuple[Array, Array]:
        """Return each study's mean background and each cell's effect."""
        layout, coefficients = self.layout, self.fit(estimator).params[:, : self.columns]
        eta = coefficients @ (layout.design * ~layout.within)[layout.starts].T
        eta += layout.offset[layout.starts]
        return self.link.mean(eta)[0], coefficients @ (layout.design * layout.within).T

    def _update(self, estimator: Estimator, cells: Array) -> Array:
        """Return the factor by which some cells' counts move the current background's mean."""
        means, effects = self._backgrounds(estimator)
        exposure = np.exp(np.minimum(effects[:, cells], 100)) @ self.layout.sizes[cells]
        total = self.events[:, cells].sum(axis=1)
        return posterior(means[:, 0], self._current_k(estimator), total, exposure)[0] / means[:, 0]

    def statistic(self, method: Method) -> Statistic:
        """Return a method's score and variance."""
        estimator, layout = method.estimator, self.layout
        sign = 1 if estimator.source == "history" else -1
        score, known, estimation = self._expected(estimator)
        moment_variance = known + sign * estimation
        variance = moment_variance
        if method.uncertainty == "expected" and method.at == "posterior":
            variance = variance * self._update(estimator, self.current)
        elif method.uncertainty != "expected":
            score, observed, estimation = self._observed(method)
            if method.at == "control":
                given_all = self._update(estimator, self.current)
                observed = observed * divide(self._update(estimator, layout.control), given_all)
            variance = (known if method.at == "prior" else observed) + sign * estimation
        repaired = variance < 0
        variance = np.where(repaired, moment_variance, variance)

        # Estimates that run off to infinity leave a variance that is zero but for rounding.
        sizes = layout.sizes[self.current]
        floor = 1e-9 * np.average(layout.doses**2, weights=sizes)
        variance = np.where(variance > floor, variance, 0.0) * self.scale
        rates = self._current_rates(estimator)
        k = self.fit(estimator).params[:, self.columns + layout.level[0]]
        mean, unsettled = rates @ sizes / sizes.sum(), ~self.fit(estimator).converged
        statistic = Statistic(
            score, variance, mean, k, repaired, np.zeros_like(repaired), unsettled
        )
        return self._pool(statistic, method) if estimator.source == "history" else statistic

    def _pool(self, statistic: Statistic, method: Method) -> Statistic:
        """Where history alone puts the current background at zero or one, use all the data."""
        pooled = self._barren(method.estimator)
        if not pooled.any():
            return statistic
        estimator = replace(method.estimator, source="all")
        twin = replace(method, estimator=estimator, uncertainty="expected")
        if estimator.by == "likelihood":
            twin = replace(twin, uncertainty="mean")
        joint = self.statistic(twin)
        merged = Statistic(*(np.where(pooled, a, b) for a, b in zip(joint, statistic, strict=True)))
        return merged._replace(pooled=pooled)

    def _current_rates(self, estimator: Estimator) -> Array:
        """Return the current cells' prior rates, before any drift."""
        coefficients = self.fit(estimator).params[:, : self.columns]
        return self.link.mean(coefficients @ self.layout.design[self.current].T)[0]

    def _barren(self, estimator: Estimator) -> Array:
        layout, rates = self.layout, self._current_rates(estimator)
        expected = layout.family.variance(rates) * layout.sizes[self.current].sum()
        return expected.min(axis=1) < 1e-7

    def null_model(self, estimator: Estimator, member: int = 0) -> NullModel:
        """Return one member's fitted null model, to draw from."""
        layout = self.layout
        if estimator.source == "history" and self._barren(estimator)[member]:
            estimator = replace(estimator, source="all")
        if estimator.source == "current":
            rates = self._current_rates(estimator)[member]
            return NullModel.without_history(layout, self.events[member], rates)
        means, effects = self._backgrounds(estimator)
        k = self.fit(estimator).params[member, self.columns + layout.level[layout.starts]]
        k = k * self.scale[member]
        if estimator.background == "fixed":
            k[0] = 0.0
        return NullModel(layout, means[member], k, effects[member])


def _quadratic(matrix: Array, vector: Array) -> Array:
    return np.einsum("bi,bij,bj->b", vector, matrix, vector)
