"""The likelihood of binomial cells that share one beta-distributed background.

The integral is taken over the background's logit, where the density is bounded and smooth
even if it is unbounded at zero on its own scale. A sinh substitution about the peak shortens
the exponential tails, and the trapezoidal rule then converges geometrically.
"""

import numpy as np
from scipy import special

from htcontrol.families.cells import Cells, Local
from htcontrol.families.links import Link
from htcontrol.families.mixtures import beta_slopes, rising_slopes
from htcontrol.numerics.arrays import Array, divide
from htcontrol.numerics.special import Triple, stirling

_STEP, _HALVINGS = 0.1, 4
# Halving the step squares the rule's error, so this much agreement leaves about 1e-11.
_AGREEMENT = 3e-6


def shared_beta(
    cells: Cells, link: Link, events: Array, mean: Array, k: Array, effects: Array
) -> Local:
    """Integrate over each study's background; `effects` is each cell's shift of the predictor."""
    logit = special.logit(mean)
    eta, stretch = link.from_logit(logit[:, cells.position])
    plain = link.loglik(eta + effects, events, cells.sizes)
    # Derivatives in k cancel as k goes to zero. Below a floor they follow from Taylor's series.
    pull = np.abs(cells.by_study(plain[1] * stretch)) / (mean * (1 - mean))
    at = np.maximum(k, 1e-4 / (cells.by_study(cells.sizes) + pull))
    value, gradient, hessian = _integrate(cells, link, events, mean, at, effects)
    gap = k - at
    if gap.any():
        value = value + gap * (gradient[..., 1] + 0.5 * gap * hessian[..., 1, 1])
        gradient = gradient + gap[..., None] * hessian[..., 1]
    local = Local(value, gradient, hessian)
    if not k.all():
        _set_boundary(local, cells, link, plain, mean, k == 0)
    return local


def _set_boundary(
    local: Local, cells: Cells, link: Link, plain: Triple, mean: Array, where: Array
) -> None:
    """At zero dispersion the cells are binomial: write in all that is known exactly."""
    _, slope, curve = link.mean(link.predictor(mean))
    levers = np.column_stack([np.ones(len(cells.sizes)), cells.design[:, cells.within]])
    gradient = cells.by_study(plain[1][..., None] * levers, axis=1)
    outer = levers[:, :, None] * levers[:, None]
    hessian = cells.by_study(plain[2][..., None, None] * outer, axis=1)
    stretch = divide(1.0, slope)
    gradient[..., 0] *= stretch
    hessian[..., 0, 0] -= gradient[..., 0] * curve
    hessian[..., 0, :] *= stretch[..., None]
    hessian[..., :, 0] *= stretch[..., None]
    in_k = 0.5 * mean * (1 - mean) * (hessian[..., 0, 0] + gradient[..., 0] ** 2)
    others = np.delete(np.arange(local.gradient.shape[-1]), 1)
    block = local.hessian[where]
    block[:, others[:, None], others] = hessian[where]
    local.value[where] = cells.by_study(plain[0])[where]
    local.gradient[where] = np.insert(gradient[where], 1, in_k[where], axis=1)
    local.hessian[where] = block


def _peak(
    cells: Cells, link: Link, events: Array, mean: Array, k: Array, effects: Array
) -> tuple[Array, Array]:
    """Locate the integrand, as a distance from the prior's logit, and return its width.

    One event and one non-event are added. Without events the true peak lies far out on a
    plateau, while the nodes are needed at the plateau's edge.
    """
    logit = special.logit(mean)
    shift, low, high = np.zeros_like(mean), np.full_like(mean, -300), np.full_like(mean, 300)
    for _ in range(200):
        rate = special.expit(logit + shift)
        eta, stretch = link.from_logit((logit + shift)[:, cells.position])
        _, first, second = link.loglik(eta + effects, events, cells.sizes)
        slope = (mean - rate) / k + 1 - 2 * rate + cells.by_study(first * stretch)
        curve = (1 / k + 2) * rate * (1 - rate) + cells.by_study(np.abs(second) * stretch**2)
        curve = np.maximum(curve, 0.25)
        if (slope * slope < 0.01 * curve).all():
            break
        low, high = np.where(slope > 0, shift, low), np.where(slope > 0, high, shift)
        shift = shift + np.minimum(np.maximum(slope / curve, -3), 3)
        shift = np.where((shift >= low) & (shift <= high), shift, (low + high) / 2)
    return shift, 1 / np.sqrt(curve)


