"""Store one result of each kind: python -m tests.stored.make

Run it once for each new format version, with the oldest libraries, and keep the earlier files.
"""

import pickle
from pathlib import Path

import numpy as np
from scipy import stats
from statsmodels.genmod.families import links

import htcontrol as ht
from htcontrol.storage import FORMAT_VERSION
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
        "design": ht.Design([0, 1], 50, [50] * 5, 0.1, 0.02),
    }


if __name__ == "__main__":
    with (Path(__file__).parent / f"format_{FORMAT_VERSION}.pickle").open("xb") as file:
        pickle.dump(results(), file, protocol=4)
