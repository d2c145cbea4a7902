"""The current study's own background, given its data and the fitted parameters."""

import numpy as np

from htcontrol.families.links import Link
from htcontrol.numerics.arrays import Array
from htcontrol.study.layout import Layout


def current_shift(layout: Layout, link: Link, events: Array, params: Array) -> tuple[float, float]:
    """Return how far this study's predictor lies from the mean one, and that shift's variance.

    These are the posterior's mode and curvature on the logit or the log scale. Without a trend,
    the mode is the papers' p-tilde.
    """
    from scipy.optimize import brentq

    columns, current = layout.design.shape[1], slice(layout.groups)
    coefficients, k = params[:columns], params[columns + layout.level[0]]
    if k <= 0:
        return 0.0, 0.0
    natural = layout.family.link
    centre = (layout.design[0] * ~layout.within) @ coefficients
    effects = layout.effects(coefficients)[current]
    mean = link.mean(np.array([centre]))[0]

    def terms(place: float) -> tuple[float, float, float, float]:
        point = np.array([place])
        eta, stretch = link.from_logit(point)
        _, first, second = link.loglik(eta + effects, events[current], layout.sizes[current])
        rate, unit, _ = natural.mean(point)
        slope = (mean - rate) / k + (first * stretch).sum()
        curve = unit / k + (np.abs(second) * stretch**2).sum()
        return slope[0], curve[0], eta[0], float(np.ravel(stretch)[0])

    mode = brentq(lambda place: terms(place)[0], -138, 138, xtol=1e-13)
    _, curve, eta, stretch = terms(mode)
    return eta - centre, stretch**2 / curve
