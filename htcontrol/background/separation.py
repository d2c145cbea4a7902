"""Find coefficients whose estimates are infinite."""

import numpy as np

from htcontrol.background.likelihood import Likelihood
from htcontrol.background.newton import dispersion_ceiling
from htcontrol.families.links import Link
from htcontrol.numerics.arrays import Array
from htcontrol.numerics.matrices import independent_columns
from htcontrol.study.layout import Layout


def _travel(link: Link) -> Array:
    return link.predictor(np.array([1e-15, 1 - 1e-15])) - link.predictor(np.array([1e-9, 1 - 1e-9]))


def edge_is_infinite(link: Link) -> Array:
    """Mark whether a rate of 0, and one of 1, needs an infinite predictor."""
    return np.abs(_travel(link)) > 0.01


def open_directions(layout: Layout, link: Link, events: Array) -> Array:
    """Mark, for each coefficient, whether it can run to (−inf, +inf) without losing likelihood.

    Such a direction moves only cells without events down, and only cells full of events up.
    """
    push = np.zeros(len(events))
    signs = np.sign(_travel(link)) * edge_is_infinite(link)
    push[events == 0] = signs[0]
    push[layout.family.full(events, layout.sizes)] = signs[1]
    columns = layout.design.shape[1]
    directions = np.zeros((columns, 2), bool)
    design = layout.design / np.abs(layout.design).max(axis=0)
    if independent_columns(design[push == 0]).all():
        return directions

    held, pushed = design[push == 0], (design * -push[:, None])[push != 0]
    if columns == 2 and len(design) < 500:  # in a plane, each edge is at right angles to some row
        edges = np.vstack([design[:, ::-1] * [1, -1], np.eye(2)])
        edges = np.vstack([edges, -edges])
        edges = edges[
            (np.abs(edges @ held.T) < 1e-12).all(axis=1) & (edges @ pushed.T < 1e-12).all(axis=1)
        ]
        return np.column_stack([(edges < -1e-7).any(axis=0), (edges > 1e-7).any(axis=0)])

    from scipy.optimize import linprog

    held, pushed = np.unique(held, axis=0), np.unique(pushed, axis=0)
    for column, side in np.ndindex(columns, 2):
        goal = np.eye(columns)[column] * (1 - 2 * side)
        best = linprog(goal, pushed, np.zeros(len(pushed)), held, np.zeros(len(held)), (-1, 1))
        directions[column, side] = best.success and best.fun < -1e-7
    return directions


def escapes(likelihood: Likelihood, events: Array, params: Array) -> Array:
    """Extend `open_directions` to the dispersions, which may have stopped at their ceiling."""
    layout = likelihood.layout
    unbounded = params[likelihood.columns :] > dispersion_ceiling(layout, events) / 100
    dispersions = np.column_stack([np.zeros_like(unbounded), unbounded])
    return np.vstack([open_directions(layout, likelihood.link, events), dispersions])
