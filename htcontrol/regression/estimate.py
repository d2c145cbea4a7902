"""Where a fit stopped, and what that means for its parameters."""

from typing import NamedTuple

import numpy as np

from htcontrol.numerics.arrays import Array


class Estimate(NamedTuple):
    """Where a fit stopped. The fields are part of the stored format."""

    point: Array  # the coefficients, then each level's k; finite even under separation
    covariance: Array  # of the reported parameters, with zeros for those that are held
    escape: Array  # (parameters, 2): whether the likelihood never falls toward −inf, +inf
    converged: bool
    iterations: int
    notes: list[str]
    cov_type: str = "nonrobust"
    constraints: tuple[Array, Array] | None = None
    use_t: bool = False


def limit_values(point: Array, escape: Array) -> Array:
    """Replace each estimate that runs off by its limit, or by NaN if it could run either way."""
    limits = np.select([escape.all(axis=1), escape[:, 0]], [np.nan, -np.inf], np.inf)
    return np.where(escape.any(axis=1), limits, point[: len(escape)])
