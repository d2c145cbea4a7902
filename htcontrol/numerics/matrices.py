"""Linear algebra whose answers do not depend on the unit of any column."""

import numpy as np

from htcontrol.numerics.arrays import Array


def independent_columns(design: Array) -> Array:
    """Mark each column that the marked ones before it do not explain."""
    basis = np.zeros((len(design), 0))
    keep = np.zeros(design.shape[1], bool)
    for j, column in enumerate(design.T):
        rest = column - basis @ (basis.T @ column)
        rest -= basis @ (basis.T @ rest)
        length = np.linalg.norm(rest)
        if length > 1e-9 * np.linalg.norm(column):
            keep[j] = True
            basis = np.column_stack([basis, rest / length])
    return keep


def invert(information: Array, free: Array | None = None) -> Array:
    """Invert the free block of each matrix, taking its eigenvalues' absolute values.

    The matrices are scaled first, so the result does not depend on the unit of dose.
    """
    root = np.sqrt(np.abs(information.diagonal(0, -2, -1)))
    root[root == 0] = np.inf
    scale = (1.0 if free is None else free) / root
    outer = scale[..., None] * scale[..., None, :]
    if free is not None and np.count_nonzero(free, axis=-1).max(initial=0) == 1:
        return outer
    values, vectors = np.linalg.eigh(information * outer)
    values = np.abs(values)
    values[values < 1e-14] = np.inf
    return (vectors / values[..., None, :]) @ vectors.swapaxes(-1, -2) * outer
