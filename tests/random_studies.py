"""Random studies over the whole range of sizes and rates, and what must hold for each."""

import warnings

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import ModelWarning

import htcontrol as ht

FORMULA = "events ~ dose | historical"
MODELS = {
    "binomial": (ht.BetaBinomial, ht.BinomialBetaBinomial, ht.QuantalGEE),
    "poisson": (ht.NegativeBinomial, ht.PoissonNegativeBinomial, ht.CountGEE),
}


def random_study(family, seed):
    """Draw with plain NumPy: 1 to 200 historical groups of 1 to 5,000 animals, or any plates."""
    rng = np.random.default_rng([family == "poisson", seed])

    def spread(low, high, count=None):
        return np.exp(rng.uniform(np.log(low), np.log(high), count))

    groups, studies = rng.integers(2, 7), int(spread(1, 201))
    doses = np.append(0, np.sort(rng.random(groups - 1))) if seed % 2 else np.linspace(0, 1, groups)
    study = np.append(np.zeros(groups, int), 1 + np.arange(studies))
    effect = np.append(doses * rng.choice([0, 0, 1, 3, -2]), np.zeros(studies))
    jitter = spread(0.3, 3, len(study)) if rng.random() < 0.6 else np.ones(len(study))
    if family == "binomial":
        sizes = np.clip(np.rint(spread(1, 5000) * jitter), 1, 5000).astype(int)
        mean, gamma = spread(0.001, 0.99), spread(1e-6, 1)
        rates = rng.beta(mean / gamma, (1 - mean) / gamma, studies + 1)[study]
        odds = rates * np.exp(effect)
        columns = {"events": rng.binomial(sizes, odds / (odds + (1 - rates))), "animals": sizes}
    else:
        sizes, mean, shape = spread(1, 6) * jitter, spread(0.01, 1e6), spread(0.5, 1e6)
        rates = rng.gamma(shape, mean / shape, studies + 1)[study]
        columns = {"events": rng.poisson(sizes * rates * np.exp(effect)), "plates": sizes}
    doses = np.append(doses, np.zeros(studies)) * 10.0 ** rng.integers(-3, 5)
    return pd.DataFrame({"dose": doses, **columns, "historical": study > 0})


def check_study(family, seed):
    """Raise on an exception, a NumPy warning, or a missing number that no note explains."""
    data = random_study(family, seed)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        warnings.simplefilter("ignore", ht.HistoryConflictWarning)
        warnings.simplefilter("ignore", ModelWarning)
        table = ht.compare_tests(FORMULA, data, n_resamples=19)
        answered = table[~table["note"].str.contains("needs equal")]
        assert answered.drop(columns="dispersion").notna().all(axis=None), answered
        assert answered[["pvalue", "pvalue_asymptotic"]].stack().between(0, 1).all(), answered
        assert (answered["dispersion"] >= 0).all(), answered
        test = ht.trend_test(FORMULA, data, method="exchangeable-gee", calibrate=False)
        assert "nan" not in str(test.summary())
        assert test.pvalue_mixed_normal is None or 0 <= test.pvalue_mixed_normal <= 1 + 1e-9
        for method in ("score", "gee"):
            assert 0 <= ht.compatibility_test(FORMULA, data, method=method).pvalue <= 1
        for model in MODELS[family]:
            fixed = {"background": "fixed"} if "GEE" in model.__name__ and seed % 3 else {}
            fit = model.from_formula(FORMULA, data, **fixed).fit()
            text = " ".join(fit.notes)
            assert "did not converge" not in text, model
            if fit.converged:
                assert np.isfinite(fit.params).all(), model
                assert np.isfinite(fit.bse[:2]).all(), model
            else:
                assert "Separation" in text or "unbounded" in text, model
            fit.summary()
