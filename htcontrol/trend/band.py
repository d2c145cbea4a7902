"""A dose-response curve with its likelihood-ratio band, for a picture of a score test."""

import numpy as np
import pandas as pd

from htcontrol.background.likelihood import Likelihood
from htcontrol.background.newton import plain_fit
from htcontrol.background.separation import open_directions
from htcontrol.families.family import Family
from htcontrol.numerics.arrays import Array
from htcontrol.study.layout import Layout
from htcontrol.study.study import Study


def curve_frame(doses: Array, curve: Array | None) -> pd.DataFrame:
    """Label a rate and its band; None gives no rows."""
    values = np.zeros((0, 4)) if curve is None else np.column_stack([doses, *curve])
    return pd.DataFrame(values, columns=["dose", "rate", "lower", "upper"])


def fitted_curve(study: Study, worth: float, mean: float, drop: float) -> pd.DataFrame:
    """Fit the dose groups, with history as one more control group of size `worth`."""
    doses, events, sizes = study.dose_groups
    if worth > 0:
        worth = min(worth, 1e9)
        doses, events = np.append(doses, 0), np.append(events, worth * mean)
        sizes = np.append(sizes, worth)
    (grid, rows), tested = study.curve_design(), study.layout.tested
    scores = study.curve_design(doses)[1][:, tested]
    return curve_frame(grid, _band(study.family, scores, sizes, events, rows[:, tested], drop))


def _band(
    family: Family, doses: Array, sizes: Array, events: Array, grid: Array, drop: float
) -> Array | None:
    """Return the fitted rate, and its least and greatest value within `drop` of the maximum.

    A Wald band would be absurdly wide where events are few. There is no curve under separation.
    """
    unit, link = np.abs(doses).max(), family.link
    layout = Layout.of(family, doses / unit, sizes, np.zeros(0))
    if np.ptp(doses) == 0 or open_directions(layout, link, events).any():
        return None
    likelihood = Likelihood(layout, link, np.ones(len(sizes), bool), 0)
    best = plain_fit(layout, link, events[None]).params
    top, _, hessian = likelihood.total(events[None], best)
    angles = np.linspace(0, 2 * np.pi, 360, endpoint=False)
    values, vectors = np.linalg.eigh(-hessian[0])
    rays = np.column_stack([np.cos(angles), np.sin(angles)]) / np.sqrt(np.abs(values)) @ vectors.T
    low, high = np.zeros((len(rays), 1)), np.full((len(rays), 1), 100 * (1 + drop))
    for _ in range(30):
        middle = (low + high) / 2
        inside = likelihood.total(events[None], best + middle * rays)[0][:, None] > top - drop
        low, high = np.where(inside, middle, low), np.where(inside, high, middle)
    design = np.array([np.ones(len(grid)), grid / unit])
    contour = (best + low * rays) @ design
    return link.mean(np.array([best[0] @ design, contour.min(axis=0), contour.max(axis=0)]))[0]
