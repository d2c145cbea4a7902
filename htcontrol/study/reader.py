"""Read one or two frames into complete, validated rows."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from htcontrol.errors import DataError, Note
from htcontrol.families.family import Family
from htcontrol.numerics.arrays import Array
from htcontrol.study.dose import DoseScale
from htcontrol.study.formula import parse
from htcontrol.study.membership import (
    CURRENT,
    UNKNOWN,
    Membership,
    main_membership,
    second_membership,
)
from htcontrol.study.response import Response, occupied_rows, read_response
from htcontrol.study.rows import Rows
from htcontrol.study.table import Table, caller_namespace, complete_rows
from htcontrol.study.terms import Terms, gaps, plain_column


@dataclass
class Reader:
    """What the user passed, and which rows of each frame were kept."""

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
    namespace: Mapping[str, Any] = field(default_factory=caller_namespace)

    def __post_init__(self) -> None:
        self.parsed, self.notes = parse(self.formula), list[Note]()
        self.bar = " + ".join(self.parsed.groups)
        self.tables = [Table(self.data, self.namespace)]
        if self.history is not None:
            self.tables.append(Table(self.history, self.namespace, "history"))
        self.kept: list[Array] = []
        self.memberships: list[Membership] = []

    def terms(self) -> Terms:
        """Read the right side of the formula."""
        return Terms(self.parsed.terms, self.tables[0], self.term, self.scores, self.notes)

    def rows(self, terms: Terms | None, family: Family | None, only_history: bool = False) -> Rows:
        """Read each frame's response, dose and studies, and drop what is incomplete."""
        responses, doses = list[Response](), []
        for index, table in enumerate(self.tables):
            trials, exposure = self._sizes(index)
            response = read_response(
                table, self.parsed.response, trials, exposure, family, self.notes
            )
            family, dose = response.family, np.full(len(table), np.nan)
            if terms is not None and (not index or table.has(terms.scale.name)):
                dose = terms.scale.read(table)
            self.memberships.append(self._membership(index, dose, only_history))
            if terms is not None:
                dose = _untreated_history(table, terms.scale, dose, self.memberships[-1].study >= 0)
            self.kept.append(self._complete(table, terms, response, dose))
            responses.append(response)
            doses.append(dose)

        codes = [membership.study for membership in self.memberships]
        codes[1:] = [study + len(codes[0]) for study in codes[1:]]
        labels, study = np.unique(self._join(codes), return_inverse=True)
        first, *others = (
            t.frame.index[keep] for t, keep in zip(self.tables, self.kept, strict=True)
        )
        return Rows(
            formula=self.parsed.text,
            family=responses[0].family.name,
            response=responses[0].name,
            size_name=responses[0].size_name,
            events=self._join([response.events for response in responses]),
            sizes=self._join([response.sizes for response in responses]),
            doses=self._join(doses),
            study=study + int(labels.size == 0 or labels[0] != CURRENT),
            index=first.append(others) if others else first,
        )

    def column(self, name: str) -> pd.Series:
        """Return the kept rows of a covariate."""
        pairs = zip(self.tables, self.kept, strict=True)
        pieces = [plain_column(table.column(name)[keep]) for table, keep in pairs]
        if len(pieces) == 1:
            return pieces[0]
        joined = pd.concat([piece.astype(object) for piece in pieces])
        if isinstance(pieces[0].dtype, pd.CategoricalDtype):
            levels = list(dict.fromkeys([*pieces[0].cat.categories, *joined]))
            return pd.Series(pd.Categorical(joined, levels, pieces[0].cat.ordered))
        return plain_column(joined)

    def numbers(self, name: str) -> Array:
        """Return the kept rows of a numeric column, which `history=` may lack."""
        return self._join(
            [t.numbers(name) if t.has(name) else np.full(len(t), np.nan) for t in self.tables]
        )

    def name(self, position: int) -> str:
        """Name a kept row, for a message."""
        before = self.kept[0].sum()
        index = int(position >= before)
        return self.tables[index].row(np.flatnonzero(self.kept[index])[position - before * index])

    def refuse(self, bad: Array, problem: str) -> None:
        """Raise for the first of the kept rows that is marked."""
        if bad.any():
            raise DataError(f"{self.name(int(np.argmax(bad)))} {problem}")

    def _join(self, columns: list[Array]) -> Array:
        return np.concatenate([c[keep] for c, keep in zip(columns, self.kept, strict=True)])

    def _sizes(self, index: int) -> list[Any]:
        """Return one frame's share of `trials` and of `exposure`."""
        shares, lengths = [], [len(table) for table in self.tables]
        for name, value in (("trials", self.trials), ("exposure", self.exposure)):
            if np.ndim(value) == 1 and len(lengths) > 1:
                if len(value) != sum(lengths):
                    raise DataError(
                        f"With history=, {name} must be a column's name, a number, or an array "
                        f"for the {sum(lengths)} rows of both frames."
                    )
                value = np.split(np.asarray(value), [lengths[0]])[index]
            shares.append(value)
        timed = not index and self.time is not None and len(lengths) > 1
        if timed and isinstance(shares[0], str) and not self.tables[0].has(shares[0]):
            shares[0] = None  # single animals, beside a history of groups
        return shares

    def _membership(self, index: int, doses: Array, only_history: bool) -> Membership:
        names, (main, *second) = self.parsed.groups, self.tables
        if index:
            return second_membership(second[0], names, self.memberships[0])
        if second and all(map(second[0].has, names)) and not all(map(main.has, names)):
            names = ()
        alone = only_history and not second
        membership = main_membership(main, names, doses, self.current, alone)
        if alone and not names:
            return replace(membership, study=np.where(doses > 0, CURRENT, membership.study))
        return membership

    def _complete(
        self, table: Table, terms: Terms | None, response: Response, doses: Array
    ) -> Array:
        """Mark the rows to keep of the frame that is being read."""
        study = self.memberships[-1].study
        absent = response.gaps() | {self.bar: study == UNKNOWN}
        if terms is not None:
            absent[terms.scale.name] = np.isnan(doses)
            for column in [*terms.covariates, *filter(None, [self.dispersion_by])]:
                absent[column] = gaps(table.column(column))
        if self.time is not None and (not table.where or table.has(self.time)):
            absent[self.time] = np.isnan(table.numbers(self.time)) & (response.sizes == 1)
        keep = complete_rows(table, absent, self.missing, self.notes)
        keep = occupied_rows(table, response, keep, self.notes)
        historical = keep & (study >= 0)
        per_animal = response.implied and response.family.individuals(response.sizes)
        if per_animal and historical.any() and np.bincount(study[historical]).max() == 1:
            raise DataError(
                f"{response.name!r} is 0 or 1 in every row, and every historical study has one "
                f"row (r{table.row(int(np.argmax(historical)))[1:]} is the first). If a row is a "
                "group, pass trials=. If it is an animal, put a column of study labels after the "
                "'|': a flag does not say where one study ends and the next begins."
            )
        return keep


def _untreated_history(table: Table, scale: DoseScale, doses: Array, historical: Array) -> Array:
    doses = np.where(historical & np.isnan(doses), 0.0, doses)
    table.refuse(
        historical & (doses != 0),
        lambda i: (
            f"is historical, but has {scale.label(doses[i])} in {scale.name!r}. Historical "
            f"controls are untreated: give it a dose of 0, or remove it.{scale.hint}"
        ),
    )
    return doses
