"""Each study's log-likelihood and its derivatives, where no integral is needed."""

import numpy as np

from htcontrol.families.cells import Cells, Local
from htcontrol.families.mixtures import Slopes, beta_slopes, exposure_slopes, rising_slopes
from htcontrol.numerics.arrays import Array
from htcontrol.numerics.special import log1p_ratio, log_rising


def _local(value: Array, d: Slopes, width: int) -> Local:
    gradient, hessian = np.zeros((*value.shape, width)), np.zeros((*value.shape, width, width))
    gradient[..., 0], gradient[..., 1] = d.m, d.k
    hessian[..., 0, 0], hessian[..., 1, 1] = d.mm, d.kk
    hessian[..., 0, 1] = hessian[..., 1, 0] = d.mk
    return Local(value, gradient, hessian)


def beta_binomial_studies(cells: Cells, events: Array, mean: Array, k: Array) -> Local:
    """Studies whose cells all have the background's own rate; Prentice et al., Appendix 1."""
    events, sizes, rest = cells.by_study(events), cells.by_study(cells.sizes), 1 - mean
    others = sizes - events
    value, first, second = log_rising(
        np.array([events, others, events + others]), np.array([k / mean, k / rest, k])
    )
    d = beta_slopes(
        rising_slopes(events, (first[0], second[0]), mean, k),
        rising_slopes(others, (first[1], second[1]), rest, k),
        (first[2], second[2]),
    )
    total = events * np.log(mean) + others * np.log1p(-mean) + value[0] + value[1] - value[2]
    return _local(total, d, 2 + cells.within.sum())


def negative_binomial_studies(
    cells: Cells, events: Array, mean: Array, k: Array, effects: Array
) -> Local:
    """Poisson cells that share a gamma background; Leroux et al., equation (2.2).

    The effects only change the exposure.
    """
    covariates = cells.design[:, cells.within]
    exposed = cells.sizes * np.exp(np.minimum(effects, 100))
    total, exposure = cells.by_study(events), cells.by_study(exposed)
    rising, first, second = log_rising(total, k / mean)
    own = rising_slopes(total, (first, second), mean, k)
    m, slope, mk, kk = exposure_slopes(total, exposure, 1.0, mean, k)
    value = total * np.log(mean) + rising + cells.by_study(events * effects)
    value -= (total * k + mean) * exposure * log1p_ratio(exposure * k)[0]
    d = Slopes(own.m + m, own.k + slope, own.mm, own.mk + mk, own.kk + kk)
    local = _local(value, d, 2 + covariates.shape[1])
    if covariates.shape[1]:
        shrink = (1 / (1 + exposure * k))[..., None]
        rate = (mean + total * k)[..., None] * shrink
        weighted = exposed[..., None] * covariates
        growth = cells.by_study(weighted, axis=1)
        bend = cells.by_study(weighted[..., None] * covariates[:, None], axis=1)
        observed = cells.by_study(events[..., None] * covariates, axis=1)
        local.gradient[..., 2:] = observed - rate * growth
        pull = growth * shrink
        local.hessian[..., 0, 2:] = local.hessian[..., 2:, 0] = -pull
        cross = -pull * shrink * (total - exposure * mean)[..., None]
        local.hessian[..., 1, 2:] = local.hessian[..., 2:, 1] = cross
        outer = (pull * k[..., None])[..., None] * growth[:, :, None]
        local.hessian[..., 2:, 2:] = rate[..., None] * (outer - bend)
    return local
