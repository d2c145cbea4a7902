"""The true size of the default test, one-sided, in the papers' settings and in harsher ones."""

import numpy as np
import pandas as pd

from tests.simulations.designs import harsh_cells, level_cells
from tests.verdicts import check, show, size_bar

STUDIES, LEVELS = 20_000, np.array([0.05, 0.025, 0.005])


def measure(title, cells, jobs):
    rows = {}
    for seed, (label, design) in enumerate(cells):
        options = {"alpha": LEVELS, "n_simulations": STUDIES, "rng": seed, "n_jobs": jobs}
        rows[label] = design.power(0, "exchangeable", **options)["power"].to_numpy()
    frame = pd.DataFrame(rows, index=LEVELS).T.rename_axis(["setting", "historical groups"])
    show(f"{title}: rejections of a true null, {STUDIES:,} studies a cell", frame, 4)
    for level in LEVELS:
        sizes, bar = frame[level], size_bar(level, STUDIES)
        check(
            f"sizes at {level} are {sizes.min():.4f} to {sizes.max():.4f}; "
            f"{(sizes > 1.2 * level).sum()} exceed 1.2 times it, {(sizes > bar).sum()} by two "
            "standard errors",
            sizes.max() <= bar,
        )
    return frame


def run(jobs):
    measure("Harsher settings", harsh_cells(), jobs)
    frame = measure("The papers' settings", level_cells(), jobs)
    moderate = frame.filter(like="moderate", axis=0)[0.05].min()
    check(f"the lowest moderate-tumor size at .05, {moderate:.4f}, is above .04", moderate > 0.04)
