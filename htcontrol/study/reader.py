"""Read one or two frames into complete, validated rows."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from htcontrol.errors import DataError, Note
from htcontrol.families.family import Family
from htcontrol.numerics.arrays import Array
from htcontrol.study.formula import Formula
from htcontrol.study.membership import (
    CURRENT,
    UNKNOWN,
    Membership,
    main_membership,
    second_membership,
)
from htcontrol.study.response import Response, occupied_rows, read_response
from htcontrol.study.table import Table, complete_rows
from htcontrol.study.terms import Terms, gaps, plain_column


@dataclass(frozen=True)
class Source:
    """What the user passed."""

    formula: str
    data: Any
    trials: Any = None
    exposure: Any = None
    history: Any = None
    current: Any = None
    term: str | None = None
    scores: Any = None
    missing: str = "drop"
    time: str | None = None
    dispersion_by: str | None = None
    namespace: Mapping[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class Part:
    """The rows that are kept of one frame."""

    table: Table
    keep: Array
    response: Response
    doses: Array
    membership: Membership


class Rows:
    """The kept rows of the data and of `history=`, one after the other."""

    def __init__(self, parts: list[Part]) -> None:
        self.parts, self.response = parts, parts[0].response
        self.events = self._join([part.response.events for part in parts])
        self.sizes = self._join([part.response.sizes for part in parts])
        self.doses = self._join([part.doses for part in parts])
        codes = [part.membership.study for part in parts]
        codes[1:] = [study + len(codes[0]) for study in codes[1:]]
        labels, study = np.unique(self._join(codes), return_inverse=True)
        self.study = study + int(labels.size == 0 or labels[0] != CURRENT)

    def _join(self, columns: list[Array]) -> Array:
        return np.concatenate([c[part.keep] for c, part in zip(columns, self.parts, strict=True)])

    def column(self, name: str) -> pd.Series:
        """Return a covariate."""
        pieces = [plain_column(part.table.column(name)[part.keep]) for part in self.parts]
        if len(pieces) == 1:
            return pieces[0]
        joined = pd.concat([piece.astype(object) for piece in pieces])
        if isinstance(pieces[0].dtype, pd.CategoricalDtype):
            levels = list(dict.fromkeys([*pieces[0].cat.categories, *joined]))
            return pd.Series(pd.Categorical(joined, levels, pieces[0].cat.ordered))
        return plain_column(joined)

    def numbers(self, name: str) -> Array:
        """Return a numeric column, which `history=` may lack."""
        tables = [part.table for part in self.parts]
        return self._join(
            [t.numbers(name) if t.has(name) else np.full(len(t), np.nan) for t in tables]
        )

    def index(self) -> pd.Index:
        """Return the rows' labels."""
        first, *others = (part.table.frame.index[part.keep] for part in self.parts)
        return first.append(others) if others else first

    def name(self, position: int) -> str:
        """Name a kept row, for a message."""
        first = self.parts[0].keep.sum()
        part = self.parts[int(position >= first)]
        return part.table.row(np.flatnonzero(part.keep)[position - first * (position >= first)])


def _sizes_for(source: Source, lengths: list[int], index: int) -> list[Any]:
    """Share an array of trials or exposure between the data and `history=`."""
    shares = []
    for name, value in (("trials", source.trials), ("exposure", source.exposure)):
        if np.ndim(value) == 1 and len(lengths) > 1:
            if len(value) != sum(lengths):
                raise DataError(
                    f"With history=, {name} must be a column's name, a number, or an array for "
                    f"the {sum(lengths)} rows of both frames."
                )
            value = np.split(np.asarray(value), [lengths[0]])[index]
        shares.append(value)
    return shares


def read_rows(
    source: Source,
    formula: Formula,
    tables: list[Table],
    terms: Terms | None,
    family: Family | None,
    notes: list[Note],
    only_history: bool = False,
) -> Rows:
    """Read each frame's response, dose and studies, and drop what is incomplete."""
    names, parts = formula.groups, list[Part]()
    if len(tables) > 1 and all(map(tables[1].has, names)) and not all(map(tables[0].has, names)):
        names = ()
    for index, table in enumerate(tables):
        sizes = _sizes_for(source, [len(t) for t in tables], index)
        if not index and source.time and len(tables) > 1 and isinstance(sizes[0], str):
            sizes[0] = sizes[0] if table.has(sizes[0]) else None  # animals beside grouped history
        response = read_response(table, formula.response, sizes[0], sizes[1], family, notes)
        family = response.family
        doses = np.full(len(table), np.nan)
        if terms is not None and (not index or table.has(terms.scale.name)):
            doses = terms.scale.read(table)
        if index:
            membership = second_membership(table, formula.groups, parts[0].membership)
        else:
            alone = only_history and len(tables) == 1
            membership = main_membership(table, names, doses, source.current, alone)
            if alone and not names:
                membership = replace(
                    membership, study=np.where(doses > 0, CURRENT, membership.study)
                )
        parts.append(_part(source, formula, table, terms, response, doses, membership, notes))
    return Rows(parts)


def _part(
    source: Source,
    formula: Formula,
    table: Table,
    terms: Terms | None,
    response: Response,
    doses: Array,
    membership: Membership,
    notes: list[Note],
) -> Part:
    historical = membership.study >= 0
    absent = {
        response.size_name or "trials or exposure": np.isnan(response.sizes),
        response.name: np.isnan(response.events),
        " + ".join(formula.groups): membership.study == UNKNOWN,
    }
    if terms is not None:
        name = terms.scale.name
        doses = np.where(historical & np.isnan(doses), 0.0, doses)
        table.refuse(
            historical & (doses != 0),
            lambda i: (
                f"is historical, but has {terms.scale.label(doses[i])} in {name!r}. Historical "
                "controls are untreated: give it a dose of 0, or remove it."
            ),
        )
        absent[name] = np.isnan(doses)
        for column in [*terms.covariates, *filter(None, [source.dispersion_by])]:
            absent[column] = gaps(table.column(column))
    if source.time is not None and (not table.where or table.has(source.time)):
        absent[source.time] = np.isnan(table.numbers(source.time)) & (response.sizes == 1)
    keep = occupied_rows(
        table, response, complete_rows(table, absent, source.missing, notes), notes
    )
    studies = membership.study[keep & historical]
    per_animal = response.implied and response.family.individuals(response.sizes)
    if per_animal and studies.size and np.bincount(studies).max() == 1:
        advice = (
            "If a row is a group, pass trials=. If it is an animal, put a column of study labels "
            "after the '|': a flag does not say where one study ends and the next begins."
        )
        first = table.row(int(np.argmax(keep & historical)))
        raise DataError(
            f"{response.name!r} is 0 or 1 in every row, and every historical study has one row "
            f"(r{first[1:]} is the first). {advice}"
        )
    return Part(table, keep, response, doses, membership)
