"""Does the concurrent control agree with history, and what is history worth?"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from htcontrol.background.adjusted_fit import null_columns
from htcontrol.background.estimators import EE_HISTORY, ML_HISTORY
from htcontrol.background.fits import Fits
from htcontrol.background.simple_fit import SimpleFit
from htcontrol.display import wording
from htcontrol.errors import HistoryConflictWarning, Note
from htcontrol.families.family import Family
from htcontrol.numerics.arrays import divide
from htcontrol.study.layout import Layout

CONFLICT_LEVEL = 0.10


class Agreement(NamedTuple):
    """The concurrent control beside what history predicts for it."""

    observed: float
    size: float
    expected: float
    z: float
    pvalue: float

    @property
    def conflicts(self) -> bool:
        """Whether the two disagree enough to distrust borrowing."""
        return self.pvalue < CONFLICT_LEVEL

    def describe(self, family: Family) -> str:
        """Say how they disagree."""
        seen, expected = (family.format_rate(x / self.size) for x in (self.observed, self.expected))
        side = "below" if self.observed < self.expected else "above"
        return (
            f"The concurrent control ({seen}) lies {side} what history predicts ({expected}; "
            f"compatibility p = {wording.probability(self.pvalue)})"
        )


def control_fits(fits: Fits) -> Fits | None:
    """Keep the controls alone, and test a term for the concurrent one; None if none can be."""
    if not (fits.layout.control.any() and fits.layout.study.any()):
        return None
    cells = fits.layout.control | (fits.layout.study > 0)
    layout = fits.layout.cells(cells)
    design = layout.design.copy()
    design[:, layout.tested] = layout.control
    layout = replace(layout, design=design)
    if not layout.simple:
        columns = null_columns(layout, layout.study >= 0)
        if columns.sum() > null_columns(layout, layout.study > 0).sum():
            return None
        columns[layout.tested] = True
        layout = layout.columns(columns)
    return Fits(layout, fits.events[:, cells], fits.scale)


def predictive_checks(fits: Fits) -> list[Agreement | None]:
    """Double the control's tail probability under the distribution fitted to history.

    With covariates, the batch is of one.
    """
    if (controls := control_fits(fits)) is None:
        return [None] * len(fits.events)
    family, own = fits.layout.family, controls.layout.control
    sizes, observed = controls.layout.sizes[own], controls.events[:, own].sum(axis=1)
    size, estimator = float(sizes.sum()), EE_HISTORY if fits.layout.plates else ML_HISTORY
    if controls.layout.simple:
        fit = controls.once(SimpleFit, estimator)
        mean, k = fit.mean, fit.k * fits.scale
    else:
        model = controls.null_model(estimator)
        assert model.effects is not None
        mean = np.array(
            [family.raised(model.means[:1], model.effects[: len(sizes)]) @ sizes / size]
        )
        k = family.exposed(model.k[:1], np.log(mean / model.means[:1]))
    k = k + np.maximum(fits.scale - 1, 0) / size
    variance = size * family.variance(mean) * family.inflation(size, k)
    below, at, above = family.predictive(observed, size, mean, k)
    pvalues = np.where(variance > 0, np.minimum(1.0, 2 * (np.minimum(below, above) + at)), 1.0)
    z = divide(observed - size * mean, np.sqrt(variance))
    rows = np.array([observed, size * mean, z, pvalues]).T.tolist()
    return [Agreement(seen, size, *rest) for seen, *rest in rows]


def predictive_check(fits: Fits) -> Agreement | None:
    """Return the check of a batch of one."""
    return predictive_checks(fits)[0]


def conflict_notes(family: Family, check: Agreement | None, on_conflict: str) -> list[Note]:
    """Return a note if the concurrent control conflicts with history."""
    if check is None or not check.conflicts:
        return []
    text = check.describe(family)
    if on_conflict == "drop":
        text += ". History was dropped, as on_conflict='drop' asks: this is Cochran-Armitage."
        return [Note(text)]
    text += ". Borrowing may mislead: prefer the test without history (on_conflict='drop')."
    return [Note(text, HistoryConflictWarning if on_conflict == "warn" else None)]


def borrowed(layout: Layout, k: float, exchangeable: bool) -> float:
    """Return what history is worth, in control animals or plates: W, or 1 / (ρ + 1/W)."""
    weights = layout.past(layout.sizes)
    weights = weights / layout.family.inflation(weights, k)
    worth = weights.sum()
    between = layout.design[layout.starts][:, ~layout.within]
    if between.shape[1] > 1:
        # History's information on the mean at the current study's covariates.
        between = between / np.abs(between).max(axis=0)
        roots = np.sqrt(weights / worth)
        system = (between[1:] * roots[:, None]).T
        shares = np.linalg.lstsq(system, between[0], rcond=1e-11)[0]
        reachable = np.allclose(system @ shares, between[0], atol=1e-7)
        worth = worth / (shares @ shares) if reachable else 0.0
    moment = k * layout.family.retained(k) if exchangeable else 0.0
    return float(worth / (1 + moment * worth))
