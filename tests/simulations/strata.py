"""The size and the single answers of the two-part p-value with sex in the formula, or a scale."""

from itertools import product

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy import special

from htcontrol.background.fits import Fits
from htcontrol.study.reader import Reader
from htcontrol.study.reading import read_study
from htcontrol.trend.two_part import Evidence
from tests.simulations.designs import ames
from tests.verdicts import check, show, size_bar

STUDIES, ORDERED, ADDED, LEVELS = 10_000, 200, 6, np.array([0.05, 0.025, 0.005])
DOSES = [0, 1, 2, 4]
SETTINGS = {  # the females' mean, the dispersion, and the males' odds over theirs
    "mean .005": (0.005, 0.002, 3),
    "mean .02": (0.02, 0.0098, 2),
    "mean .15": (0.15, 0.025, 0.4),
}


def _pvalue(layout, rows):
    return Evidence.of(Fits(layout, rows)).parts().pvalue("increasing")


def _order(pvalue, events, top, flat):
    """Say whether added events ever raised a small p, and whether `flat` is significant."""
    steps = []
    for _ in range(ADDED + 1):
        steps.append(pvalue(events))
        events[top] += 1
    steps = np.ravel(steps)
    return ((steps[:-1] < 0.2) & (steps[1:] > steps[:-1] * (1 + 1e-9))).any(), pvalue(flat)[
        0
    ] <= 0.05


def by_sex(name, groups):
    (mean, gamma, ratio), rng = SETTINGS[name], np.random.default_rng(groups)
    cells = [(0, dose) for dose in DOSES] + [(study + 1, 0) for study in range(groups)]
    data = pd.DataFrame(
        [(*cell, sex) for cell in cells for sex in "FM"], columns=["study", "dose", "sex"]
    )
    study = read_study(Reader("x ~ dose + sex | study", data.assign(x=1), trials=25))
    shift, now = np.log(ratio) * data["sex"].eq("M").to_numpy(), data["study"].eq(0).to_numpy()

    def draw():
        background = np.maximum(rng.beta(mean / gamma, (1 - mean) / gamma, groups + 1), 1e-12)
        return rng.binomial(25, special.expit(special.logit(background)[data["study"]] + shift))

    def pvalue(events):
        return (
            _pvalue(study.layout, np.bincount(study.cell, events)[None])
            if events.any()
            else np.ones(1)
        )

    null, order = np.array([pvalue(draw()) for _ in range(STUDIES)]), []
    for _ in range(ORDERED):
        events = np.minimum(draw(), 25 - ADDED)
        flat = np.where(now, np.resize(rng.integers(1, 13, 2), len(now)), events)
        order.append(_order(pvalue, events, 6 + rng.integers(2), flat))
    return [*(null <= LEVELS).mean(axis=0), *np.mean(order, axis=0)]


def with_scale(groups):
    """Its sizes are among those of `size`. The events join the plate that has the fewest."""
    model, rng, order = ames(6, groups, scale=2)._truth(0), np.random.default_rng(groups), []
    layout = model.layout
    for plates in model.draw(rng, ORDERED):
        flat = np.append(np.tile(plates[:3] + rng.integers(1, 30), 4), plates[12:])
        order.append(
            _order(
                lambda own: _pvalue(layout, own[None] * 1.0),
                plates,
                9 + plates[9:12].argmin(),
                flat,
            )
        )
    return [np.nan] * 3 + [*np.mean(order, axis=0)]


def run(jobs):
    cells = list(product(SETTINGS, (3, 20)))
    rows = Parallel(jobs)(
        [*(delayed(by_sex)(*cell) for cell in cells), *map(delayed(with_scale), (5, 20))]
    )
    index = pd.MultiIndex.from_tuples(
        [*cells, ("scale", 5), ("scale", 20)], names=["setting", "groups"]
    )
    frame = pd.DataFrame(rows, index, [*LEVELS, "p rose", "flat and significant"])
    show(f"{STUDIES:,} studies a size, and {ORDERED} a check of order", frame, 4)
    for level in LEVELS:
        check(
            f"sizes at {level} reach {frame[level].max():.4f}",
            frame[level].max() <= size_bar(level, STUDIES),
        )
    check("a flat response is never significant", not frame["flat and significant"].any())
