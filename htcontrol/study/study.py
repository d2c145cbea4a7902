"""From a formula and frames to a study: validated, pooled into cells, and frozen."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from htcontrol.arguments import listing
from htcontrol.errors import DataError, Note
from htcontrol.families import FAMILIES
from htcontrol.families.family import Family
from htcontrol.numerics.arrays import Array
from htcontrol.numerics.matrices import independent_columns
from htcontrol.study.dose import DoseScale
from htcontrol.study.formula import parse
from htcontrol.study.layout import Layout
from htcontrol.study.reader import Rows, Source, read_rows
from htcontrol.study.roles import check_roles, role_notes
from htcontrol.study.rows import Record
from htcontrol.study.survival import read_times
from htcontrol.study.table import Table, distinct
from htcontrol.study.terms import DOSE_LIKE, Terms


@dataclass(frozen=True, eq=False)
class Study:
    """A current study and its history. Cells are in an order that the rows' order cannot change."""

    rows: Record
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
        return self.layout.by_study(self.events)[1:], self.layout.by_study(self.layout.sizes)[1:]

    @property
    def dose_groups(self) -> tuple[Array, Array, Array]:
        """Doses, events and sizes of the current study, pooled over covariates."""
        current = slice(self.layout.groups)
        doses, group = np.unique(self.doses[current], return_inverse=True)
        events, sizes = (np.bincount(group, c[current]) for c in (self.events, self.layout.sizes))
        return doses, events, sizes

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


def open_tables(source: Source) -> list[Table]:
    """Return the data, and `history=` if it was given."""
    tables = [Table(source.data, source.namespace)]
    if source.history is not None:
        tables.append(Table(source.history, source.namespace, "history"))
    return tables


def read_study(source: Source, family: Family | None = None) -> Study:
    """Validate the data and lay it out."""
    formula, tables, notes = parse(source.formula), open_tables(source), list[Note]()
    terms = Terms(formula.terms, tables[0], source.term, source.scores, notes)
    try:
        rows = read_rows(source, formula, tables, terms, family, notes)
    except DataError as error:
        likely = [name for name in terms.covariates if DOSE_LIKE.search(name)]
        if source.term is None and likely and repr(terms.scale.name) in str(error):
            raise DataError(
                f"{error} The first term is the dose: put {likely[0]!r} first, or pass term=."
            ) from None
        raise
    bar = " + ".join(formula.groups)
    check_roles(rows, terms, bar, notes)
    notes += role_notes(rows, terms, bar)
    record = Record(
        formula=formula.text,
        family=rows.response.family.name,
        response=rows.response.name,
        size_name=rows.response.size_name,
        events=rows.events,
        sizes=rows.sizes,
        doses=rows.doses,
        study=rows.study,
        index=rows.index(),
        covariates={name: rows.column(name) for name in terms.covariates},
        levels=None if source.dispersion_by is None else _level_column(rows, source.dispersion_by),
        times=None if source.time is None else read_times(rows, source.time),
        term=terms.tested,
        dose_name=terms.scale.name,
        scores=terms.scale.scores,
        namespace=terms.namespace,
        notes=tuple(notes),
    )
    return _assemble(record, terms, rows.name)


def rebuild_study(record: Record) -> Study:
    """Lay out rows that were validated before they were stored."""
    table = Table({record.dose_name: record.doses} | record.covariates, record.namespace)
    terms = Terms(parse(record.formula).terms, table, record.term, None, [])
    terms.scale = DoseScale(record.dose_name, record.scores)
    return _assemble(record, terms, table.row)


def _assemble(rows: Record, terms: Terms, name_row: Callable[[int], str]) -> Study:
    design = terms.learn(rows.doses, rows.covariates, bool(rows.study.any()), name_row)
    level, levels = _levels(rows)
    study = _canonical_order(rows, design, level)[rows.study]
    keys = np.column_stack([study, rows.doses, design[:, 1:]])
    order = np.lexsort(keys.T[::-1])
    fresh = np.concatenate([[True], (keys[order[1:]] != keys[order[:-1]]).any(axis=1)])
    cell, first = np.empty(len(order), int), order[fresh]
    cell[order] = np.cumsum(fresh) - 1
    study, design, doses = study[first], design[first], rows.doses[first]

    within = np.zeros(design.shape[1], bool)
    varies = ((design[1:] != design[:-1]) & (study[1:] == study[:-1])[:, None]).any(axis=0)
    for term, columns in terms.slices.items():
        within[columns] = term in terms.dosed or varies[columns].any()
    sizes, control = np.bincount(cell, rows.sizes), (study == 0) & (doses == 0)
    tested = terms.slices[terms.tested].start
    layout = Layout(
        sizes, design, study, within, FAMILIES[rows.family], level[first], control, tested
    )
    _check_design(layout, terms)
    arrays = np.bincount(cell, rows.events), doses, cell
    for array in (*arrays, sizes, design, rows.events, rows.sizes):
        array.flags.writeable = False
    return Study(rows, layout, *arrays, terms, levels)


def _level_column(rows: Rows, name: str) -> pd.Series:
    column = rows.column(name)
    level = distinct(column)[0]
    own = level[np.unique(rows.study, return_index=True)[1]][rows.study]
    if (level != own).any():
        raise DataError(
            f"{rows.name(int(np.argmax(level != own)))} differs from the rest of its study in "
            f"{name!r}. dispersion_by needs a column that is constant within each study."
        )
    return column


def _levels(rows: Record) -> tuple[Array, list[Any]]:
    if rows.levels is None:
        return np.zeros(len(rows.study), int), []
    codes, values = distinct(rows.levels)
    order = sorted(range(len(values)), key=lambda i: str(values[i]))
    return np.argsort(order)[codes], [values[i] for i in order]


def _canonical_order(rows: Record, design: Array, level: Array) -> Array:
    """Rank the historical studies by their contents, so that resamples ignore the rows' order."""
    columns = [rows.events, level, *design[:, 1:].T, rows.sizes]
    totals = np.array([np.bincount(rows.study, column)[1:] for column in columns], np.float32)
    return np.concatenate([[0], 1 + np.argsort(np.lexsort(totals))])


def _check_design(layout: Layout, terms: Terms) -> None:
    if layout.simple and np.ptp(layout.design[:, 1]) > 0:
        return
    keep = independent_columns(layout.design)
    if not keep.all():
        first = int(np.argmin(keep))
        raise DataError(
            f"The terms are collinear: {terms.names[first]!r} is constant, or follows from "
            f"{listing(terms.names[:first])}, in every row. Remove it from the formula."
        )
