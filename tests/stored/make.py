"""Store one result of each kind: python -m tests.stored.make

Run it once for each release, with the oldest libraries, and keep the earlier files.
"""

import pickle
from pathlib import Path

import numpy as np
from scipy import stats
from statsmodels.genmod.families import links

import htcontrol as ht
from tests.examples import REVERTANTS, TUMORS, two_sexes


def results():
    mice = ht.datasets.load("pivalolactone")
    ames = ht.datasets.load("coal_tar")
    load = ht.datasets.load
    test = ht.trend_test(TUMORS, mice, n_resamples=99)
    formula = "events ~ np.log1p(dose) + sex + lab | study"
    fit = ht.BetaBinomial.from_formula(formula, two_sexes(), dispersion_by="lab").fit()
    probit = ht.BinomialBetaBinomial.from_formula(TUMORS, mice, link=links.Probit()).fit()
    counts = ht.NegativeBinomial.from_formula(REVERTANTS, ames).fit()
    clusters = ht.mantel_haenszel("successes / episodes ~ arm | site", load("heartburn"))
    rats = {"study": np.repeat([7, 7, 8, 9], 20), "dose": np.repeat([0, 1, 0, 0], 20)}
    rats |= {"day": 730 - np.arange(80) * 37 % 300, "y": np.arange(80) % 7 == 0}
    plates = ht.Design([0, 1, 2], 3, [3] * 6, 30, 3, "poisson", scale=3).sample(0.15)
    cells = load("simulated_micronucleus")
    return {
        "test": test,
        "summary": test.summary(),
        "sensitivity": test.sensitivity([1, 2]),
        "known prior": ht.trend_test(
            TUMORS,
            mice,
            method="EB",
            prior=stats.uniform(0.05, 0.1).ppf(np.linspace(0, 1, 5)),
            n_resamples=99,
        ),
        "compatibility": ht.compatibility_test(TUMORS, mice),
        "fit": fit,
        "likelihood ratio": fit.lr_test(),
        "probit": probit,
        "probit prediction": probit.get_prediction({"dose": [0, 1]}),
        "counts": counts,
        "count prediction": counts.get_prediction(),
        "fixed counts": ht.PoissonNegativeBinomial.from_formula(REVERTANTS, ames).fit(),
        "gee": ht.QuantalGEE.from_formula(TUMORS, mice, background="fixed").fit(),
        "scaled gee": ht.CountGEE.from_formula(REVERTANTS, ames, scale=2).fit(),
        "empirical Bayes": ht.EmpiricalBayes.from_formula(TUMORS, mice).fit(99),
        "limits": ht.prediction_limits(TUMORS, mice, n_resamples=99),
        "litters": ht.litter_trend_test("affected / fetuses ~ dose", load("simulated_litters"), 2),
        "clusters": clusters,
        "confidence set": clusters.conf_int(method="L"),
        "poly-k": ht.trend_test("y ~ dose | study", rats, time="day", k=2, n_resamples=99),
        "scale": ht.trend_test("revertants ~ dose | study", plates, scale="X2", n_resamples=99),
        "covariates": ht.trend_test(formula, two_sexes(), n_resamples=19),
        "scores": ht.trend_test("tumors ~ dose", mice[:3], scores={0: 0, 0.75: 1, 1.5: 3}),
        "asymptotic": ht.trend_test(REVERTANTS, ames, method="KY-ML", calibrate=False),
        "arrays": ht.BetaBinomial(*mice[["tumors", "dose"]][:3].to_numpy().T, trials=50).fit(),
        "model": fit.model,
        "benchmark dose": ht.BetaBinomial.from_formula(TUMORS, mice).fit().benchmark_dose(),
        "evaluation": ht.evaluate_history(cells.attrs["formula"], cells, "year"),
        "litters with history": ht.litter_trend_test(cells.attrs["formula"], cells, n_resamples=99),
        "peto": ht.trend_test("y ~ dose | study", rats, time="day", method="peto"),
        "design": ht.Design([0, 1], 50, [50] * 5, 0.1, 0.02),
    }


def numbers(result):
    """Return a result's headline numbers, to be stored as plain values beside it."""
    names = "pvalue statistic chi2 borrowed params bse llf upper oddsratio predicted_mean mu bmd"
    return {
        name: np.ravel(getattr(result, name)).astype(float).tolist()
        for name in names.split()
        if hasattr(result, name) and getattr(result, name) is not None
    }


if __name__ == "__main__":
    with (Path(__file__).parent / f"release_{ht.__version__}.pickle").open("xb") as file:
        made = results()
        pickle.dump({"results": made, "numbers": {n: numbers(r) for n, r in made.items()}}, file, 4)
