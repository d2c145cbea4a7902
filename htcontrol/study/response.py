"""The left side of the formula: events, and the trials or exposure behind them."""

import ast
import re
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np

from htcontrol.arguments import listing
from htcontrol.errors import DataError, Note
from htcontrol.families.binomial import BINOMIAL
from htcontrol.families.family import Family
from htcontrol.families.poisson import POISSON
from htcontrol.io.labels import INCIDENCE, find_header
from htcontrol.numerics.arrays import Array
from htcontrol.study.coding import r_functions
from htcontrol.study.formula import column_name, expression, names_in, split_top
from htcontrol.study.plate_means import plate_totals
from htcontrol.study.table import Table, distinct

SIZE_COLUMNS = {"trials": BINOMIAL, "animals": BINOMIAL, "exposure": POISSON, "plates": POISSON}
_LARGEST = 1e15
_PERSON_TIME = re.compile(
    r"(?:^|[\W_]|person|animal|patient)(?:years?|months?|weeks?|days?|hours?|time|p?yrs?|pyears|py"
    r"|follow.?up|area|volume|km)(?:$|[\W_])",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class Response:
    """Events and sizes by row, with NaN for missing."""

    family: Family
    events: Array
    sizes: Array
    name: str
    size_name: str | None  # None where the size is not a column
    implied: bool = False  # nothing gave a size, so each row is one animal or one unit

    def gaps(self) -> dict[str, Array]:
        """Mark the missing values, by the name of their column."""
        size = self.size_name or self.family.words.size_argument
        return {size: np.isnan(self.sizes), self.name: np.isnan(self.events)}


@lru_cache(maxsize=128)
def _form(code: str) -> tuple[str, str, str]:
    """Return the operator of `a / b`, `a + b` or `cbind(a, b)`, and the two sides."""
    node = expression(code)
    if isinstance(node, ast.Call) and ast.unparse(node.func) == "cbind" and len(node.args) == 2:
        return "+", ast.unparse(node.args[0]), ast.unparse(node.args[1])
    pieces = split_top(code, "+/")
    if len(pieces) > 2:
        raise DataError(
            f"The response {code!r} is ambiguous. Put a sum in brackets, as in "
            "'(malformed + dead) / implants'."
        )
    if len(pieces) == 2 and isinstance(node, ast.BinOp) and isinstance(node.op, ast.Add | ast.Div):
        operator = "+" if isinstance(node.op, ast.Add) else "/"
        return operator, ast.unparse(node.left), ast.unparse(node.right)
    return "", code, ""


def evaluate(table: Table, code: str) -> tuple[str, Array]:
    """Return the name and the values of a column, or of an expression in columns."""
    name = column_name(code)
    if name is not None:
        return name, table.numbers(name)
    scope: dict[str, Any] = {"I": lambda value: value, "Q": lambda name: scope[name]}
    scope |= r_functions()
    gaps = np.zeros(len(table), bool)
    for name in names_in(code):
        if table.has(name):
            column = table.column(name)
            gaps |= column.isna().to_numpy()
            scope[name] = table.numbers(name) if column.dtype.kind in "biuf" else column
        elif name in table.namespace:
            scope.setdefault(name, table.namespace[name])
        elif name not in scope and not table.knows(name):
            raise table.unknown(name)
    try:
        with np.errstate(all="ignore"):
            values = np.broadcast_to(np.asarray(eval(code, scope), dtype=float), gaps.shape)
    except Exception as error:
        raise DataError(f"The response {code!r} cannot be evaluated: {error}.") from error
    return code, np.where(gaps, np.nan, values)


def _incidences(table: Table, code: str) -> tuple[str, Array, Array] | None:
    """Read a column that is typed as `2/50` or `2/50 (4%)`."""
    name = column_name(code)
    if name is None or table.column(name).dtype.kind in "biuf":
        return None
    codes, values = distinct(table.column(name))
    matches = [INCIDENCE.fullmatch(str(value)) for value in values]
    if not any(matches):
        return None
    table.refuse(
        np.array([match is None for match in matches] + [False])[codes],
        lambda i: (
            f"has {str(values[codes[i]])!r} in {name!r}, where the other rows have incidences "
            "such as 2/50. Type it that way, in a column formatted as text: a spreadsheet may "
            "have made it a date."
        ),
    )
    pairs = np.array([*(match.groups() for match in matches if match), (np.nan,) * 2], float)[codes]
    return name, pairs[:, 0], pairs[:, 1]


def _size_notes(response: Response) -> list[Note]:
    name = response.size_name or "trials"
    if not response.family.whole_sizes:
        return []
    if _PERSON_TIME.search(name):
        text = (
            f"{name!r} is taken for a number of animals, each with or without the event. If it "
            f"is a time or an amount, write {response.name} alone, with exposure={name!r}."
        )
        return [Note(text, UserWarning)]
    if (response.sizes % 1 > 0).any():
        text = f"The fractions in {name!r} are taken for adjusted numbers of animals, as in poly-3."
        return [Note(f"{text} For person-time, use exposure=.")]
    return []


def read_response(
    table: Table, code: str, trials: Any, exposure: Any, family: Family | None, notes: list[Note]
) -> Response:
    """Read the response in any of its forms; `family` is the model's, where it has one."""
    if trials is not None and exposure is not None:
        raise DataError("Give trials= for proportions or exposure= for counts, not both.")
    given = trials if exposure is None else exposure
    argument = "trials" if exposure is None else "exposure"
    operator, left, right = _form(code)
    typed = None if operator else _incidences(table, code)
    if (operator or typed) and given is not None:
        raise DataError(
            f"The response {code!r} already gives each group's size. Leave out {argument}=, or "
            "put a sum of events in I(...)."
        )
    if means := None if operator else plate_totals(table, code, exposure, trials, notes):
        response = Response(POISSON, *means)
    elif typed:
        response = Response(BINOMIAL, typed[1], typed[2], typed[0], typed[0])
    elif operator:
        (name, events), (other, values) = evaluate(table, left), evaluate(table, right)
        if operator == "+":
            _check_counts(table, other, values, BINOMIAL)
            response = Response(BINOMIAL, events, events + values, name, f"{name} + {other}")
        else:
            kind = family or SIZE_COLUMNS.get(other.lower(), BINOMIAL)
            response = Response(kind, events, values, name, other)
    elif given is not None:
        (name, events), (size_name, sizes) = evaluate(table, code), table.given(argument, given)
        response = Response(SIZE_COLUMNS[argument], events, sizes, name, size_name)
    else:
        response = _infer(table, *evaluate(table, code), family, notes)
    if family is not None and response.family is not family:
        raise DataError(
            f"This is for {family.words.data}, but {code!r} is given as "
            f"{response.family.words.data}. Use {family.words.size_argument}=."
        )
    _check(table, response, argument)
    notes += [note for note in _size_notes(response) if note not in notes]
    return response


def _infer(
    table: Table, name: str, events: Array, family: Family | None, notes: list[Note]
) -> Response:
    """With neither argument, look for a column that is named like a size."""
    found = [
        size for size in SIZE_COLUMNS if find_header(table.frame, size) and size != name.lower()
    ]
    if len(found) == 1 and family in (None, SIZE_COLUMNS[found[0]]):
        return Response(SIZE_COLUMNS[found[0]], events, table.numbers(found[0]), name, found[0])
    family = family or BINOMIAL
    table.refuse(
        events > family.ceiling,
        lambda i: (
            f"has {events[i]:g} in {name!r}, but nothing says out of how many. Name the "
            "column: trials= for proportions, or exposure= for counts"
            + (f" (the candidates are {listing(found)})." if found else ".")
        ),
    )
    if found:
        unit = "is one animal" if family.individuals(np.ones(1)) else "has an exposure of 1"
        text = (
            f"Each row {unit}: {listing(found)} was not used. Pass trials= or exposure= to use it."
        )
        notes.append(Note(text, UserWarning))
    return Response(family, events, np.ones(len(table)), name, None, implied=True)


def _check_range(table: Table, name: str, values: Array) -> None:
    table.refuse(
        (values < 0) | (values > _LARGEST),
        lambda i: (
            f"has {values[i]:g} in {name!r}, but a count cannot be "
            f"{'negative' if values[i] < 0 else 'infinite or that large'}. Correct it, or leave "
            "the cell empty."
        ),
    )


def _check_counts(table: Table, name: str, values: Array, family: Family) -> None:
    _check_range(table, name, values)
    advice = family.words.fractions
    table.refuse(
        np.abs(values - np.rint(values)) > 1e-9,
        lambda i: f"has {values[i]:g} in {name!r}, but a count is a whole number. {advice}",
    )
    np.rint(values, out=values)


def _check(table: Table, response: Response, argument: str) -> None:
    events, sizes, name = response.events, response.sizes, response.name
    size_name = response.size_name or argument
    _check_counts(table, name, events, response.family)
    if response.family.whole_sizes:
        _check_range(table, size_name, sizes)
        np.copyto(sizes, np.rint(sizes), where=np.abs(sizes - np.rint(sizes)) <= 1e-9)
    for fault in response.family.size_faults(events, sizes, name, size_name):
        table.refuse(*fault)


def offset_family(table: Table, code: str) -> Family | None:
    """An offset means counts, unless the response is plainly a proportion."""
    grouped = (
        _form(code)[0] or _incidences(table, code) or any(map(table.has, ("trials", "animals")))
    )
    return None if grouped else POISSON


def exposed(response: Response, offset: Array, name: str) -> Response:
    """Take the offset of counts into their exposure."""
    return replace(
        response, sizes=response.sizes * np.exp(offset), size_name=response.size_name or name
    )


def occupied_rows(table: Table, response: Response, keep: Array, notes: list[Note]) -> Array:
    """Drop the groups that have no animals, with a warning."""
    empty = keep & (response.sizes == 0)
    if empty.any():
        count, first = int(empty.sum()), table.row(int(np.argmax(empty)))
        text = (
            f"{count} group{' was' if count == 1 else 's were'} dropped for having zero "
            f"{response.size_name or 'trials'} "
            f"({'' if count == 1 else 'the first is '}r{first[1:]})."
        )
        notes.append(Note(text, UserWarning))
    return keep & ~empty
