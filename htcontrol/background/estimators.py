"""The null models of the background, and the ways to fit them."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from htcontrol.background.equations import Equations
from htcontrol.background.likelihood import Likelihood
from htcontrol.background.newton import Optimum, plain_fit
from htcontrol.background.null_fit import (
    Controls,
    NullFit,
    estimating_equations,
    maximum_likelihood,
    no_dispersion,
    sample_moments,
)
from htcontrol.background.starts import null_regression
from htcontrol.numerics.arrays import Array
from htcontrol.study.layout import Layout


class Solver(NamedTuple):
    """A way to estimate the mean and the dispersion."""

    simple: Callable[[Controls], NullFit]
    adjusted: Callable[[Likelihood, Array, Array], Optimum] | None  # with covariates
    moments_only: bool  # it needs no distribution, and so allows extra-Poisson plates


def _maximize(model: Likelihood, events: Array, scale: Array) -> Optimum:
    return null_regression(model, events)


def _pool(model: Likelihood, events: Array, scale: Array) -> Optimum:
    found = plain_fit(model.layout, model.link, events)
    return found._replace(params=np.pad(found.params, ((0, 0), (0, model.levels))))


def _solve(model: Likelihood, events: Array, scale: Array) -> Optimum:
    return Equations.of(model).solve(events, scale)


LIKELIHOOD = Solver(maximum_likelihood, _maximize, moments_only=False)
EQUATIONS = Solver(estimating_equations, _solve, moments_only=True)
SAMPLE_MOMENTS = Solver(sample_moments, None, moments_only=True)


@dataclass(frozen=True)
class Estimator:
    """A null model and its solver. Methods that share one share their fits and their resamples."""

    solver: Solver
    history: bool = True  # whether the historical studies enter the estimates
    current: bool = True  # whether the current study does
    exchangeable: bool = True  # whether its background is random, as history's are

    def cells(self, layout: Layout) -> Array:
        """Mark the cells that enter the estimates."""
        return np.where(layout.study > 0, self.history, self.current)


POOLED = Estimator(Solver(no_dispersion, _pool, moments_only=True))
ML, EE = Estimator(LIKELIHOOD), Estimator(EQUATIONS)
ML_FIXED, EE_FIXED = (replace(each, exchangeable=False) for each in (ML, EE))
ML_HISTORY, EE_HISTORY = (replace(each, current=False) for each in (ML, EE))
MOMENTS_HISTORY = Estimator(SAMPLE_MOMENTS, current=False)
CURRENT_ALONE = Estimator(Solver(no_dispersion, _solve, True), history=False, exchangeable=False)
