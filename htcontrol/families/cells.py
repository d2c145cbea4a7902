"""Cells sorted by study, and a log-likelihood with a term for each study."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from htcontrol.numerics.arrays import Array


@dataclass(frozen=True, eq=False)
class Cells:
    """A cell is the animals or plates of one study that share a row of the design matrix."""

    sizes: Array
    design: Array  # (cells, columns); column 0 is the intercept
    study: Array
    within: Array  # the columns that act on cells, not on a study's background
    shifts: Array | None = field(default=None, kw_only=True)  # known effects on the cells

    @cached_property
    def starts(self) -> Array:
        """The first cell of each study."""
        return np.flatnonzero(np.diff(self.study, prepend=-1))

    @cached_property
    def position(self) -> Array:
        """Each cell's study, as an index into `starts`."""
        return np.searchsorted(self.study[self.starts], self.study)

    @cached_property
    def moved(self) -> Array:
        """Mark the cells whose rate need not be their study's background."""
        return (self.design[:, self.within] != 0).any(axis=1) | (self.known != 0)

    @cached_property
    def known(self) -> Array:
        """Each cell's known effect."""
        return np.zeros(len(self.sizes)) if self.shifts is None else self.shifts

    def effects(self, coefficients: Array) -> Array:
        """Return each cell's shift of the linear predictor from its study's background."""
        return coefficients @ (self.design * self.within).T + self.known

    def by_study(self, values: Array, axis: int = -1) -> Array:
        """Total values over each study's cells."""
        if len(self.starts) == len(self.study):
            return values
        return np.add.reduceat(values, self.starts, axis=axis)


class Local(NamedTuple):
    """Each study's log-likelihood and its derivatives in (mean, dispersion, cell effects)."""

    value: Array  # (batch, studies)
    gradient: Array
    hessian: Array
