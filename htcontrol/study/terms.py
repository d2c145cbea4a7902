"""The right side of the formula: which term is tested, and the design matrix."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import patsy

from htcontrol.arguments import listing, suggestion
from htcontrol.errors import DataError, Note
from htcontrol.io.labels import DOSE_LIKE
from htcontrol.numerics.arrays import Array
from htcontrol.study.coding import current_splines, freeze_summaries, is_own, r_functions
from htcontrol.study.dose import DoseScale
from htcontrol.study.formula import column_name, from_r, names_in
from htcontrol.study.table import Table


def _describe(code: str) -> tuple[Any, dict[str, tuple[str, ...]]]:
    """Return patsy's description, and each term's variables. One bare column needs no patsy."""
    name = column_name(code)
    if name is not None:
        return None, {code: (name,)}

    try:
        description = patsy.ModelDesc.from_formula(code)
    except Exception as error:  # patsy lets the tokenizer's errors through
        reason = getattr(error, "message", error)
        raise DataError(f"The terms {code!r} cannot be read: {reason}.") from None
    if patsy.INTERCEPT not in description.rhs_termlist:
        raise DataError(
            f"The terms {code!r} remove the intercept, which is the background rate. Keep it."
        )
    return description, {
        term.name(): tuple(name for factor in term.factors for name in names_in(factor.code))
        for term in description.rhs_termlist
        if term.factors
    }


class Terms:
    """The terms of a formula. `learn` fixes their coding, and `design` applies it to new rows."""

    def __init__(
        self, code: str, table: Table, term: str | None, scores: Any, notes: list[Note]
    ) -> None:
        self._description, reads = _describe(code)
        self._info: Any = None
        self._kept: Any = (
            slice(2 if reads else 1) if self._description is None or not reads else slice(None)
        )
        self._shifted, self.rowwise = False, True
        self.namespace: dict[str, Any] = {}
        if not reads:  # a model of history alone
            self.tested, self.scale, self.covariates, self.dosed = (
                "",
                DoseScale("", None),
                list[str](),
                set[str](),
            )
            self.names, self.slices = ["Intercept"], dict[str, slice]()
            return
        self.tested = _pick(reads, term)
        variables = list(dict.fromkeys(name for names in reads.values() for name in names))
        columns = [name for name in variables if table.has(name)]
        self.namespace = {n: table.namespace[n] for n in variables if n in table.namespace}
        self.namespace = {n: value for n, value in self.namespace.items() if n not in columns}
        self.namespace = {n: value for n, value in self.namespace.items() if is_own(n, value)}
        for name in variables:
            bare = any(column_name(label) == name for label in reads)
            if name not in columns and (
                bare
                or not (
                    table.knows(name) or name in patsy.builtins.__all__ or name in r_functions()
                )
            ):
                raise table.unknown(name)
        own = [name for name in reads[self.tested] if name in columns]
        if not own:
            raise DataError(f"The tested term {self.tested!r} uses no column of the data.")
        dose = next(filter(DOSE_LIKE.search, own), own[0])
        self.scale = DoseScale.of(table, dose, scores, notes)
        self.covariates = [name for name in columns if name != dose]
        likely = [name for name in self.covariates if DOSE_LIKE.search(name)]
        if term is None and likely and not DOSE_LIKE.search(dose):
            hint = f" The first term is the dose: put {likely[0]!r} first, or pass term=."
            self.scale = replace(self.scale, hint=hint)
        self.dosed = {label for label, names in reads.items() if dose in names}
        self.names, self.slices = ["Intercept", dose], {self.tested: slice(1, 2)}

    def learn(
        self, doses: Array, covariates: dict[str, Any], current: Array, row: Callable[[int], str]
    ) -> Array:
        """Return the design matrix. Beside history, dose zero must have a score."""
        anchored = not current.all()
        if self._description is None or not self.tested:
            return self.design(doses, covariates)
        data = {self.scale.name: pd.Series(doses)} | covariates
        description = freeze_summaries(self._description, data, r_functions() | self.namespace)
        splines = current_splines(current) if anchored and current.any() else {}
        matrix = self._build(description, doses, covariates, splines)
        self._info = matrix.design_info
        self.names, self.slices = list(self._info.column_names), dict(self._info.term_name_slices)
        del self.slices["Intercept"]
        self._name_levels()
        self._check_rowwise(np.array(matrix), doses, covariates, anchored)
        at_zero = self._at_zero(doses, covariates)
        self._shifted = at_zero is not None and bool(np.isfinite(at_zero).all())
        design = np.array(matrix) - (at_zero if self._shifted else 0)
        bad = np.argwhere(~np.isfinite(design))
        if bad.size or (anchored and not self._shifted):
            first, name = bad[0] if bad.size else (0, 0), self.scale.name
            term = self.names[first[1]] if bad.size else self.tested
            if bad.size and (doses[first[0]] != 0 or name not in term):
                raise DataError(f"{row(first[0])} gives {term!r} no finite value. Correct it.")
            raise DataError(
                f"{row(first[0])}: {term!r} has no finite value at {name} 0, the controls' dose. "
                f"Write np.log1p({name}), or np.log({name} + c) with c below the lowest dose."
            )
        return design

    def design(self, doses: Array, covariates: dict[str, Any]) -> Array:
        """Return the design matrix of complete rows, coded as the fitted ones were."""
        if self._info is None:
            return np.column_stack([np.ones(len(doses)), doses])[:, self._kept]
        shift = self._at_zero(doses, covariates) if self._shifted else 0
        return (np.array(self._build(self._info, doses, covariates)) - shift)[:, self._kept]

    def drop(self, names: Sequence[str]) -> Array:
        """Leave out some columns of the design matrix from now on; return which stay."""
        for name in names:
            if (
                name not in self.names[1:]
                or self.names.index(name) == self.slices[self.tested].start
            ):
                raise DataError(
                    f"drop_cols cannot drop {name!r}. The columns are {listing(self.names[1:])}, "
                    "and the tested one must stay."
                )
        kept = ~np.isin(self.names, names)
        self._kept = kept
        ends = {
            term: (kept[: s.start].sum(), kept[: s.stop].sum()) for term, s in self.slices.items()
        }
        self.slices = {term: slice(int(a), int(b)) for term, (a, b) in ends.items() if a < b}
        self.names = [name for name in self.names if name not in names]
        return kept

    def _name_levels(self) -> None:
        """A scored dose that is made a factor keeps its own labels."""
        labels = {repr(score): str(key) for key, score in (self.scale.scores or {}).items()}
        for term in self.dosed if labels else []:
            self.names[self.slices[term]] = [
                re.sub(
                    r"(?<=\[)(T\.)?(?:np\.float64\()?([-\d.e+]+)\)?(?=\])",
                    lambda m: (m[1] or "") + labels.get(m[2], m[2]),
                    name,
                )
                for name in self.names[self.slices[term]]
            ]

    def _check_rowwise(
        self, matrix: Array, doses: Array, covariates: dict[str, Any], anchored: bool
    ) -> None:
        """A term such as a rank gives a row a value that depends on the other rows."""
        if not any("(" in label for label in self.slices):
            return
        top = [int(np.argmax(doses))] * 2
        some = {
            name: column.iloc[top].reset_index(drop=True) for name, column in covariates.items()
        }
        try:
            same = np.isclose(
                self._build(self._info, doses[top], some), matrix[top], equal_nan=True
            )
        except DataError:
            same = np.zeros((1, matrix.shape[1]), bool)
        moving = [label for label, columns in self.slices.items() if not same[:, columns].all()]
        self.rowwise = not moving
        if anchored and (dosed := self.dosed.intersection(moving)):
            raise DataError(
                f"{min(dosed)!r} gives a dose a value that depends on the other rows, so history's "
                "dose has none. Use center(), standardize() or scores=."
            )

    def _at_zero(self, doses: Array, covariates: dict[str, Any]) -> Array | None:
        """Return what the terms in the dose score at dose zero; None if they cannot."""
        try:
            matrix = np.array(self._build(self._info, 0 * doses, covariates))
        except DataError:
            return None
        shift = np.zeros_like(matrix)
        for term in self.dosed:
            columns = self._info.term_name_slices[term]
            shift[:, columns] = matrix[:, columns]
        return shift

    def _build(
        self, recipe: Any, doses: Array, covariates: dict[str, Any], splines: Any = None
    ) -> Any:
        data = {self.scale.name: pd.Series(doses)} | covariates
        environment = patsy.EvalEnvironment([self.namespace, splines or {}, r_functions()])
        try:
            with np.errstate(all="ignore"):
                matrix = patsy.dmatrix(recipe, data, environment, patsy.NAAction(NA_types=[]))
        except Exception as error:  # patsy lets NumPy's errors on an odd value through
            reason = getattr(error, "message", error)
            raise DataError(f"The formula's terms cannot be evaluated: {reason}.") from None
        if len(matrix) != len(doses):
            raise DataError("Each of the formula's terms must give one value for each row.")
        return matrix


def _pick(reads: Mapping[str, tuple[str, ...]], term: str | None) -> str:
    if term is None:
        return next(iter(reads))
    for label in reads:
        if from_r(str(term)).replace(" ", "") == label.replace(" ", "") or term == column_name(
            label
        ):
            return label
    raise DataError(
        f"term={term!r} is not in the formula.{suggestion(str(term), reads)} "
        f"Its terms are {listing(reads)}."
    )
