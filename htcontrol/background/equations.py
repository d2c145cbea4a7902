"""Estimating equations with covariates; Prentice et al., (A1), Leroux et al., (2.12)."""

from typing import NamedTuple

import numpy as np

from htcontrol.background.likelihood import Likelihood
from htcontrol.background.newton import Optimum, dispersion_ceiling, dispersion_unit, plain_fit
from htcontrol.families.links import Link
from htcontrol.numerics.arrays import Array, divide
from htcontrol.numerics.matrices import invert
from htcontrol.study.layout import Layout

_NEARLY_ALL = 1 - 1e-6  # ρ stays this far below 1


class _Cells(NamedTuple):
    """Cells in standard units, where a study's covariance is c (I + k · loading · loading')."""

    mean: Array
    residual: Array
    gradient: Array  # (batch, cells, columns)
    loading: Array


class Equations:
    """The equations of a layout in which the cells of `plain` have no random background.

    With a `scale`, k is φ / scale, and the information is that of a scale of one.
    """

    def __init__(self, layout: Layout, link: Link, plain: Array, levels: int) -> None:
        self.layout, self.link, self.levels = layout, link, levels
        self.random = ~plain[layout.starts]
        self.level = layout.level[layout.starts]
        controls = (layout.study > 0) | layout.control
        self.witness = ~plain & layout.family.witness(True, controls)

    @classmethod
    def of(cls, model: Likelihood) -> "Equations":
        """Keep only the first two moments of a likelihood."""
        return cls(model.layout, model.link, model.plain, model.levels)

    def _cells(self, events: Array, coefficients: Array) -> _Cells:
        layout = self.layout
        mean, slope, _ = self.link.mean(
            coefficients @ layout.design.T + layout.offset + layout.known
        )
        deviation = np.sqrt(layout.sizes * layout.family.variance(mean))
        effects = layout.effects(coefficients)
        exposure = layout.family.exposed(layout.sizes, effects)
        gradient = (layout.sizes * slope / deviation)[..., None] * layout.design
        return _Cells(mean, (events - layout.sizes * mean) / deviation, gradient, np.sqrt(exposure))

    def evaluate(self, events: Array, params: Array) -> tuple[Array, Array]:
        """Return the quasi-score D'V⁻¹(x − μ) and the information D'V⁻¹D."""
        layout, p = self.layout, self.layout.design.shape[1]
        cells = self._cells(events, params[:, :p])
        k = params[:, p + self.level] * self.random
        precision = np.ones_like(k) / layout.family.retained(k)
        both = np.concatenate([cells.gradient, cells.residual[..., None]], axis=-1)
        # V⁻¹ leaves contrasts within a study whole, and shrinks only the study's total.
        exposure = layout.by_study(cells.loading**2)
        totals = layout.by_study(both * cells.loading[..., None], axis=1)
        contrasts = (
            both - (totals / exposure[..., None])[:, layout.position] * cells.loading[..., None]
        )
        weight = precision / (exposure * (1 + k * exposure))
        product = (contrasts * precision[:, layout.position, None]).swapaxes(1, 2) @ contrasts
        product += (totals * weight[..., None]).swapaxes(1, 2) @ totals
        return product[:, :p, p], product[:, :p, :p]

    def by_cell(self, events: Array, params: Array) -> Array:
        """Return each cell's share of the quasi-score."""
        layout, p = self.layout, self.layout.design.shape[1]
        cells, k = self._cells(events, params[:, :p]), params[:, p + self.level] * self.random
        totals = layout.by_study(cells.residual * cells.loading)
        shared = (k * totals / (1 + k * layout.by_study(cells.loading**2)))[:, layout.position]
        whitened = (cells.residual - cells.loading * shared) / layout.family.retained(
            k[:, layout.position]
        )
        return cells.gradient * whitened[..., None]

    def moments(self, events: Array, coefficients: Array, scale: Array) -> Array:
        """Return each level's moment estimate of dispersion (ρ or φ), held in bounds."""
        layout = self.layout
        cells = self._cells(events, coefficients)
        loading = cells.loading * self.witness
        sizes = layout.by_study(loading**2)
        pearson = divide(layout.by_study(loading * cells.residual) ** 2, sizes * scale[:, None])
        mean = divide(layout.by_study(loading**2 * cells.mean), sizes)
        terms, weights = layout.family.moment_terms(pearson, sizes, mean)
        member = np.eye(self.levels)[self.level]
        estimate = divide(terms @ member, weights @ member)
        estimate[estimate * sizes.max() < 1e-11] = 0.0
        top = min(_NEARLY_ALL * layout.family.ceiling, dispersion_ceiling(layout, events))
        return np.minimum(estimate, top)

    def solve(
        self,
        events: Array,
        scale: Array,
        steps: int = 500,
        along: tuple[Array, Array] | None = None,
    ) -> Optimum:
        """Alternate Fisher scoring with the moment estimate, from the fit without dispersion.

        `along` gives another start, and the basis of the directions in which it may move.
        """
        layout, family = self.layout, self.layout.family
        coefficients = plain_fit(layout, self.link, events).params if along is None else along[0]
        moment, last = np.zeros((2, len(events), self.levels))
        damping, unit = np.ones_like(moment), dispersion_unit(layout)
        pace = _Pace(*coefficients.shape)
        members, iteration = np.arange(len(events)), 0
        while members.size and iteration < steps:
            iteration += 1
            data, old = events[members], moment[members]
            gap = self.moments(data, coefficients[members], scale[members]) - old
            swinging = (gap * last[members] < 0) & (np.abs(gap) > 0.5 * np.abs(last[members]))
            damping[members] = np.minimum(damping[members] * np.where(swinging, 0.5, 1.1), 1)
            moment[members], last[members] = old + damping[members] * gap, gap
            params = np.hstack([coefficients[members], family.from_moment(moment[members])])
            score, information = self.evaluate(data, params)
            if along is None:
                inverse = invert(information)
            else:
                inverse = along[1] @ invert(along[1].T @ information @ along[1]) @ along[1].T
            move = (inverse @ score[..., None])[..., 0]
            step = move * pace.factor(members, move, score, iteration)[:, None]
            length = np.abs(step @ layout.design.T).max(axis=1, keepdims=True)
            coefficients[members] += step / np.maximum(length, 1)
            unsettled = (np.abs(gap) > 1e-9 * (old + unit)).any(axis=1)
            members = members[(pace.gains[members] > 1e-15) | unsettled]
        converged = ~np.isin(np.arange(len(events)), members)
        params = np.hstack([coefficients, family.from_moment(moment)])
        return Optimum(params, np.zeros(len(events)), converged, iteration)


class _Pace:
    """Where a study lies far from its mean, scoring swings or crawls. This sets its stride."""

    def __init__(self, batch: int, columns: int) -> None:
        self.moves = np.zeros((batch, columns))
        self.gains = np.zeros(batch)
        self.strides = np.ones(batch)

    def factor(self, members: Array, move: Array, score: Array, iteration: int) -> Array:
        """Halve a stride that overshot; now and then, jump ahead on one that fell short."""
        remaining = divide(np.einsum("ij,ij->i", self.moves[members], score), self.gains[members])
        self.moves[members], self.gains[members] = move, np.einsum("ij,ij->i", move, score)
        strides = np.minimum(self.strides[members] * np.where(remaining < -0.5, 0.5, 1.1), 1)
        self.strides[members] = strides
        if iteration < 15 or iteration % 5:
            return strides
        crawling = (remaining > 0) & (remaining < 1)
        return strides / np.where(crawling, np.maximum(1 - remaining, 1e-3), 1)  # Aitken's step
