"""The full likelihood, with covariates, and its analytic derivatives.

Parameters are the coefficients of the design's columns, then one dispersion for each level.
"""

from typing import NamedTuple

import numpy as np

from htcontrol.families.links import Link
from htcontrol.numerics.arrays import Array
from htcontrol.study.layout import Layout


class Terms(NamedTuple):
    """A log-likelihood without constants. Its first two members have a row per independent unit."""

    value: Array  # (batch, units)
    gradient: Array  # (batch, units, parameters)
    hessian: Array  # (batch, parameters, parameters)


class _RandomStudies:
    """Studies with a random background, and the chain rule from their terms to the parameters."""

    def __init__(self, layout: Layout, link: Link, levels: int) -> None:
        self.layout, self.link = layout, link
        columns, within = layout.design.shape[1], np.flatnonzero(layout.within)
        self.between = (layout.design * ~layout.within)[layout.starts]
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
        effects = layout.effects(coefficients)
        terms = layout.family.study_terms(layout, self.link, events, mean, k, effects)
        value, gradient, hessian = terms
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
        eta = params @ self.design.T + self.layout.offset + self.layout.known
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
        self.blocks: list[tuple[Array | slice, _PlainCells | _RandomStudies]] = []
        if plain.all():
            self.blocks, self._order = (
                [(slice(None), _PlainCells(layout, link, levels))],
                np.arange(len(plain)),
            )
            return
        shifted = layout.by_study(layout.moved * 1.0)
        integrate = (shifted[layout.position] > 0) & (not layout.family.conjugate_effects)
        if plain.any():
            self.blocks.append((plain, _PlainCells(layout.cells(plain), link, levels)))
        order: list[int] = []
        for hard in (True, False):
            cells = ~plain & (integrate == hard)
            if cells.any():
                block = _RandomStudies(layout.cells(cells), link, levels)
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
        first, *others = self._parts(events, params)
        value, gradient, hessian = (
            first.value.sum(axis=1),
            first.gradient.sum(axis=1),
            first.hessian,
        )
        for part in others:
            value, gradient = value + part.value.sum(axis=1), gradient + part.gradient.sum(axis=1)
            hessian = hessian + part.hessian
        return value, gradient, hessian
