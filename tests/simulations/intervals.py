"""How often 95% intervals hold the true slope.

An interval holds it just when its test accepts it, which is found for all studies at once. The
first studies of each cell also go through `conf_int`, to show that this is so.
"""

import warnings
from functools import partial
from itertools import product

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import htcontrol as ht
from htcontrol.background.newton import dispersion_unit, maximize, plain_fit
from htcontrol.numerics.matrices import invert
from htcontrol.regression.calibrated import score_statistics
from htcontrol.regression.model import specification
from tests.simulations.designs import ames, bioassay
from tests.verdicts import check, show

STUDIES, CHECKED, BAR = 2000, 10, 1.959964
SETTINGS = {  # the design, the slope, and the models
    "rare tumors": (partial(bioassay, "rare", 50, history_size=50), 0.7),
    "moderate tumors": (partial(bioassay, "moderate", 50, history_size=50), 0.3),
    "counts, rho 20": (partial(ames, 20), 0.5),
    "counts, rho 6": (partial(ames, 6), 0.5),
}
MODELS = {
    ("binomial", "exchangeable"): (ht.BetaBinomial, ht.QuantalGEE),
    ("binomial", "fixed"): (ht.BinomialBetaBinomial, ht.QuantalGEE),
    ("poisson", "exchangeable"): (ht.NegativeBinomial, ht.CountGEE),
    ("poisson", "fixed"): (ht.PoissonNegativeBinomial, ht.CountGEE),
}


def _climb(likelihood, events, start, free):
    """Keep the better of a start at zero dispersion and one inside."""
    inside = start + np.array([0, 0, 2 * dispersion_unit(likelihood.layout)])
    a, b = (maximize(likelihood, events, own, free) for own in (start, inside))
    return np.where((b.value > a.value + 1e-9)[:, None], b.params, a.params), np.maximum(
        a.value, b.value
    )


def _accepts(likelihood, events, slope):
    start = np.pad(plain_fit(likelihood.layout, likelihood.link, events).params, ((0, 0), (0, 1)))
    best, top = _climb(likelihood, events, start, None)
    start[:, 1] = slope
    start[:, 0] = np.clip(start[:, 0], -6, 6)
    held, height = _climb(likelihood, events, start, np.array([True, False, True]))
    free = np.column_stack([np.ones((len(best), 2), bool), best[:, 2] > 0])
    variance = invert(-likelihood.total(events, best)[2], free)[:, 1, 1]
    return {
        "Wald": ((best[:, 1] - slope) ** 2 <= BAR**2 * variance) | (np.abs(best[:, 1]) > 10),
        "profile": 2 * (top - height) <= BAR**2,
        "calibrated": np.abs(score_statistics(likelihood, events, held, np.ones(len(held), int)))
        <= BAR,
        "zero dispersion": best[:, 2] == 0,
    }


def _holds(fit, slope, **options):
    lower, upper = fit.conf_int(**options).loc["dose"]
    return not (slope < lower or slope > upper)


def coverage(name, background, groups):
    warnings.simplefilter("ignore")
    make, slope = SETTINGS[name]
    design = make(groups, background=background)
    full, gee = MODELS[design.family, background]
    frames = [design.sample(slope, seed) for seed in range(STUDIES)]
    formula = frames[0].attrs["formula"]
    likelihood = specification(full.from_formula(formula, frames[0])).estimable
    events = np.array([frame.iloc[:, 1] for frame in frames], float)
    parts = [_accepts(likelihood, own, slope) for own in np.array_split(events, 20)]
    found = pd.concat(map(pd.DataFrame, parts), ignore_index=True)
    fits = (gee.from_formula(formula, frame, background=background).fit() for frame in frames)
    found.insert(2, "GEE, Wald", [_holds(fit, slope) for fit in fits])
    agree = True
    for row in [*range(CHECKED), *np.flatnonzero(~found["calibrated"])[:CHECKED]]:
        for model, options in ((full, {}), (gee, {"background": background})):
            fit = model.from_formula(formula, frames[row], **options).fit()
            agree &= _holds(fit, slope, method="calibrated") == found["calibrated"][row]
    return found.mean().to_dict() | {"agree": agree}


def run(jobs):
    cells = list(product(SETTINGS, ["exchangeable"], (3, 5, 10, 20)))
    cells += list(product(["moderate tumors", "counts, rho 6"], ["fixed"], (3, 5, 10, 20)))
    index = pd.MultiIndex.from_tuples(cells, names=["setting", "background", "groups"])
    frame = pd.DataFrame(Parallel(jobs)(delayed(coverage)(*cell) for cell in cells), index)
    check("conf_int of both kinds of model agrees with the batch", frame.pop("agree").all())
    show(f"Coverage of the slope, {STUDIES:,} studies a cell", frame)
    own, error = frame["calibrated"], (0.95 * 0.05 / STUDIES) ** 0.5
    check(
        f"calibrated intervals cover {own.min():.3f} to {own.max():.3f}; the goal is .94 to .965, "
        f"with a standard error of {error:.3f}",
        own.min() >= 0.94 and own.drop("rare tumors").max() <= 0.965,
    )
