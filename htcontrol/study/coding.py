"""Make patsy code a term so that history's zeros and new rows cannot change its meaning."""

import ast
import math
import numbers
from typing import Any

import numpy as np
import patsy
import patsy.builtins

from htcontrol.numerics.arrays import Array
from htcontrol.study.formula import expression, names_in

_SPLINES = ("bs", "cr", "cc")


def r_functions() -> dict[str, Any]:
    """Return the functions that R's users write without a prefix."""
    names = ("log", "log1p", "log2", "log10", "exp", "sqrt")
    return {name: getattr(np, name) for name in names} | {"factor": patsy.builtins.C}


def is_own(name: str, value: Any) -> bool:
    """Whether a caller's variable is more than a function that every formula has anyway."""
    if name in r_functions():
        return callable(value) and value is not getattr(math, name, None)
    return value is not getattr(patsy.builtins, name, None)


class _Frozen(patsy.EvalFactor):
    """A factor that is evaluated by other code than its name."""

    def __init__(self, code: str, label: str) -> None:
        super().__init__(code)
        self.label = label

    def name(self) -> str:
        return self.label


def freeze_summaries(description: Any, data: dict[str, Any], namespace: dict[str, Any]) -> Any:
    """Replace each summary of the data, such as `dose.mean()`, by its value in these data."""
    scope = vars(patsy.builtins) | namespace | data | {"Q": data.__getitem__}

    class Freezer(ast.NodeTransformer):
        def visit_Call(self, node: ast.Call) -> Any:
            code = ast.unparse(node)
            try:
                with np.errstate(all="ignore"):
                    value = eval(code, scope) if set(names_in(code)) & set(data) else None
            except Exception:  # patsy will say what is wrong
                value = None
            if isinstance(value, numbers.Real) and np.isfinite(float(value)):
                return expression(f"({float(value)!r})")
            return self.generic_visit(node)

    def frozen(factor: Any) -> Any:
        before = expression(factor.code)
        if sum(isinstance(node, ast.Call) for node in ast.walk(before)) < 2:
            return factor
        plain = ast.unparse(before)
        after = ast.unparse(Freezer().visit(before))
        return factor if after == plain else _Frozen(after, factor.code)

    terms = [patsy.Term(map(frozen, term.factors)) for term in description.rhs_termlist]
    return patsy.ModelDesc([], terms)


def current_splines(current: Array) -> dict[str, Any]:
    """Return splines whose knots come from the current rows, and reach down to history's dose."""

    def restricted(base: Any) -> Any:
        class Spline(base):
            def memorize_chunk(self, x: Any, *given: Any, **options: Any) -> None:
                values = np.asarray(x)
                if values.shape == current.shape and np.ptp(values[~current]) == 0:
                    x = np.union1d(values[current], values[~current][:1])
                    x = values[current] if values[~current][0] in values[current] else x
                super().memorize_chunk(x, *given, **options)

        return patsy.stateful_transform(Spline)

    transforms = {name: getattr(patsy.builtins, name) for name in _SPLINES}
    return {name: restricted(t.__patsy_stateful_transform__) for name, t in transforms.items()}
