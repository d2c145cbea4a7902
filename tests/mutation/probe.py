"""Many answers of the public interface, to tell whether a change of code changed any result."""

import io
import math
import warnings
from functools import partial

import numpy as np
import pandas as pd
from statsmodels.genmod.families import links

import htcontrol as ht
from tests.examples import REVERTANTS, TUMORS, study, two_sexes
from tests.random_studies import FORMULA, MODELS, random_study

FILES = (
    "Table 4\n\nDose;Tumors\nVehicle;0/50\n2,5 mg/kg;1/50\n25 mg/kg;6/49 (12%)\nTotal;7/149\n* a",
    'dose,tumors,animals\n(ppm),n,n\n0,1,50\n"1,000",2,50\n"2,000",NA,50\n',
    "study\tdose\tcount\n1.1\t0\t1.234\n1.10\t1,5\t987\n",
    "dose tumors animals\n0 1 50\n1 2 50\n2 5 50\n",
    "dose,tumors\n0,1/50\n1,20-Jan\n",
    "dose,y,flag\n1,0,1,TRUE\n2,1,0,FALSE\n",
    "dose,y,n\n0,1,50\n1,2,50\n2,3",
)


def _fit(model, formula, data, **options):
    fit = model.from_formula(formula, data, **options).fit()
    found = [fit.params, fit.bse, fit.resid_pearson, fit.get_prediction().summary_frame(), fit]
    if hasattr(fit, "lr_test"):
        own = fit.get_prediction(which="current").summary_frame()
        found += [fit.llf, fit.lr_test(), fit.conf_int(method="profile"), own]
    return found


def _test(*given, **options):
    test = ht.trend_test(*given, n_resamples=49, on_conflict="ignore", **options)
    return [test.to_frame(), test.sensitivity([0.5, 2]).table, test]


def _compare(*given, **options):
    return ht.compare_tests(*given, n_resamples=49, **options)


def calls():
    """Yield each call, ready to run."""
    load, rng = ht.datasets.load, np.random.default_rng(0)
    mice, ames = load("pivalolactone"), load("coal_tar")
    for family, models in MODELS.items():
        for seed in range(8):
            data = random_study(family, seed)
            side = ("increasing", "decreasing", "two-sided")[seed % 3]
            yield partial(_compare, FORMULA, data, alternative=side)
            yield partial(_test, FORMULA, data, alternative=side)
            yield partial(ht.prediction_limits, FORMULA, data, n_resamples=199)
            yield partial(_fit, models[seed % 3], FORMULA, data)
        data = two_sexes(exposure=family == "poisson")
        for terms in ("dose + lab", "np.log1p(dose) + sex"):
            formula = f"events ~ {terms} | study"
            yield partial(_compare, formula, data)
            yield partial(ht.compatibility_test, formula, data, method="gee")
            yield from (partial(_fit, model, formula, data) for model in models)
        design = ht.Design([0, 1, 2], 20, [20] * 5, 0.1, 0.02, family)
        yield partial(design.power, 0.5, ["exchangeable", "fixed", "CA"], n_simulations=20)
    for data in (mice, study([0, 0, 2], [0] * 5), study([0, 0, 0], [0, 1]), study([50, 50], [0])):
        yield partial(_compare, TUMORS, data)
        yield partial(ht.prediction_limits, TUMORS, data, n_resamples=199)
        yield partial(_fit, ht.BetaBinomial, TUMORS, data, link=links.Probit())
    for method in ("B", "OE", "T", "EB"):
        yield partial(_test, TUMORS, mice, method=method)
    for prior in ("constrained", "linear", "empirical", "npmle"):
        yield partial(ht.EmpiricalBayes.from_formula(TUMORS, mice, prior).fit, 19)
    plates = ht.Design([0, 1, 2], 3, [3] * 6, 30, 3, "poisson", scale=3).sample(0.15)
    yield partial(_compare, "revertants ~ dose | study", plates, scale="X2")
    yield partial(_test, REVERTANTS, ames, scale=2)
    yield partial(_fit, ht.CountGEE, "revertants ~ dose | study", plates, scale="X2")
    rats = {"study": np.repeat([7, 7, 7, 8, 9], 20), "dose": np.repeat([0, 1, 2, 0, 0], 20)}
    rats |= {"day": rng.integers(300, 731, 100), "y": rng.random(100) < 0.2}
    for continuity in (False, True):
        yield partial(_test, "y ~ dose | study", rats, time="day", continuity=continuity)
    for method in ("generalized", "binomial", "rao-scott"):
        given = "affected / fetuses ~ dose", load("simulated_litters"), 2, method
        yield partial(ht.litter_trend_test, *given, n_resamples=99)
    trial = {"site": np.repeat(range(4), 12), "arm": ["drug", "placebo"] * 24}
    trial |= {"n": rng.integers(4, 8, 48), "x": rng.integers(0, 5, 48)}
    yield partial(ht.mantel_haenszel, "x / n ~ arm | site", trial)
    yield partial(ht.mantel_haenszel, "successes / episodes ~ arm | site", load("heartburn"))
    bioassay = load("simulated_bioassay")
    yield partial(ht.screen, "affected ~ dose | study", bioassay, ["sex", "organ"])
    yield from (partial(ht.read_table, io.StringIO(text)) for text in FILES)


def _flat(value):
    if isinstance(value, pd.Series | pd.DataFrame):
        value = [*value.to_numpy().ravel().tolist(), *value.attrs.get("notes", [])]
    if isinstance(value, list):
        return [part for each in value for part in _flat(each)]
    if hasattr(value, "summary"):
        return [str(value.summary())]
    return [value if isinstance(value, float) else str(value)]


def answers():
    """Return each call's numbers, texts and warnings as a flat list."""
    found = []
    for call in calls():
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            try:
                value = call()
            except ht.DataError as error:
                value = str(error)
        found.append(_flat([value, *(str(warning.message) for warning in caught)]))
    return found


def same(first, second, tolerance=1e-6):
    """Whether two of a call's answers agree, but for rounding."""

    def agree(a, b):
        if isinstance(a, float) and isinstance(b, float):
            return math.isclose(a, b, rel_tol=tolerance, abs_tol=1e-9) or (a != a and b != b)
        return a == b

    return len(first) == len(second) and all(map(agree, first, second))
