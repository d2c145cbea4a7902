"""Resample whole studies for a fitted model."""

from dataclasses import replace

import numpy as np

from htcontrol.background.draws import draw_backgrounds
from htcontrol.background.likelihood import Likelihood
from htcontrol.numerics.arrays import Array
from htcontrol.study.layout import Layout


def resample_studies(
    likelihood: Likelihood, events: Array, params: Array, rng: np.random.Generator
) -> tuple[Layout, Array]:
    """Pick historical studies with replacement, and draw the current one from the fit.

    There is only one current study, so picking studies alone would leave the slope's main source
    of error out.
    """
    layout, link, p = likelihood.layout, likelihood.link, likelihood.columns
    own = layout.design[: layout.groups]
    mean = link.mean(np.array([(own[0] * ~layout.within) @ params[:p]]))[0]
    k = params[[p + layout.level[0]]] * ~likelihood.plain[0]
    background = draw_backgrounds(layout.family, rng, mean, k, 1)[0]
    background = np.clip(background, 1e-60, layout.family.ceiling - 1e-15)
    rates = link.mean(link.predictor(background) + layout.effects(params[:p])[: layout.groups])[0]
    drawn = layout.family.draw_events(rng, layout.sizes[: layout.groups], rates)

    studies = len(layout.starts)
    picked = np.append(0, rng.integers(1, max(studies, 2), studies - 1))
    lengths = np.diff(layout.starts, append=len(events))[picked]
    cells = np.repeat(layout.starts[picked] - lengths.cumsum() + lengths, lengths)
    cells += np.arange(len(cells))
    chosen = replace(layout.cells(cells), study=np.repeat(np.arange(studies), lengths))
    return chosen, np.concatenate([drawn, events[cells[layout.groups :]]])
