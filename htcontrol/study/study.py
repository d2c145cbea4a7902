"""A current study with its history: the one value that every analysis starts from."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from htcontrol.families.family import Family
from htcontrol.numerics.arrays import Array
from htcontrol.study.layout import Layout
from htcontrol.study.rows import Rows
from htcontrol.study.terms import Terms


@dataclass(frozen=True, eq=False)
class Study:
    """A current study and its history. Cells are in an order that the rows' order cannot change."""

    rows: Rows
    layout: Layout
    events: Array  # by cell
    doses: Array  # by cell, as the user gave them
    cell: Array  # by row
    terms: Terms
    levels: list[Any]  # of `dispersion_by`

    @property
    def family(self) -> Family:
        """Proportions or counts."""
        return self.layout.family

    @property
    def history(self) -> tuple[Array, Array]:
        """Events and sizes of the historical studies."""
        return self.layout.past(self.events), self.layout.past(self.layout.sizes)

    @cached_property
    def dose_groups(self) -> tuple[Array, Array, Array]:
        """Doses, events and sizes of the current study, pooled over covariates."""
        current = slice(self.layout.groups)
        if (np.diff(self.doses[current]) > 0).all():
            return self.doses[current], self.events[current], self.layout.sizes[current]
        doses, group = np.unique(self.doses[current], return_inverse=True)
        events, sizes = (np.bincount(group, c[current]) for c in (self.events, self.layout.sizes))
        return doses, events, sizes

    def group_table(self) -> pd.DataFrame:
        """Return the dose groups under their labels, with what a plot of them must know."""
        doses, events, sizes = self.dose_groups
        labels = pd.Index(map(self.terms.scale.label, doses), name=self.rows.dose_name)
        table = pd.DataFrame({"dose": doses, "events": events, "size": sizes}, labels)
        table.attrs.update(family=self.family.name, response=self.rows.response, unit=self.unit)
        return table

    def history_table(self) -> pd.DataFrame:
        """Return the historical studies' events and sizes."""
        table = pd.DataFrame(dict(zip(("events", "size"), self.history, strict=True)))
        # The layout ranks the studies by their contents. Users know them in their own order.
        own, firsts = np.unique(self.rows.study, return_index=True)
        table = table.iloc[self.layout.study[self.cell[firsts[own > 0]]] - 1]
        return table.set_axis(self.rows.labels or range(len(table)))

    def curve_design(self, doses: Array | None = None) -> tuple[Array, Array]:
        """Return some doses, by default a grid, and their rows of the design matrix.

        The covariates are those of the current study's first row.
        """
        if doses is None:
            own = self.dose_groups[0]
            doses = np.linspace(0 if self.layout.study.any() else own[0], own[-1], 101)
        first = [int(np.argmax(self.rows.study == 0))] * len(doses)
        columns = self.rows.covariates.items()
        covariates = {name: column.iloc[first].reset_index(drop=True) for name, column in columns}
        return doses, self.terms.design(doses, covariates)

    @property
    def unit(self) -> str:
        """What a size counts, in the plural."""
        return self.family.unit(self.rows.size_name)

    @property
    def response(self) -> str:
        """The response, with the column that gave its size."""
        events, sizes = self.rows.response, self.rows.size_name
        if sizes is None or sizes == events:
            return events
        return f"{events} / ({sizes})" if " + " in sizes else f"{events} / {sizes}"
