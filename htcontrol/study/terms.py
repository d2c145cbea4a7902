"""The right side of the formula: which term is tested, and the design matrix."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from htcontrol.arguments import listing, suggestion
from htcontrol.errors import DataError, Note
from htcontrol.io.labels import DOSE_LIKE
from htcontrol.numerics.arrays import Array
from htcontrol.study.dose import DoseScale
from htcontrol.study.formula import column_name, names_in
from htcontrol.study.table import Table, distinct


def _describe(code: str) -> tuple[Any, dict[str, tuple[str, ...]]]:
    """Return patsy's description, and each term's variables. One bare column needs no patsy."""
    name = column_name(code)
    if name is not None:
        return None, {code: (name,)}
    import patsy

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
        if not reads:
            raise DataError(f"The terms {code!r} name no dose, so there is nothing to test.")
        self.tested = _pick(reads, term)
        variables = list(dict.fromkeys(name for names in reads.values() for name in names))
        columns = [name for name in variables if table.has(name)]
        self.namespace = {n: table.namespace[n] for n in variables if n in table.namespace}
        self.namespace = {n: value for n, value in self.namespace.items() if n not in columns}
        for name in variables:
            bare = any(column_name(label) == name for label in reads)
            if name not in columns and (bare or not (table.knows(name) or _in_patsy(name))):
                raise table.unknown(name)
        own = [name for name in reads[self.tested] if name in columns]
        if not own:
            raise DataError(f"The tested term {self.tested!r} uses no column of the data.")
        dose = next(filter(DOSE_LIKE.search, own), own[0])
        self.scale = DoseScale.of(table, dose, scores, notes)
        self.covariates = [name for name in columns if name != dose]
        likely = [name for name in self.covariates if DOSE_LIKE.search(name)]
        if term is None and likely:
            hint = f" The first term is the dose: put {likely[0]!r} first, or pass term=."
            self.scale = replace(self.scale, hint=hint)
        self.dosed = {label for label, names in reads.items() if dose in names}
        self.names, self.slices = ["Intercept", dose], {self.tested: slice(1, 2)}
        self._info: Any = None
        self._shifted = False

    def learn(
        self, doses: Array, covariates: dict[str, Any], anchored: bool, row: Callable[[int], str]
    ) -> Array:
        """Return the design matrix. With `anchored`, dose zero must have a score."""
        if self._description is None:
            return self.design(doses, covariates)
        matrix = self._build(self._description, doses, covariates)
        self._info = matrix.design_info
        self.names, self.slices = list(self._info.column_names), dict(self._info.term_name_slices)
        del self.slices["Intercept"]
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
            return np.column_stack([np.ones(len(doses)), doses])
        shift = self._at_zero(doses, covariates) if self._shifted else 0
        return np.array(self._build(self._info, doses, covariates)) - shift

    def _at_zero(self, doses: Array, covariates: dict[str, Any]) -> Array | None:
        """Return what the terms in the dose score at dose zero; None if they cannot."""
        try:
            matrix = np.array(self._build(self._info, 0 * doses, covariates))
        except DataError:
            return None
        shift = np.zeros_like(matrix)
        for term in self.dosed:
            shift[:, self.slices[term]] = matrix[:, self.slices[term]]
        return shift

    def _build(self, recipe: Any, doses: Array, covariates: dict[str, Any]) -> Any:
        import patsy

        data = {self.scale.name: pd.Series(doses)} | covariates
        environment = patsy.EvalEnvironment([self.namespace])
        try:
            with np.errstate(all="ignore"):
                matrix = patsy.dmatrix(recipe, data, environment, patsy.NAAction(NA_types=[]))
        except Exception as error:  # patsy lets NumPy's errors on an odd value through
            reason = getattr(error, "message", error)
            raise DataError(f"The formula's terms cannot be evaluated: {reason}.") from None
        if len(matrix) != len(doses):
            raise DataError("Each of the formula's terms must give one value for each row.")
        return matrix


def _in_patsy(name: str) -> bool:
    import patsy.builtins

    return name in patsy.builtins.__all__


def _pick(reads: Mapping[str, tuple[str, ...]], term: str | None) -> str:
    if term is None:
        return next(iter(reads))
    for label in reads:
        if str(term).replace(" ", "") == label.replace(" ", "") or term == column_name(label):
            return label
    raise DataError(
        f"term={term!r} is not in the formula.{suggestion(str(term), reads)} "
        f"Its terms are {listing(reads)}."
    )


def gaps(column: pd.Series) -> Array:
    """Mark missing and blank entries."""
    return column.isna().to_numpy() if column.dtype.kind in "biuf" else distinct(column)[0] < 0


def plain_column(column: pd.Series) -> pd.Series:
    """Convert a complete column to a type that every patsy version reads."""
    column = column.reset_index(drop=True)
    if isinstance(column.dtype, pd.CategoricalDtype):
        return column.cat.remove_unused_categories()
    column = column.infer_objects()
    if column.dtype.kind in "biuf":
        return column.astype({"b": bool, "f": float}.get(column.dtype.kind, np.int64))
    codes, values = distinct(column)
    return pd.Series(np.array(values, dtype=object)[codes], dtype=object)
