"""The size, the power and the single answers of the test that borrows from historical litters."""

from itertools import product

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy import special

from htcontrol.litters.borrowing import borrow, permuted_score
from htcontrol.litters.reading import LitterRows, PastLitters
from htcontrol.numerics.resampling import Resampling
from tests.verdicts import check, show, size_bar

STUDIES, POWERED, ORDERED, DOSES = 5000, 1500, 150, np.array([0.0, 1, 2, 4])
SETTINGS = {  # the mean, the dispersions between studies and litters, the clusters and a slope
    "rare, 20 litters of 2 to 18": (0.005, 0.002, 0.03, 20, (2, 18), 0.33),
    "5%, 20 litters of 2 to 18": (0.05, 0.005, 0.1, 20, (2, 18), 0.16),
    "20%, 8 litters of 1 to 16": (0.2, 0.02, 0.25, 8, (1, 16), 0.18),
    "micronuclei, 5 animals": (0.0015, 6e-5, 8e-5, 5, (3000, 5000), 0.08),
}


def _draw(rng, name, studies, slope):
    mean, between, within, count, (least, most), _ = SETTINGS[name]
    study = np.append(np.zeros(len(DOSES), int), np.arange(studies) + 1).repeat(count)
    doses = np.append(DOSES, np.zeros(studies)).repeat(count)
    background = np.maximum(rng.beta(mean / between, (1 - mean) / between, studies + 1), 1e-12)
    rate = special.expit(special.logit(background[study]) + slope * doses)
    sizes = rng.integers(least, most + 1, len(study))
    events = rng.binomial(sizes, rng.beta(rate / within, (1 - rate) / within))
    return study, doses, events * 1.0, sizes * 1.0


def _pvalues(study, doses, events, sizes, plan):
    """Return the p-value with history, and the permutation mid-p without."""
    now = study == 0
    rows = LitterRows("", "", [], DOSES, np.full(4, now.sum() // 4), events[now], sizes[now], [])
    past = PastLitters([], study[~now] - 1, events[~now], sizes[~now])
    within = permuted_score(doses[now], events[now], sizes[now], plan)
    pvalue = borrow(rows, past, within).evidence.parts().pvalue("increasing")[0]
    return pvalue if events.any() else 1.0, special.ndtr(-within)


def measure(name, studies):
    rng = np.random.default_rng(studies)

    def many(slope, count):
        return np.array(
            [
                _pvalues(*_draw(rng, name, studies, slope), Resampling(499, seed))
                for seed in range(count)
            ]
        )

    null, effect = many(0, STUDIES)[:, 0], many(SETTINGS[name][-1], POWERED)
    rises, flat, plan = [], [], Resampling(1999, 0)
    for _ in range(ORDERED):
        study, doses, events, sizes = _draw(rng, name, studies, SETTINGS[name][-1])
        before = _pvalues(study, doses, events, sizes, plan)[0]
        events[rng.choice(np.flatnonzero((doses == DOSES[-1]) & (events < sizes)))] += 1
        rises.append(
            _pvalues(study, doses, events, sizes, plan)[0] / before if 0.001 < before < 0.2 else 1
        )
        # The same litters at every dose, far above history.
        count = (study == 0).sum() // 4
        events[study == 0] = np.tile(
            rng.binomial(sizes[:count].astype(int), min(4 * SETTINGS[name][0], 0.6)), 4
        )
        sizes[study == 0] = np.tile(sizes[:count], 4)
        flat.append(_pvalues(study, doses, events, sizes, plan)[0] <= 0.05)
    return [
        np.mean(null <= 0.05),
        np.mean(null <= 0.025),
        *(effect <= 0.05).mean(axis=0),
        np.mean(np.array(rises) > 1 + 1e-9),
        max(rises) - 1.0,
        np.mean(flat),
    ]


def run(jobs):
    cells = list(product(SETTINGS, (5, 10, 20)))
    index = pd.MultiIndex.from_tuples(cells, names=["setting", "studies"])
    columns = [
        "size at .05",
        "at .025",
        "power",
        "without history",
        "p rose",
        "by at most",
        "flat and significant",
    ]
    frame = pd.DataFrame(Parallel(jobs)(delayed(measure)(*cell) for cell in cells), index, columns)
    show(f"{STUDIES:,} studies a size, {POWERED:,} a power, {ORDERED} a check of order", frame)
    for column, level in zip(columns, (0.05, 0.025), strict=False):
        largest = frame[column].max()
        check(
            f"the largest size at {level}, {largest:.4f}, is within two standard errors of 1.2 "
            "times it",
            largest <= size_bar(level, STUDIES),
        )
    check("a flat response is never significant", not frame[columns[-1]].any())
