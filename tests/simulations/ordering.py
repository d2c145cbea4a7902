"""Single answers: does one more tumor lower p, and is a flat response ever significant?"""

import numpy as np
import pandas as pd

import htcontrol as ht
from htcontrol.background.fits import Fits
from htcontrol.trend.two_part import Evidence
from tests.verdicts import check, show

STUDIES, ADDED = 500, 8
DESIGNS = {
    "0, 1, 2, 4 with 50 each": ([0, 1, 2, 4], 50),
    "the same, with 2 to 5 historical groups": ([0, 1, 2, 4], 50, (2, 3, 5)),
    "0, 0.75, 1.5 with 20, 49, 49": ([0, 0.75, 1.5], [20, 49, 49]),
    "0, 1, 10, 100 with 60, 30, 50, 20": ([0, 1, 10, 100], [60, 30, 50, 20]),
    "0, 1 with 10, 50": ([0, 1], [10, 50]),
    "0, 8, 9, 10 with 20, 50, 50, 50": ([0, 8, 9, 10], [20, 50, 50, 50]),
    "1, 2 with 50 each": ([1, 2], 50),
}


def _pvalues(layout, events):
    return Evidence.of(Fits(layout, events)).parts().pvalue("increasing")


def measure(family, doses, size, histories=(10, 20, 40)):
    rng, rises, flat = np.random.default_rng(0), [], []
    for mean, k in ((0.005, 0.002), (0.02, 0.0098), (0.15, 0.025)):
        for groups in histories:
            model = ht.Design(doses, size, [50] * groups, mean, k, family)._truth(0)
            layout, top = model.layout, len(doses) - 1
            events, sizes = model.draw(rng, STUDIES), layout.sizes[: top + 1]
            steps = []
            for _ in range(ADDED + 1):
                steps.append(_pvalues(layout, events))
                events[:, top] = np.minimum(events[:, top] + 1, sizes[top])
            steps = np.array(steps)
            rises.append(np.where(steps[:-1] < 0.2, steps[1:] / steps[:-1], 1).max(axis=0))
            unit = sizes / np.gcd.reduce(sizes.astype(int))
            if unit[0] > 10:  # no small table is exactly flat, so take the nearest
                unit = sizes / 10
            levels = rng.integers(1, max(2, int(sizes[0] / unit[0] / 2) + 1), (STUDIES, 1))
            events[:, : top + 1] = np.rint(levels * unit)
            flat.append(_pvalues(layout, events) <= 0.05)
    rises = np.concatenate(rises)
    return np.mean(rises > 1 + 1e-9), max(rises.max() - 1, 0), np.mean(flat)


def run(jobs):
    rows = {
        (label, family): measure(family, *design)
        for label, design in DESIGNS.items()
        for family in ("binomial", "poisson")
    }
    columns = ["p rose", "largest rise", "flat and significant"]
    frame = pd.DataFrame(rows, index=columns).T.rename_axis(["doses and sizes", "family"])
    show(f"Shares of {9 * STUDIES:,} studies", frame, 4)
    check("neither fails on the first design", not frame.iloc[:2].any(axis=None))
