"""Cells sorted by study, and a log-likelihood with a term for each study."""

from dataclasses import dataclass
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

    @cached_property
    def starts(self) -> Array:
        """The first cell of each study."""
        return np.flatnonzero(np.diff(self.study, prepend=-1))

    @cached_property
    def position(self) -> Array:
        """Each cell's study, as an index into `starts`."""
        return np.searchsorted(self.study[self.starts], self.study)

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
