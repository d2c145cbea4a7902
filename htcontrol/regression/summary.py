"""Lay out a fitted model on one screen."""

from typing import TYPE_CHECKING

import numpy as np

from htcontrol.background.agreement import borrowed
from htcontrol.display import wording
from htcontrol.display.summary import Block, Fact, Summary, facts
from htcontrol.errors import DataError
from htcontrol.numerics.figures import figure
from htcontrol.trend.result import check_history

if TYPE_CHECKING:
    from htcontrol.regression.results import FitResults


def _coefficients(fit: "FitResults", names: list[str], alpha: float) -> Block:
    letter = "t" if np.isfinite(fit._df) else "z"
    header = [
        "",
        "coef",
        "std err",
        letter,
        f"P>|{letter}|",
        f"[{alpha / 2:g}",
        f"{1 - alpha / 2:g}]",
    ]
    numbers = np.column_stack([fit.params, fit.bse, fit.tvalues, fit.pvalues, fit.conf_int(alpha)])
    rows = []
    for name, (value, error, z, p, *ends) in zip(names, numbers, strict=True):
        tests = wording.fixed(z, 3), wording.fixed(p, 3)
        rows.append([name, *map(figure, (value, error)), *tests, *map(figure, ends)])
    return Block(header, rows)


def summarize(
    fit: "FitResults", yname: str | None, xname: list[str] | None, title: str | None, alpha: float
) -> Summary:
    """Build the summary."""
    model, study, columns = fit.model, fit.model._study, fit.exog.shape[1]
    if xname is not None and len(xname) != len(fit._names):
        raise DataError(f"xname must have a name for each of the {len(fit._names)} parameters.")
    left: list[Fact] = [
        ("Dep. Variable", yname or study.response),
        ("Model", type(model).__name__),
        ("Link Function", type(model.link).__name__),
        ("Background", model.background),
        ("Converged", fit.converged),
    ]
    blocks = [facts(left, [("No. Observations", fit.nobs), *fit._facts()])]
    notes = [wording.assumption(model.background)]
    if model.historical.any():
        k = fit._estimate.point[columns + model._layout.level[0]]
        worth = borrowed(model._sample, k, model.background == "exchangeable")
        left = [
            ("Historical studies", len(study.history[0])),
            ("Historical range", wording.rate_range(study.family, np.divide(*study.history))),
        ]
        right: list[Fact] = [(f"Borrowed {study.unit}", figure(worth, 3))]
        check, conflicts = check_history(model._sample, "ignore")
        if check is not None:
            right.append(("Control vs history, p", wording.probability(check.pvalue)))
        blocks.append(facts(left, right))
        notes += [note.text for note in conflicts]
    else:
        notes = []
    blocks.append(_coefficients(fit, xname or fit._names, alpha))
    notes += fit.notes
    if len(fit._names) > columns:
        if (fit._estimate.point[columns:] == 0).any():
            notes.append("A dispersion of zero has no standard error; the others hold it at zero.")
        else:
            notes.append("For the dispersion, prefer lr_test and conf_int(method='profile').")
    notes.append("These are two-sided Wald tests. For the calibrated test, call trend_test().")
    return Summary(title or f"{type(model).__name__} Results", blocks, notes)
