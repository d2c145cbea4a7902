"""Draw whole data sets, history included."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from htcontrol.families.family import Family
from htcontrol.families.predictive import pmf_from_ratios
from htcontrol.numerics.arrays import Array
from htcontrol.study.layout import Layout

_TABLE_ENTRIES = 30_000
_GUIDE = 1024


def draw_backgrounds(
    family: Family, rng: np.random.Generator, means: Array, k: Array, count: int
) -> Array:
    """Draw a background rate for each study, `count` times."""
    rates = np.tile(means, (count, 1))
    random = (k > 0) & (family.variance(means) > 0)
    if random.any():
        shape = count, int(random.sum())
        rates[:, random] = family.draw_rates(rng, means[random], k[random], shape)
    return rates


class _InverseTable:
    """Draws historical groups by looking uniform numbers up in their distribution functions.

    That takes one uniform number a group, where NumPy would draw a rate and then the events.
    """

    def __init__(self, pmf: Array, row: Array) -> None:
        rows, width = pmf.shape
        cdf = np.minimum(np.cumsum(pmf, axis=1), 1.0)
        cdf[np.arange(width) >= np.argmax(cdf >= cdf[:, -1:], axis=1)[:, None]] = 1.0
        self.edges = ((cdf + np.arange(rows)[:, None]) * _GUIDE).ravel()
        slots = np.searchsorted(self.edges, np.arange(rows * _GUIDE + 1.0), side="right")
        # A slot that holds no edge answers by itself; the others are marked for a search.
        self.guide = np.where(slots[:-1] == slots[1:], slots[:-1] % width, -1).astype(float)
        self.base, self.width = row * float(_GUIDE), width

    def draw(self, rng: np.random.Generator, count: int) -> Array:
        points = rng.random((count, len(self.base)))
        points *= _GUIDE * (1 - 1e-12)
        points += self.base
        events = self.guide.take(points.astype(np.intp))
        unsure = np.flatnonzero(events < 0)
        found = np.searchsorted(self.edges, points.ravel()[unsure], side="right")
        events.ravel()[unsure] = found % self.width
        return events


@dataclass(frozen=True)
class NullModel:
    """A distribution of data sets on a layout."""

    layout: Layout
    means: Array  # of each study's background
    k: Array
    effects: Array | None = None  # on each cell, on the logit or the log scale
    scale: float = 1.0  # a plate's variance over its mean, where the layout has plates

    @classmethod
    def without_history(
        cls, layout: Layout, events: Array, rates: Array, scale: float
    ) -> "NullModel":
        """Give the current cells their fitted `rates`, and the historical ones their own."""
        link = layout.family.link
        cells = np.concatenate([rates, (events / layout.sizes)[layout.groups :]])
        with np.errstate(divide="ignore"):
            effects = link.predictor(cells) - link.predictor(0.5)
        studies = len(layout.starts)
        return cls(layout, np.full(studies, 0.5), np.zeros(studies), effects, scale)

    def with_trend(self, slope: float) -> "NullModel":
        """Add a dose effect."""
        effects = slope * self.layout.design[:, self.layout.tested]
        return replace(self, effects=effects if self.effects is None else effects + self.effects)

    def rates(self, rng: np.random.Generator, count: int, studies: int | None = None) -> Array:
        """Draw the rate of each cell of the first `studies` studies."""
        layout = self.layout
        means, k = self.means[:studies], self.k[:studies]
        cells = layout.position < len(means)
        rates = draw_backgrounds(layout.family, rng, means, k, count)[:, layout.position[cells]]
        return rates if self.effects is None else layout.family.raised(rates, self.effects[cells])

    def draw(self, rng: np.random.Generator, count: int) -> Array:
        """Draw events of shape (count, cells), or (count, plates)."""
        if (plates := self.layout.plates) is not None:
            means = self.rates(rng, count)[:, plates.cell] * plates.exposure
            if self.scale > 1:
                means = rng.standard_gamma(means / (self.scale - 1)) * (self.scale - 1)
            return rng.poisson(means) * 1.0
        layout, table = self.layout, self._table
        if table is None:
            return layout.family.draw_events(rng, layout.sizes, self.rates(rng, count)) * 1.0
        sizes = layout.sizes[: layout.groups]
        current = layout.family.draw_events(rng, sizes, self.rates(rng, count, studies=1))
        return np.concatenate([current, table.draw(rng, count)], axis=1)

    @cached_property
    def _table(self) -> _InverseTable | None:
        layout, mean, k = self.layout, self.means[-1], self.k[-1]
        alike = layout.simple and len(self.means) > 1 and self.effects is None
        fractional = layout.family.whole_sizes and (layout.sizes % 1).any()
        if not alike or fractional or layout.family.variance(mean) <= 0:
            return None
        sizes, row = np.unique(layout.sizes[layout.groups :], return_inverse=True)
        length = layout.family.most_events(sizes[-1], mean, k)
        if len(sizes) * (length + _GUIDE / 4) > _TABLE_ENTRIES:
            return None
        ratios = layout.family.ratios(np.arange(float(int(length))), sizes[:, None], mean, k)
        return _InverseTable(pmf_from_ratios(ratios), row)
