"""The size of the survival-adjusted tests when mortality rises with dose."""

import warnings
from itertools import product

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import htcontrol as ht
from tests.verdicts import check, show, size_bar

STUDIES, DOSES = 2000, np.array([0, 1, 2, 4])
TESTS = ["unadjusted CA", "poly-3, asymptotic", "poly-3", "with history", "Peto"]


def _study(rng, rate, shape, lethal):
    """50 animals a dose and 10 historical groups. 70% of controls survive, and 35% at the top."""
    dose = np.append(DOSES, np.zeros(10)).repeat(50)
    study = np.append(np.zeros(len(DOSES), int), np.arange(1, 11)).repeat(50)
    hazard = -np.log(0.7) * (1 + dose / 2)
    time = np.minimum((rng.exponential(size=len(dose)) / hazard) ** (1 / 4), 1)
    background = rng.beta(rate / 0.02, (1 - rate) / 0.02, 11)[study]
    onset = (rng.exponential(size=len(dose)) / -np.log1p(-background)) ** (1 / shape)
    tumor = onset < time
    time = np.minimum(time, onset) if lethal else time
    return pd.DataFrame(
        {
            "tumor": tumor,
            "dose": dose,
            "study": study,
            "day": np.ceil(728 * time),
            "fatal": tumor & lethal,
        }
    )


def sizes(rate, shape, lethal):
    warnings.simplefilter("ignore")
    rng, pvalues = np.random.default_rng(shape), []
    for _ in range(STUDIES):
        data = _study(rng, rate, shape, lethal)
        test = ht.trend_test("tumor ~ dose | study", data, time="day", on_conflict="ignore")
        now = data[data["study"] == 0]
        plain = ht.trend_test("tumor ~ dose", now, calibrate=False)
        peto = ht.trend_test("tumor ~ dose", now, time="day", method="peto", fatal="fatal")
        alone = test.without_history
        pvalues.append(
            [plain.pvalue, alone.pvalue_asymptotic, alone.pvalue, test.pvalue, peto.pvalue]
        )
    return (np.array(pvalues) <= 0.05).mean(axis=0)


def run(jobs):
    cells = list(product((0.05, 0.25), (3, 1, 6), (False, True)))
    index = pd.MultiIndex.from_tuples(cells, names=["rate", "true k", "lethal"])
    frame = pd.DataFrame(Parallel(jobs)(delayed(sizes)(*cell) for cell in cells), index, TESTS)
    show(f"Size at one-sided .05, {STUDIES:,} studies a cell", frame)
    worst = frame.xs(3, level="true k")[TESTS[2:]].max(axis=None)
    bar = size_bar(0.05, STUDIES)
    check(f"Peto's largest size is {frame['Peto'].max():.3f}", frame["Peto"].max() <= bar)
    check(
        f"where k is 3, the largest adjusted size, {worst:.3f}, is at most {bar:.3f}", worst <= bar
    )
