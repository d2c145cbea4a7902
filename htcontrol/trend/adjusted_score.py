"""The trend score with covariates.

Each function returns a score, its variance with the null model known, and a term for estimating
that model. Without covariates they give the numbers of `trend_score`.
"""

from weakref import WeakKeyDictionary

import numpy as np

from htcontrol.background.adjusted_fit import AdjustedFit
from htcontrol.background.equations import Equations
from htcontrol.background.newton import dispersion_ceiling
from htcontrol.numerics.arrays import Array
from htcontrol.numerics.matrices import invert
from htcontrol.numerics.special import Triple

_MOMENT_SCORES: WeakKeyDictionary[AdjustedFit, Triple] = WeakKeyDictionary()


def moment_score(fit: AdjustedFit) -> Triple:
    """Use the first two moments; Prentice et al., (A1), and Leroux et al., (2.12)."""
    if fit not in _MOMENT_SCORES:
        tested, whole = fit.layout.tested, fit.model(fit.current, np.ones(fit.width, bool))
        score, own = Equations.of(whole).evaluate(fit.events[:, fit.current], fit.params)
        null = Equations.of(fit.null).evaluate(fit.events[:, fit.cells], fit.params[:, fit.places])
        estimation = _estimation(fit, invert(null[1]), own[:, tested, fit.columns])
        unit = fit.layout.family.retained(fit.k)  # to the units of the papers' T
        known = own[:, tested, tested]
        _MOMENT_SCORES[fit] = score[:, tested] * unit, known * unit**2, estimation * unit**2
    return _MOMENT_SCORES[fit]


def likelihood_score(fit: AdjustedFit, mean: bool, dispersion: bool) -> Triple:
    """Use the likelihood, allowing for estimates of the mean and of the dispersion, if asked."""
    tested, p = fit.layout.tested, fit.width
    whole = fit.model(fit.current, np.ones(p, bool))
    _, gradient, hessian = whole.total(fit.events[:, fit.current], fit.params)
    estimation = np.zeros(len(hessian))
    if mean:
        information = -fit.null.total(fit.events[:, fit.cells], fit.params[:, fit.places])[2]
        free, k = np.ones_like(fit.params, bool), fit.params[:, p:]
        free[:, p:] = (k > 0) & (k < dispersion_ceiling(fit.null.layout, fit.events) / 100)
        lever = hessian[:, tested].copy()
        lever[:, p:] *= dispersion
        covariance = invert(information, free[:, fit.places])
        estimation = _estimation(fit, covariance, lever[:, fit.places])
    return gradient[:, tested], -hessian[:, tested, tested], estimation


def _estimation(fit: AdjustedFit, covariance: Array, lever: Array) -> Array:
    """Estimates that use the current study absorb some of its variance. Others add theirs."""
    sign = -1 if fit.estimator.current else 1
    return sign * np.einsum("bi,bij,bj->b", lever, covariance, lever)
