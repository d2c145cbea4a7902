"""The full likelihood, with covariates, and its analytic derivatives.

Parameters are the coefficients of the design's columns, then one dispersion for each level.
"""

from typing import NamedTuple

import numpy as np

from htcontrol.families.family import BINOMIAL
from htcontrol.families.links import Link
from htcontrol.families.mixtures import Slopes, beta_slopes, exposure_slopes, rising_slopes
from htcontrol.families.quadrature import Local, shared_beta
from htcontrol.numerics.arrays import Array
from htcontrol.numerics.special import log1p_ratio, log_rising
from htcontrol.study.layout import Layout


class Terms(NamedTuple):
    """A log-likelihood without constants. Its first two members have a row per independent unit."""

    value: Array  # (batch, units)
    gradient: Array  # (batch, units, parameters)
    hessian: Array  # (batch, parameters, parameters)


def _local(value: Array, d: Slopes, width: int) -> Local:
    gradient, hessian = np.zeros((*value.shape, width)), np.zeros((*value.shape, width, width))
    gradient[..., 0], gradient[..., 1] = d.m, d.k
    hessian[..., 0, 0], hessian[..., 1, 1] = d.mm, d.kk
    hessian[..., 0, 1] = hessian[..., 1, 0] = d.mk
    return Local(value, gradient, hessian)


def _beta_binomial(layout: Layout, events: Array, mean: Array, k: Array) -> Local:
    """Studies whose cells all have the background's own rate."""
    events, sizes, rest = layout.by_study(events), layout.by_study(layout.sizes), 1 - mean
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
    return _local(total, d, 2 + layout.within.sum())


def _shared_gamma(layout: Layout, events: Array, mean: Array, k: Array, effects: Array) -> Local:
    """Poisson cells that share a gamma background; the effects only change the exposure."""
    covariates = layout.design[:, layout.within]
    cells = layout.sizes * np.exp(np.minimum(effects, 100))
    total, exposure = layout.by_study(events), layout.by_study(cells)
    rising, first, second = log_rising(total, k / mean)
    own = rising_slopes(total, (first, second), mean, k)
    m, slope, mk, kk = exposure_slopes(total, exposure, 1.0, mean, k)
    value = total * np.log(mean) + rising + layout.by_study(events * effects)
    value -= (total * k + mean) * exposure * log1p_ratio(exposure * k)[0]
    d = Slopes(own.m + m, own.k + slope, own.mm, own.mk + mk, own.kk + kk)
    local = _local(value, d, 2 + covariates.shape[1])
    if covariates.shape[1]:
        shrink = (1 / (1 + exposure * k))[..., None]
        rate = (mean + total * k)[..., None] * shrink
        weighted = cells[..., None] * covariates
        growth = layout.by_study(weighted, axis=1)
        bend = layout.by_study(weighted[..., None] * covariates[:, None], axis=1)
        observed = layout.by_study(events[..., None] * covariates, axis=1)
        local.gradient[..., 2:] = observed - rate * growth
        pull = growth * shrink
        local.hessian[..., 0, 2:] = local.hessian[..., 2:, 0] = -pull
        cross = -pull * shrink * (total - exposure * mean)[..., None]
        local.hessian[..., 1, 2:] = local.hessian[..., 2:, 1] = cross
        outer = (pull * k[..., None])[..., None] * growth[:, :, None]
        local.hessian[..., 2:, 2:] = rate[..., None] * (outer - bend)
    return local


