"""The size of the default test when two laboratories differ, and drift when none is allowed for."""

from itertools import product

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import htcontrol as ht
from tests.verdicts import check, show, size_bar

STUDIES = 2000
CASES = {  # the other laboratory's odds, today's odds, and the terms
    "two laboratories, adjusted": (3, 1, "dose + lab"),
    "today's odds doubled": (1, 2, "dose"),
}


def size(case, mean):
    other, today, terms = CASES[case]
    rng, rejected = np.random.default_rng(0), 0
    data = pd.DataFrame({"dose": [0, 1, 2] + [0] * 20, "lab": ["a"] * 13 + ["b"] * 10})
    data = data.assign(animals=50, historical=data.index > 2)
    odds = mean / (1 - mean) * np.array([today] + [1] * 10 + [other] * 10)
    for seed in range(STUDIES):
        rates = rng.beta(odds / (1 + odds) / 0.02, 1 / (1 + odds) / 0.02)
        data["tumors"] = rng.binomial(50, np.append(rates[[0, 0]], rates))
        options = {"n_resamples": 99, "rng": seed, "on_conflict": "ignore"}
        rejected += ht.trend_test(f"tumors ~ {terms} | historical", data, **options).pvalue <= 0.05
    return rejected / STUDIES


def run(jobs):
    cells = list(product(CASES, (0.02, 0.15)))
    index = pd.MultiIndex.from_tuples(cells, names=["case", "background"])
    sizes = pd.Series(Parallel(jobs)(delayed(size)(*cell) for cell in cells), index, name="size")
    show(f"Size at one-sided .05, {STUDIES:,} studies a cell", sizes.to_frame())
    bar = size_bar(0.05, STUDIES)
    check(f"the adjusted test's size is at most {bar:.3f}", sizes.iloc[:2].max() <= bar)
