"""Sums of `log_rising` over groups, at a cost that does not grow with their number.

The sum depends on the groups only through tallies: how many have more than i events. Its terms
are smooth in log i whatever the dispersion (their poles lie π off the real axis), so a long
tally is folded, once, onto a few Chebyshev nodes, and each Newton step touches only those.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.polynomial import chebyshev
from scipy import sparse

from htcontrol.numerics.arrays import Array
from htcontrol.numerics.special import log_rising

_LONGEST = 4096
_DIGITS = 11
_GATHER_BELOW = 1000


@lru_cache(maxsize=32)
def _table(length: int) -> tuple[Array, Array]:
    """Return nodes, and in row x the weights that sum a term over i < x."""
    steps = np.arange(1.0, length)
    half = np.log(length - 1) / 2
    count = int(_DIGITS * np.log(10) / np.arcsinh(np.pi / half)) + 1
    if len(steps) <= count:
        nodes, basis = steps, np.eye(len(steps))
    else:
        points = chebyshev.chebpts1(count)
        nodes = np.exp(half * (points + 1))
        at_steps = chebyshev.chebvander(np.log(steps) / half - 1, count - 1)
        # The polynomials are orthogonal on these points, so the inverse is a scaled transpose.
        # BLAS is avoided, as its last digits can depend on how many threads a worker has.
        scaled = chebyshev.chebvander(points, count - 1) * (1 + (np.arange(count) > 0)) / count
        basis = np.einsum("ik,jk->ij", at_steps, scaled)
    weights = np.vstack([np.zeros((2, len(nodes))), np.cumsum(basis, axis=0)])
    return nodes[:, None], weights


@dataclass(frozen=True)
class Tally:
    """Counts of shape (batch, groups), held as weights on nodes or, when large, as they are."""

    weights: Array  # (nodes or groups, batch), so that NumPy's inner loops run along the batch
    nodes: Array | None

    @classmethod
    def of(cls, counts: Array, whole: bool = True) -> "Tally":
        """Tally counts. Fractional ones, which adjusted sizes give, go through gamma functions."""
        largest = int(counts.max())
        if largest > _LONGEST or not whole:
            return cls(np.ascontiguousarray(counts.T, dtype=float), None)
        nodes, table = _table(1 << max(2, (largest - 1).bit_length()))
        index = counts.astype(np.int32)
        if counts.size < _GATHER_BELOW:
            return cls(table[index].sum(axis=1).T, nodes)
        starts = np.arange(0, index.size + 1, index.shape[1], dtype=np.int32)
        groups = sparse.csr_matrix(
            (np.ones(index.size), index.ravel(), starts), shape=(len(index), len(table))
        )
        return cls(np.ascontiguousarray((groups @ table).T), nodes)

    def take(self, members: Array) -> "Tally":
        """Keep some members of the batch."""
        return Tally(self.weights.take(members, axis=1), self.nodes)

    def slopes(self, t: Array) -> tuple[Array, Array]:
        """Return the sum's first and second derivatives in t."""
        if self.nodes is None:
            _, slope, curve = log_rising(self.weights, t)
            return slope.sum(axis=0), curve.sum(axis=0)
        term = 1 / self.nodes + t
        np.reciprocal(term, out=term)
        weighted = self.weights * term
        slope = weighted.sum(axis=0)
        weighted *= term
        return slope, -weighted.sum(axis=0)
