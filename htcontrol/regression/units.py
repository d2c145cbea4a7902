"""A model's independent units, and the sandwich covariance that rests on them."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from htcontrol import arguments
from htcontrol.background.equations import Equations
from htcontrol.background.likelihood import Likelihood
from htcontrol.display import wording
from htcontrol.errors import DataError, Note
from htcontrol.numerics.arrays import Array
from htcontrol.regression.specification import Specification

_SANDWICHES = ("HC0", "HC1", "HC2", "HC3", "robust")  # alike, as in statsmodels' GLM


class Units:
    """A unit is a study or, among the cells of `plain`, a row. They are in the data's order."""

    def __init__(self, spec: Specification, plain: Array) -> None:
        study, layout, rows = spec.study, spec.layout, plain[spec.study.cell]
        cells = np.concatenate([study.cell[rows], np.flatnonzero(~plain)])
        sizes = np.concatenate([study.rows.sizes[rows], layout.sizes[~plain]])
        self.events = np.concatenate([study.rows.events[rows], study.events[~plain]])[None]
        split = replace(layout.cells(cells), sizes=sizes)
        self.likelihood = Likelihood(split, spec.link, plain[cells], spec.likelihood.levels)
        key = np.where(rows, np.arange(len(rows)) - len(rows), layout.study[study.cell])
        _, firsts, unit = np.unique(key, return_index=True, return_inverse=True)
        self._constants, self._order = np.bincount(unit, spec.constants), np.argsort(firsts)
        self.of_row = np.argsort(self._order)[unit]

    def loglikes(self, params: Array) -> Array:
        """Return each unit's log-likelihood, with its constant."""
        return (self.likelihood.by_unit(self.events, params[None])[0][0] + self._constants)[
            self._order
        ]

    def scores(self, params: Array) -> Array:
        """Return each unit's gradient."""
        return self.likelihood.by_unit(self.events, params[None])[1][0][self._order]

    def quasi_scores(self, params: Array) -> Array:
        """Return each unit's term of the estimating equations."""
        model = self.likelihood
        starts = np.flatnonzero(model.plain | (np.diff(model.layout.study, prepend=-1) > 0))
        terms = Equations.of(model).by_cell(self.events, params[None])[0]
        return np.add.reduceat(terms, starts)[self._order]


def sandwich(
    spec: Specification, bread: Array, scores: Callable[[Units], Array], options: dict[str, Any]
) -> tuple[Array, list[Note]]:
    """Return the covariance of `cov_type`. A parameter that `bread` holds stays held."""
    kind = arguments.choice("cov_type", options["cov_type"], (*_SANDWICHES, "cluster"))
    given, history = dict(options.get("cov_kwds") or {}), spec.layout.study.any()
    units = Units(spec, spec.plain | (not history))  # without history the model is a GLM
    terms, factor = scores(units), 1.0
    if kind == "cluster":
        cluster = _clusters(spec, units, given.pop("groups", None))
        terms = np.array([np.bincount(cluster, column) for column in terms.T]).T
        rows, free = len(units.of_row), int(np.count_nonzero(np.diag(bread)[: spec.columns]))
        if given.pop("use_correction", True) and len(terms) > 1:
            factor = len(terms) / (len(terms) - 1) * (rows - 1) / max(rows - free, 1)
    if given:
        raise DataError(f"cov_type={kind!r} has no use for cov_kwds {arguments.listing(given)}.")
    notes = [
        Note(f"The covariance is a sandwich of {wording.counted(len(terms), 'independent unit')}.")
    ]
    own = units.of_row[spec.study.rows.study == 0]
    informed = len(np.unique(cluster[own] if kind == "cluster" else own))
    if spec.study.terms.tested and informed <= spec.columns:
        text = (
            f"All that is known of the dose lies in {wording.counted(informed, 'unit')}, so its "
            "sandwich error is far too small. For the dose, use the default covariance."
        )
        notes.append(Note(text, UserWarning))
    return factor * bread @ terms.T @ terms @ bread, notes


def _clusters(spec: Specification, units: Units, groups: Any) -> Array:
    """Return each unit's cluster. By default that is its study."""
    labels = spec.study.rows.study
    if groups is not None:
        if np.shape(groups) != spec.weights.shape:
            raise DataError(
                f"groups must have a label for each of the {len(spec.weights)} rows used."
            )
        labels = np.repeat(pd.factorize(np.asarray(groups))[0], spec.weights)
    cluster = labels[np.unique(units.of_row, return_index=True)[1]]
    if (cluster[units.of_row] != labels).any():
        raise DataError("groups must not split a study: its rows share one background.")
    return np.unique(cluster, return_inverse=True)[1]
