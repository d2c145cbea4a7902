"""Find coefficients whose estimates are infinite."""

import numpy as np

from htcontrol.kernels.arrays import Array
from htcontrol.kernels.families import BINOMIAL
from htcontrol.kernels.layout import Layout, independent_columns
from htcontrol.kernels.likelihood import Likelihood
from htcontrol.kernels.links import Link
from htcontrol.kernels.optimize import dispersion_ceiling


def open_directions(layout: Layout, link: Link, events: Array) -> Array:
    """Mark, for each coefficient, whether it can run to (−inf, +inf) without losing likelihood.

    Such a direction moves only cells without events down, and only cells full of events up.
    """
    push = np.zeros(len(events))
    edges = [(events == 0, 1e-15, 1e-9)]
    if layout.family is BINOMIAL:
        edges.append((events == layout.sizes, 1 - 1e-15, 1 - 1e-9))
    for cells, nearest, near in edges:
        travel = link.predictor(np.array([nearest])) - link.predictor(np.array([near]))
        if abs(travel[0]) > 0.01:  # otherwise the link reaches this edge at a finite predictor
            push[cells] = np.sign(travel[0])
    columns = layout.design.shape[1]
    directions = np.zeros((columns, 2), bool)
    design = layout.design / np.abs(layout.design).max(axis=0)
    if independent_columns(design[push == 0]).all():
        return directions

    from scipy.optimize import linprog

    held = np.unique(design[push == 0], axis=0)
    pushed = np.unique((design * -push[:, None])[push != 0], axis=0)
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
