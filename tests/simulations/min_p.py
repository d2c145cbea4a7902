"""The family-wise error and the power of min-p, on 40 sparse and correlated findings."""

import warnings

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import htcontrol as ht
from htcontrol.bioassay.table import adjusted_pvalues
from tests.verdicts import check, show, size_bar

STUDIES, RATES = 1500, np.resize([0.003, 0.005, 0.01, 0.02, 0.1], 40)[:, None]
DOSES = np.array([0, 1, 2, 4]).repeat(50)
CASES = ("animals", "animals, poly-3, top dose dies early", "groups")


def _screen(rng, case, effect, seed):
    """A frail animal is prone to every finding. Only the third has an effect."""
    hazard = -np.log(0.7) * (1 + DOSES / 2 * ("early" in case))
    day = np.minimum((rng.exponential(size=len(DOSES)) / hazard) ** (1 / 4), 1)
    chance = RATES * rng.gamma(1, 1, len(DOSES)) * day**3
    chance[2] *= 1 + effect * DOSES
    data = pd.DataFrame({"dose": DOSES, "day": day, "animal": np.arange(len(DOSES))})
    data = pd.concat([data] * len(RATES), ignore_index=True).assign(
        finding=np.arange(len(RATES)).repeat(len(DOSES)),
        affected=(rng.random(chance.shape) < chance).ravel(),
    )
    options = {"n_resamples": 499, "rng": seed} | ({"time": "day"} if "poly" in case else {})
    if case == "groups":
        data, options = (
            data.groupby(["finding", "dose"], as_index=False)["affected"].sum(),
            {"trials": 50},
        )
    table = ht.screen("affected ~ dose", data, "finding", "min-p", **options)
    return (
        np.array([table["pvalue_adjusted"], adjusted_pvalues(table["pvalue"].to_numpy(), "holm")])
        <= 0.05
    )


def measure(case):
    warnings.simplefilter("ignore")
    rng = np.random.default_rng(0)
    null = np.mean([_screen(rng, case, 0, seed).any(axis=1) for seed in range(STUDIES)], axis=0)
    power = np.mean([_screen(rng, case, 5, seed)[:, 2] for seed in range(STUDIES // 5)], axis=0)
    return [*null, *power]


def run(jobs):
    columns = ["error, min-p", "error, Holm", "power, min-p", "power, Holm"]
    frame = pd.DataFrame(
        Parallel(jobs)(map(delayed(measure), CASES)), pd.Index(CASES, name="rows"), columns
    )
    show(f"At .05, {STUDIES:,} studies an error and {STUDIES // 5} a power", frame)
    largest = frame[columns[0]].max()
    check(
        f"the largest family-wise error, {largest:.3f}, holds its level",
        largest <= size_bar(0.05, STUDIES),
    )
