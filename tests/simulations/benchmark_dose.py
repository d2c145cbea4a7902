"""The coverage of a benchmark dose's lower limit, and what history does for its interval."""

import warnings
from itertools import product

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy import special

import htcontrol as ht
from tests.examples import TUMORS
from tests.verdicts import check, show

STUDIES, DOSES = 1000, np.array([0, 1, 2, 4])
MODELS = {"exchangeable": ht.BetaBinomial, "fixed": ht.BinomialBetaBinomial}
SETTINGS = {"rare tumors": (0.02, 0.0098, 0.7), "moderate tumors": (0.15, 0.025, 0.35)}


def _true_dose(background, slope):
    return (special.logit(0.1 + 0.9 * background) - special.logit(background)) / slope


def measure(name, background, groups):
    warnings.simplefilter("ignore")
    (mean, gamma, slope), rng, rows = SETTINGS[name], np.random.default_rng(groups), []
    data = pd.DataFrame({"dose": [*DOSES, *[0] * groups], "animals": 50})
    data["historical"] = data.index >= len(DOSES)
    for _ in range(STUDIES):
        own, *past = rng.beta(mean / gamma, (1 - mean) / gamma, groups + 1)
        own = mean if background == "fixed" else own
        data["tumors"] = rng.binomial(
            50, [*special.expit(special.logit(own) + slope * DOSES), *past]
        )
        found = MODELS[background].from_formula(TUMORS, data).fit().benchmark_dose()
        alone = found.without_history
        widths = [np.log(each.upper / each.lower) for each in (found, alone)]
        rows.append(
            [
                found.lower <= _true_dose(mean, slope),
                found.lower <= _true_dose(own, slope),
                alone.lower <= _true_dose(own, slope),
                widths[0] / widths[1] if np.isfinite(widths).all() else np.nan,
            ]
        )
    rows = np.array(rows)
    return [*rows[:, :3].mean(axis=0), np.nanmedian(rows[:, 3])]


def run(jobs):
    cells = list(product(SETTINGS, MODELS, (5, 20)))
    index = pd.MultiIndex.from_tuples(cells, names=["setting", "background", "groups"])
    columns = [
        "at the mean background",
        "at the study's own",
        "without history, at its own",
        "width, over that without",
    ]
    frame = pd.DataFrame(Parallel(jobs)(delayed(measure)(*cell) for cell in cells), index, columns)
    show(f"Coverage of the lower 95% limit, {STUDIES:,} studies a cell", frame)
    lowest = frame.iloc[:, 1].min()
    check(f"the lowest coverage of a study's own dose, {lowest:.3f}, is at least .9", lowest >= 0.9)
