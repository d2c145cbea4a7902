"""Fits under linear constraints on the parameters."""

from dataclasses import replace
from typing import Any, cast

import numpy as np
import patsy
from scipy import linalg

from htcontrol.arguments import listing
from htcontrol.background.likelihood import Likelihood
from htcontrol.background.newton import Optimum, dispersion_unit, maximize
from htcontrol.background.separation import open_directions
from htcontrol.background.starts import highest
from htcontrol.errors import DataError
from htcontrol.numerics.arrays import Array
from htcontrol.numerics.matrices import invert


def read_constraints(names: list[str], constraints: Any) -> tuple[Array, Array]:
    """Return R and q of R·params = q, from any form that patsy reads."""
    try:
        found = patsy.DesignInfo(names).linear_constraint(constraints)
    except (patsy.PatsyError, ValueError) as error:
        raise DataError(
            f"The constraint cannot be read: {getattr(error, 'message', error)}. The parameters "
            f"are {listing(names)}."
        ) from None
    return found.coefs, found.constants


class Subspace:
    """The parameters that meet some constraints: `origin` plus any mix of `basis`' columns.

    It stands in for its likelihood in `maximize`, with one coefficient for each column.
    """

    def __init__(self, likelihood: Likelihood, matrix: Array, values: Array) -> None:
        p, (count, width) = likelihood.columns, matrix.shape
        if np.linalg.matrix_rank(matrix / np.maximum(np.abs(matrix).max(axis=0), 1e-300)) < count:
            raise DataError("The constraints repeat or contradict each other. Remove one.")
        if (matrix[:, p:].any(axis=1) & (np.count_nonzero(matrix, axis=1) > 1)).any():
            raise DataError("A dispersion can only be set to a number, as in 'gamma = 0.01'.")
        bound, rest = np.split(linalg.qr(matrix, pivoting=True)[2], [count])
        rest = np.sort(rest)
        self.origin, self.basis = np.zeros(width), np.eye(width)[:, rest]
        self.origin[bound] = np.linalg.solve(matrix[:, bound], values.ravel())
        self.basis[bound] = -np.linalg.solve(matrix[:, bound], matrix[:, rest])
        if (self.origin[p:] < 0).any():
            raise DataError("A dispersion cannot be negative.")
        self.whole, self.columns = likelihood, int((rest < p).sum())
        self.coefficients = self.basis[:p, : self.columns]
        self.layout = replace(
            likelihood.layout, design=likelihood.layout.design @ self.coefficients
        )

    def total(self, events: Array, point: Array) -> tuple[Array, Array, Array]:
        """Return the log-likelihood and its derivatives along the basis."""
        value, gradient, hessian = self.whole.total(events, self.origin + point @ self.basis.T)
        return value, gradient @ self.basis, self.basis.T @ hessian @ self.basis

    def start(self, events: Array) -> Array:
        """Return the free coefficients whose predictor lies nearest to that of the pooled rate."""
        whole = self.whole.layout
        rate = whole.family.starting_rate(events.sum(), whole.sizes.sum())
        target = self.whole.link.predictor(rate) - whole.design @ self.origin[: self.whole.columns]
        return np.linalg.lstsq(self.layout.design, target, rcond=None)[0]

    def maximum(self, events: Array, steps: int) -> Optimum:
        """Climb from zero dispersion and from inside, and return all the parameters."""
        levels, unit = self.basis.shape[1] - self.columns, dispersion_unit(self.layout)
        starts = np.array([[*self.start(events), *[k * unit] * levels] for k in (0, 3)])
        found = highest(
            maximize(cast(Likelihood, self), np.tile(events, (2, 1)), starts, steps=steps)
        )
        return found._replace(params=self.origin + self.basis @ found.params)

    def escapes(self, events: Array) -> Array:
        """Mark the coefficients that can still run off to −inf and to +inf."""
        if not self.columns:
            return np.zeros((self.whole.columns, 2), bool)
        free = open_directions(self.layout, self.whole.link, events)
        return (self.coefficients > 0) @ free | (self.coefficients < 0) @ free[:, ::-1]


def constrained_inverse(information: Array, basis: Array, free: Array) -> Array:
    """Invert an information matrix within a basis, holding the parameters that are not `free`."""
    moving = basis[:, ~basis[~free].any(axis=0)]
    return moving @ invert(moving.T @ information @ moving) @ moving.T