def _divergence(mean: Array, shift: Array) -> Array:
    """Return the Kullback-Leibler divergence of the shifted rate from the mean."""
    side = np.where(shift > 0, 1 - mean, mean)
    distance = np.abs(shift)
    fall = side * np.expm1(-distance)
    far = np.log(np.where(shift > 0, mean, 1 - mean) + side * np.exp(-distance))
    return np.where(fall > -0.5, np.log1p(np.maximum(fall, -0.5)), far) + side * distance


def _integrate(
    cells: Cells, link: Link, events: Array, mean: Array, k: Array, effects: Array
) -> Local:
    rest, precision = 1 - mean, 1 / k
    centre, width = _peak(cells, link, events, mean, k, effects)
    decay = np.minimum(mean, rest) * precision
    reach = np.arcsinh(max(40, min(1e30, (40 / (decay * width)).max())))

    # The beta density's constant, by Stirling's formula: log-gammas would cancel at small k.
    up, down, both = stirling(k / mean), stirling(k / rest), stirling(k)
    constant = 0.5 * np.log(mean * rest * precision / (2 * np.pi)) - up[0] - down[0] + both[0]
    minus = beta_slopes(
        rising_slopes(-0.5, up[1:], mean, k),
        rising_slopes(-0.5, down[1:], rest, k),
        (both[1] - 0.5 * precision, both[2] + 0.5 * precision**2),
    )

    for halving in range(_HALVINGS + 1):
        step = _STEP / 2**halving
        half = int(reach / step) + 1
        grid = step * np.arange(-half, half + 1)
        shift = centre[..., None] + width[..., None] * np.sinh(grid)
        logit = (special.logit(mean)[..., None] + shift)[:, cells.position]
        eta = link.from_logit(logit)[0] + effects[..., None]
        cell, first, second = link.loglik(eta, events[..., None], cells.sizes[:, None])
        penalty = _divergence(mean[..., None], shift) * precision[..., None]
        logs = cells.by_study(cell, axis=1) - penalty + np.log(np.cosh(grid))
        top = logs.max(axis=-1)
        weights = np.exp(logs - top[..., None])
        total = weights.sum(axis=-1)
        if np.abs(2 * weights[..., ::2].sum(axis=-1) / total - 1).max() < _AGREEMENT:
            break
    weights /= total[..., None]

    covariates = cells.design[:, cells.within]
    scores = np.empty((*mean.shape, 2 + covariates.shape[1], len(grid)))
    scores[:, :, 0], scores[:, :, 1] = shift * precision[..., None], penalty * precision[..., None]
    scores[:, :, 2:] = cells.by_study(first[:, :, None] * covariates[:, :, None], axis=1)
    gradient = (scores @ weights[..., None])[..., 0]
    scores -= gradient[..., None]
    hessian = (scores * weights[:, :, None]) @ scores.swapaxes(-1, -2)
    cross = -gradient[..., 0] * precision - minus.mk
    hessian[..., 0, 0] -= precision / (mean * rest) + minus.mm
    hessian[..., 0, 1] += cross
    hessian[..., 1, 0] += cross
    hessian[..., 1, 1] -= 2 * gradient[..., 1] * precision + minus.kk
    bend = (second * weights[:, cells.position]).sum(axis=-1)[..., None, None]
    outer = covariates[:, :, None] * covariates[:, None]
    hessian[..., 2:, 2:] += cells.by_study(bend * outer, axis=1)
    gradient[..., 0] -= minus.m
    gradient[..., 1] -= minus.k
    return Local(constant + top + np.log(total * step * width), gradient, hessian)
