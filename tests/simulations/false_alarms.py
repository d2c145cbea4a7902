"""How often each warning about the data fires on data that are clean."""

import warnings

import numpy as np
import pandas as pd

import htcontrol as ht
from tests.verdicts import check, show

STUDIES = 2000


def _replicates(rate, rows, size):
    def make(rng):
        sizes = rng.integers(size // 2, size * 3 // 2, 4 * rows)
        data = {"dose": np.repeat(range(4), rows), "y": rng.binomial(sizes, rate), "animals": sizes}
        return data, {}

    return make


def _animals(count, survival):
    def make(rng):
        day = np.ceil(
            np.minimum(730 * (rng.exponential(size=4 * count) / -np.log(survival)) ** 0.25, 730)
        )
        data = {"dose": np.repeat(range(4), count), "y": rng.random(4 * count) < 0.2, "day": day}
        return data | {
            "id": rng.permutation(4 * count),
            "weight": rng.integers(250, 450, 4 * count),
        }, {"time": "day"}

    return make


def _means(rng):
    plates = rng.poisson(20, (5, 3))
    text = [
        f"{m:.0f} ± {s:.0f}" for m, s in zip(plates.mean(1), plates.std(1, ddof=1), strict=True)
    ]
    return {"dose": range(5), "y": text, "plates": 3}, {}


CASES = {
    "20 litters a dose, rate 20%": _replicates(0.2, 20, 12),
    "20 litters a dose, rate 0.5%": _replicates(0.005, 20, 12),
    "5 mice a dose, 4,000 cells, rate 0.1%": _replicates(0.001, 5, 4000),
    "2 groups a dose, rate 2%": _replicates(0.02, 2, 50),
    "50 rats a dose with ids and weights, 60% survive": _animals(50, 0.6),
    "50 rats a dose, 1% survive": _animals(50, 0.01),
    "3 rats a dose, 30% survive": _animals(3, 0.3),
    "Ames means and standard deviations": _means,
}


def run(jobs):
    rng, shares = np.random.default_rng(0), {}
    for name, make in CASES.items():
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            for _ in range(STUDIES):
                data, options = make(rng)
                ht.trend_test("y ~ dose", data, calibrate=False, **options)
        shares[name] = len(caught) / STUDIES
    table = pd.Series(shares, name="warned").rename_axis("clean data").to_frame()
    show(f"Warnings in {STUDIES:,} studies", table, 4)
    check("no case is warned of more than 2% of the time", max(shares.values()) <= 0.02)
