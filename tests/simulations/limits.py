"""How often 95% prediction limits hold a new control group."""

from itertools import product

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy import stats

import htcontrol as ht
from tests.verdicts import check, show

HISTORIES = 1000
SETTINGS = {
    "rare tumors": (2 / 102, 1 / 102, 50),
    "moderate tumors": (0.15, 0.025, 50),
    "mortality": (0.3, 0.1, 50),
    "counts, rho 20": (8, 0.4, 3),
    "counts, rho 6": (8, 8 / 6, 3),
}


def coverage(name, groups, alternative):
    """Average, over histories, the exact probability that a new group falls inside."""
    mean, k, size = SETTINGS[name]
    law, argument = stats.nbinom(mean / k, 1 / (1 + size * k)), "exposure"
    if mean < 1:
        law, argument = stats.betabinom(size, mean / k, (1 - mean) / k), "trials"
    ends = []
    for seed, events in enumerate(law.rvs((HISTORIES, groups), random_state=groups)):
        options = {"alternative": alternative, "n_resamples": 1999, "rng": seed, argument: size}
        limits = ht.prediction_limits("events ~ 1", {"events": events}, size, **options)
        ends.append((np.ceil(limits.lower) - 1, np.floor(limits.upper)))
    return float(np.diff(law.cdf(ends)).mean())


def run(jobs):
    cells = list(product(SETTINGS, (5, 10, 20, 40), ("two-sided", "upper")))
    index = pd.MultiIndex.from_tuples(cells, names=["setting", "groups", "limits"])
    found = pd.Series(Parallel(jobs)(delayed(coverage)(*cell) for cell in cells), index)
    show(f"Coverage by historical groups, {HISTORIES:,} histories a cell", found.unstack("groups"))
    lowest = found.drop(5, level="groups").min()
    check(
        f"the lowest coverage with 10 or more groups, {lowest:.3f}, is at least .94", lowest >= 0.94
    )
