"""From a formula and frames to a study: validated, pooled into cells, and frozen."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from htcontrol.data.arguments import listing, number
from htcontrol.data.formula import Formula, parse
from htcontrol.data.rows import Rows, Source, read_rows
from htcontrol.data.table import Table, distinct
from htcontrol.data.terms import Terms
from htcontrol.errors import DataError, Note
from htcontrol.kernels.arrays import Array
from htcontrol.kernels.families import BINOMIAL, Family
from htcontrol.kernels.layout import Layout, independent_columns


@dataclass(frozen=True, eq=False)
class Study:
    """A current study and its history. Cells are in an order that the rows' order cannot change."""

    formula: Formula
    layout: Layout
    events: Array  # by cell
    doses: Array  # by cell, as the user gave them
    cell: Array  # by row
    row_events: Array
    row_sizes: Array
    terms: Terms
    response: str
    size_name: str | None
    levels: list[Any]  # of `dispersion_by`
    notes: tuple[Note, ...]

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
        if self.family is BINOMIAL:
            return "animals"
        return "units" if self.size_name in (None, "exposure") else str(self.size_name)


def open_tables(source: Source) -> list[Table]:
    """Return the data, and `history=` if it was given."""
    tables = [Table(source.data, source.namespace)]
    if source.history is not None:
        tables.append(Table(source.history, source.namespace, "history"))
    return tables


def read_study(source: Source, family: Family | None = None) -> tuple[Study, Rows]:
    """Validate the data and lay it out. The rows still refer to the user's frames."""
    formula, tables, notes = parse(source.formula), open_tables(source), list[Note]()
    terms = Terms(formula.terms, tables[0], source.term, source.scores, notes)
    rows = read_rows(source, formula, tables, terms, family, notes)
    _check_roles(rows, formula, terms, notes)
    covariates = {name: rows.column(name) for name in terms.covariates}
    design = terms.learn(rows.doses, covariates, bool(rows.study.any()), rows.name)
    level, levels = _levels(rows, source.dispersion_by)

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
    response = rows.response
    layout = Layout(response.family, sizes, design, study, within, level[first], control, tested)
    _check_design(layout, terms)
    arrays = np.bincount(cell, rows.events), doses, cell, rows.events, rows.sizes
    for array in (*arrays, sizes, design):
        array.flags.writeable = False
    names = response.name, response.size_name
    return Study(formula, layout, *arrays, terms, *names, levels, tuple(notes)), rows


def _check_roles(rows: Rows, formula: Formula, terms: Terms, notes: list[Note]) -> None:
    current, name, bar = rows.study == 0, terms.scale.name, " + ".join(formula.groups)
    if not current.any():
        why = f"Every row is marked as historical in {bar!r}" if len(current) else "The data are empty"
        if any(note.warning for note in notes):
            why = " ".join(note.text for note in notes if note.warning) + " None is left"
        raise DataError(f"There are no current rows. {why}. Add the current study's dose groups.")
    doses = rows.doses[current]
    if doses.min() == doses.max() and (current.all() or doses[0] == 0):
        raise DataError(
            f"There is nothing to test: every current row has {terms.scale.label(doses[0])} in "
            f"{name!r} (r{rows.name(int(np.argmax(current)))[1:]} is the first). Add another dose"
            f"{', or historical controls' if doses[0] else ''}."
        )
    if not current.all() and doses.min() < 0:
        first = int(np.argmax(rows.doses < 0))
        raise DataError(
            f"{rows.name(first)} has {rows.doses[first]:g} in {name!r}, below the historical "
            "controls' dose of 0. Give the doses themselves, and any transformation in the formula."
        )
    table = rows.parts[0].table
    if current.all() and (bar or len(rows.parts) > 1):
        notes.append(Note(f"No row is historical{f' in {bar!r}' if bar else ''}, so nothing is borrowed."))
    elif current.all() and "historical" in table.frame.columns:
        text = "The column 'historical' was not used, so every row counts as current."
        notes.append(Note(f"{text} To use it, end the formula with '| historical'."))


def _levels(rows: Rows, name: str | None) -> tuple[Array, list[Any]]:
    if name is None:
        return np.zeros(len(rows.study), int), []
    codes, values = distinct(rows.column(name))
    order = sorted(range(len(values)), key=lambda i: str(values[i]))
    level = np.argsort(order)[codes]
    own = level[np.unique(rows.study, return_index=True)[1]][rows.study]
    if (level != own).any():
        raise DataError(
            f"{rows.name(int(np.argmax(level != own)))} differs from the rest of its study in "
            f"{name!r}. dispersion_by needs a column that is constant within each study."
        )
    return level, [values[i] for i in order]


def _canonical_order(rows: Rows, design: Array, level: Array) -> Array:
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


def adjust_for_survival(study: Study, rows: Rows, name: str, power: Any) -> tuple[Study, Array]:
    """Replace each group's size by its poly-k size, rounded; return each row's risk too."""
    power = number("k", power, 0, 100, closed=True)
    if study.family is not BINOMIAL or not study.layout.simple:
        raise DataError("time= is for proportions without covariates. Remove one or the other.")
    times, current, single = rows.numbers(name), rows.study == 0, rows.sizes == 1
    for bad, problem in (
        (current & ~single, "is a group, but time= needs one row for each animal."),
        ((times < 0) | np.isinf(times), f"has an impossible time in {name!r}. Correct it."),
    ):
        if bad.any():
            raise DataError(f"{rows.name(int(np.argmax(bad)))} {problem}")
    longest = times[current].max()
    if longest == 0:
        raise DataError(f"Every current row has 0 in {name!r}. Give each animal's time on study.")
    timed = single & ~np.isnan(times)
    risk = np.where(timed, np.minimum(times / longest, 1.0) ** power, 1.0)
    weights = rows.events + (rows.sizes - rows.events) * risk
    sizes = np.maximum(np.floor(np.bincount(study.cell, weights) + 0.5 + 1e-9), 1.0)
    text = f"Sizes are adjusted for survival (poly-{power:g}, to {name} {longest:g}) and rounded."
    if not timed.all():
        text += " Historical groups without times are taken at their given size."
    layout = replace(study.layout, sizes=sizes)
    return replace(study, layout=layout, notes=(*study.notes, Note(text))), risk
