"""A batch of data sets, each of whose null models is fitted once."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from htcontrol.background.adjusted_fit import AdjustedFit
from htcontrol.background.draws import NullModel
from htcontrol.background.estimators import POOLED, Estimator
from htcontrol.background.simple_fit import SimpleFit
from htcontrol.numerics.arrays import Array
from htcontrol.study.layout import Layout

Fit = TypeVar("Fit")


class Fits:
    """`rows` are events by cell or, where the layout has plates, by plate.

    `scale` is a plate's variance over the Poisson one, and `df` its degrees of freedom.
    """

    def __init__(self, layout: Layout, rows: Array, scale: Array | None = None) -> None:
        self.layout, self.rows, self.events = layout, rows, rows
        self.scale, self.df = (
            np.ones(len(rows)) if scale is None else scale,
            np.full(len(rows), np.inf),
        )
        if layout.plates is not None:
            self.events, (self.scale, self.df) = (
                layout.plates.totals(rows),
                layout.plates.scale(rows),
            )
        self._kept: dict[Any, Any] = {}

    def once(self, kind: Callable[..., Fit], key: Any) -> Fit:
        """Return `kind(key, layout, events, scale)`, computed only the first time."""
        if (kind, key) not in self._kept:
            self._kept[kind, key] = kind(key, self.layout, self.events, self.scale)
        return self._kept[kind, key]

    def kept(self, make: Callable[["Fits"], Fit]) -> Fit:
        """Return `make(self)`, computed only the first time."""
        if make not in self._kept:
            self._kept[make] = make(self)
        return self._kept[make]

    def null_model(self, estimator: Estimator) -> NullModel:
        """Return the first member's fitted null model, to draw from."""
        if self.layout.simple:
            return self.once(SimpleFit, estimator).null_model()
        if (fit := self.once(AdjustedFit, estimator)).barren[0]:
            estimator = POOLED if fit.blank[0] else replace(estimator, current=True)
        return self.once(AdjustedFit, estimator).null_model()

    def drifted(self, ratio: float) -> "Fits":
        """Suppose the current background's odds, or rate, to be `ratio` times history's."""
        return Fits(replace(self.layout, drift=ratio), self.rows)

    @cached_property
    def concurrent(self) -> "Fits":
        """The current study alone."""
        layout = self.layout.concurrent()
        return Fits(
            layout, self.rows[:, : len(layout.plates.cell) if layout.plates else layout.groups]
        )