class _RandomStudies:
    """Studies with a random background, and the chain rule from their terms to the parameters."""

    def __init__(self, layout: Layout, link: Link, levels: int, integrate: bool) -> None:
        self.layout, self.link, self.integrate = layout, link, integrate
        columns, within = layout.design.shape[1], np.flatnonzero(layout.within)
        self.between = (layout.design * ~layout.within)[layout.starts]
        self.inside = layout.design * layout.within
        self.dispersion = columns + layout.level[layout.starts]
        studies = np.arange(len(layout.starts))
        self.jacobian = np.zeros((len(studies), 2 + len(within), columns + levels))
        self.jacobian[:, 0, :columns] = self.between
        self.jacobian[studies, 1, self.dispersion] = 1
        self.jacobian[:, 2 + np.arange(len(within)), within] = 1

    def terms(self, events: Array, params: Array) -> Terms:
        layout = self.layout
        coefficients, k = params[:, : self.between.shape[1]], params[:, self.dispersion]
        eta = coefficients @ self.between.T + layout.offset[layout.starts]
        mean, slope, curve = self.link.mean(eta)
        effects = coefficients @ self.inside.T
        if layout.family is not BINOMIAL:
            value, gradient, hessian = _shared_gamma(layout, events, mean, k, effects)
        elif self.integrate:
            value, gradient, hessian = shared_beta(layout, self.link, events, mean, k, effects)
        else:
            value, gradient, hessian = _beta_binomial(layout, events, mean, k)
        hessian[..., 0, :] *= slope[..., None]
        hessian[..., :, 0] *= slope[..., None]
        hessian[..., 0, 0] += gradient[..., 0] * curve
        gradient[..., 0] *= slope
        width = self.jacobian.shape[2]
        half = (hessian @ self.jacobian).reshape(len(params), -1, width)
        total = self.jacobian.reshape(-1, width).T @ half
        return Terms(value, (gradient[:, :, None] @ self.jacobian)[:, :, 0], total)


class _PlainCells:
    """Binomial or Poisson cells without a random background."""

    def __init__(self, layout: Layout, link: Link, levels: int) -> None:
        self.layout, self.link = layout, link
        self.design = np.hstack([layout.design, np.zeros((len(layout.sizes), levels))])

    def terms(self, events: Array, params: Array) -> Terms:
        eta = params @ self.design.T + self.layout.offset
        value, slope, curve = self.link.loglik(eta, events, self.layout.sizes)
        hessian = (self.design.T * curve[:, None]) @ self.design
        return Terms(value, slope[..., None] * self.design, hessian)


class Likelihood:
    """The likelihood of a layout in which the cells of `plain` have no random background.

    Its independent units are the plain cells, then the other studies in their order.
    """

    def __init__(self, layout: Layout, link: Link, plain: Array, levels: int) -> None:
        self.layout, self.link, self.plain, self.levels = layout, link, plain, levels
        self.columns = layout.design.shape[1]
        shifted = layout.by_study(np.abs(layout.design) @ layout.within)
        integrate = (shifted[layout.position] > 0) & (layout.family is BINOMIAL)
        self.blocks: list[tuple[Array, _PlainCells | _RandomStudies]] = []
        if plain.any():
            self.blocks.append((plain, _PlainCells(layout.cells(plain), link, levels)))
        order: list[int] = []
        for hard in (True, False):
            cells = ~plain & (integrate == hard)
            if cells.any():
                block = _RandomStudies(layout.cells(cells), link, levels, hard)
                self.blocks.append((cells, block))
                order.extend(block.layout.study[block.layout.starts])
        self._order = np.concatenate([np.arange(plain.sum()), plain.sum() + np.argsort(order)])

    def _parts(self, events: Array, params: Array) -> list[Terms]:
        return [block.terms(events[:, cells], params) for cells, block in self.blocks]

    def by_unit(self, events: Array, params: Array) -> tuple[Array, Array]:
        """Return each independent unit's log-likelihood and score."""
        values, gradients, _ = zip(*self._parts(events, params), strict=True)
        return np.hstack(values)[:, self._order], np.hstack(gradients)[:, self._order]

    def total(self, events: Array, params: Array) -> tuple[Array, Array, Array]:
        """Return the log-likelihood, its gradient and its Hessian."""
        values, gradients, hessians = zip(*self._parts(events, params), strict=True)
        hessian = np.add.reduce(hessians)
        return np.hstack(values).sum(axis=1), np.hstack(gradients).sum(axis=1), hessian
