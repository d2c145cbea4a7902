"""Notes and warnings on a fit that is at a bound, infinite or unfinished."""

from typing import Any

import numpy as np
from statsmodels.tools.sm_exceptions import ConvergenceWarning, PerfectSeparationWarning

from htcontrol.data.arguments import listing
from htcontrol.errors import DataError, Note, issue_warnings
from htcontrol.kernels.arrays import Array
from htcontrol.kernels.optimize import Optimum, dispersion_ceiling
from htcontrol.models import trend_notes


def check_fit_options(options: dict[str, Any]) -> None:
    """Accept statsmodels' options that cannot change the answer, and refuse the others."""
    for name, value in options.items():
        if name == "cov_type" and value != "nonrobust":
            raise DataError(
                f"cov_type={value!r} needs many independent units for each parameter, but one "
                "study holds all that is known of the dose. Leave it out."
            )
        if name not in ("cov_type", "disp", "full_output", "method", "skip_hessian"):
            raise TypeError(f"fit() got an unexpected keyword argument {name!r}")


def explain_fit(model: Any, found: Optimum, escape: Array) -> list[str]:
    """Warn of separation and of a fit that stopped early; return all the notes."""
    notes, columns = [], model.exog.shape[1]
    infinite = np.array(model.exog_names)[escape.any(axis=1)]
    if escape[:columns].any():
        text = (
            f"Separation: the estimate of {listing(infinite)} is infinite or undetermined, because "
            "some groups have no events or only events. trend_test() is unaffected."
        )
        notes.append(Note(text, PerfectSeparationWarning))
    elif escape.any():
        text = "The studies differ so much that the dispersion is unbounded."
        notes.append(Note(text, ConvergenceWarning))
    elif (
        found.params[columns:].max() > dispersion_ceiling(model._layout, model._study.events) / 100
    ):
        text = "The equations have no solution: their dispersion is unbounded. Fit by likelihood."
        notes.append(Note(text, ConvergenceWarning))
    elif not found.converged:
        text = f"The fit did not converge in {found.iterations} steps. Do not rely on it."
        notes.append(Note(text, ConvergenceWarning))
    issue_warnings(notes)
    texts = [note.text for note in (*model._notes, *notes)]
    if not model.historical.any():
        texts.append("There is no history, so the dispersion cannot be estimated and is zero.")
    return texts + trend_notes.history_notes(
        model._layout, model._study.events, found.params[columns:].max()
    )
