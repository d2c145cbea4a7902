"""The true size of the default test, one-sided, beside that of its asymptotic p-value."""

import numpy as np
import pandas as pd

from tests.simulations.designs import level_cells
from tests.verdicts import check, show, size_bar

STUDIES, LEVELS = 10_000, np.array([0.05, 0.025, 0.005])


def run(jobs):
    rows = {}
    for seed, (label, design) in enumerate(level_cells()):
        options = {"alpha": LEVELS, "n_simulations": STUDIES, "rng": seed, "n_jobs": jobs}
        found = [design.power(0, "exchangeable", calibrate=c, **options) for c in (True, False)]
        rows[label] = pd.concat(found)["power"].to_numpy()
    columns = [f"{kind} {level}" for kind in ("default", "asymptotic") for level in LEVELS]
    frame = pd.DataFrame(rows, index=columns).T.rename_axis(["setting", "historical groups"])
    show(f"Rejections of a true null, {STUDIES:,} studies a cell", frame, 4)
    for level, column in zip(LEVELS, columns, strict=False):
        bar = size_bar(level, STUDIES)
        sizes = frame[column]
        check(
            f"sizes at {level} are {sizes.min():.4f} to {sizes.max():.4f}, at most {bar:.4f}",
            sizes.max() <= bar,
        )
    moderate = frame.filter(like="moderate", axis=0)[columns[0]].min()
    check(f"the lowest moderate-tumor size at .05, {moderate:.4f}, is above .04", moderate > 0.04)
