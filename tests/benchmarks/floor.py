"""A resampled test, formula included, beside the time NumPy takes just to draw its resamples."""

from functools import partial

import numpy as np
import pandas as pd

import htcontrol as ht
from tests.benchmarks.measure import race
from tests.verdicts import check, show

NAMES = (
    "pivalolactone",
    "mammary_adenoma",
    "fibrosarcoma",
    "lung_tumor",
    "coal_tar",
    "benzanthracene",
)


def _draw(data, mean, k):
    """Draw each study's background, then each group's events."""
    rng, sizes = np.random.default_rng(0), data.iloc[:, 2].to_numpy()
    study = data["historical"].cumsum().to_numpy()
    shape = 9999, study[-1] + 1
    if "tumors" in data:
        return rng.binomial(sizes, rng.beta(mean / k, (1 - mean) / k, shape)[:, study])
    return rng.poisson(sizes * rng.gamma(mean / k, k, shape)[:, study])


def run(jobs):
    rows = []
    for name in NAMES:
        data = ht.datasets.load(name)
        call = partial(
            ht.trend_test, data.attrs["formula"], data, calibrate="bootstrap", on_conflict="ignore"
        )
        test = call()
        ours, floor = race(call, partial(_draw, data, test.mean, test.dispersion))
        rows.append((name, 1e3 * ours, 1e3 * floor, ours / floor))
    table = pd.DataFrame(rows, columns=["study", "trend_test, ms", "NumPy's draws, ms", "ratio"])
    show("9,999 resamples", table, 1)
    check("every study takes at most twice the floor", table["ratio"].max() <= 2)
