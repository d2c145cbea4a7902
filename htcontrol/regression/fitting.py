"""The start and the end of a fit: its options, and what must be said of where it stopped."""

from typing import Any

import numpy as np
from statsmodels.tools.sm_exceptions import ConvergenceWarning, PerfectSeparationWarning

from htcontrol.arguments import listing
from htcontrol.background.newton import Optimum, dispersion_ceiling
from htcontrol.background.separation import edge_is_infinite
from htcontrol.errors import DataError, Note, issue_warnings
from htcontrol.numerics.arrays import Array
from htcontrol.regression.estimate import Estimate
from htcontrol.regression.specification import Specification
from htcontrol.trend.notes import history_notes


def check_fit_options(options: dict[str, Any]) -> None:
    """Accept statsmodels' options that cannot change the answer, and refuse the others."""
    for name, value in options.items():
        if name == "cov_type" and value != "nonrobust":
            raise DataError(
                f"cov_type={value!r} needs many independent units for each parameter, but one "
                "study holds all that is known of the dose. Leave it out."
            )
        if name not in ("cov_type", "disp", "full_output", "skip_hessian"):
            raise TypeError(f"fit() got an unexpected keyword argument {name!r}")


def _failure(spec: Specification, names: list[str], found: Optimum, escape: Array) -> Note | None:
    """Say why a fit is not an ordinary maximum or root, if it is not."""
    layout, columns = spec.layout, spec.columns
    if escape[:columns].any():
        infinite = listing(np.array(names)[escape.any(axis=1)])
        text = (
            f"Separation: the estimate of {infinite} is infinite or undetermined, because some "
            "groups have no events or only events. trend_test() is unaffected."
        )
        return Note(text, PerfectSeparationWarning)
    rates = spec.link.mean(layout.design @ found.params[:columns])[0]
    reachable = ~edge_is_infinite(spec.link)
    if not spec.canonical and (reachable & [rates.min() < 1e-8, rates.max() > 1 - 1e-8]).any():
        text = (
            "This link takes a group's rate to 0 or 1 or beyond, where the estimates and their "
            "errors do not hold. Use the logit link."
        )
    elif escape.any():
        text = "The studies differ so much that the dispersion is unbounded."
    elif found.params[columns:].max() > dispersion_ceiling(layout, spec.study.events) / 100:
        text = "The equations have no solution: their dispersion is unbounded. Fit by likelihood."
    elif not found.converged:
        text = f"The fit did not converge in {found.iterations} steps. Do not rely on it."
    else:
        return None
    return Note(text, ConvergenceWarning)


def finish(
    spec: Specification, names: list[str], found: Optimum, covariance: Array, escape: Array
) -> Estimate:
    """Warn of a fit that failed, and gather its notes."""
    failures = list(filter(None, [_failure(spec, names, found, escape)]))
    issue_warnings(failures)
    notes = [note.text for note in (*spec.notes, *failures)]
    if not spec.layout.study.any():
        notes.append("There is no history, so the dispersion cannot be estimated and is zero.")
    k = found.params[spec.columns :].max()
    notes += history_notes(spec.layout, spec.study.events, k)
    return Estimate(found.params, covariance, escape, not failures, found.iterations, notes)
