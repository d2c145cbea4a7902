import numpy as np
import pytest
from scipy import stats

import htcontrol as ht
from htcontrol.background.priors import estimate_prior
from tests.examples import TUMORS, expected, study

# The bootstrap's variance and p-value, from an independent recomputation.
BOOTSTRAP = {
    "lung_tumor": (1.17, 0.0013),
    "pivalolactone": (4.50, 0.0095),
    "follicular_adenoma": (0.51, 0.037),
    "fibrosarcoma": (0.72, 0.043),
}


@pytest.mark.parametrize("row", expected("empirical_bayes"))
def test_the_papers_examples_match_the_reference(row):
    data = ht.datasets.load(row.dataset).eval("dose = dose / dose.max()")
    fit = ht.EmpiricalBayes.from_formula(TUMORS, data).fit(n_resamples=40_000)
    tests = fit.tests
    found = [
        fit.mu,
        fit.sigma2,
        fit.score,
        *tests["variance"][:2],
        *tests.loc[["exact", "mixed-normal"], "pvalue"],
    ]
    assert found == pytest.approx(row[1:], rel=1e-5)
    assert fit.rho == pytest.approx(row.sigma2 / (row.mu * (1 - row.mu) - row.sigma2), rel=1e-5)
    variance, p = BOOTSTRAP[row.dataset]
    assert tests.loc["bootstrap", "variance"] == pytest.approx(variance, rel=0.05)
    assert fit.pvalue == pytest.approx(p, abs=3 * (2 * p / 40_000) ** 0.5)
    test = ht.trend_test(TUMORS, data, method="empirical-bayes", n_resamples=40_000)
    assert [test.pvalue, test.pvalue_asymptotic] == pytest.approx(
        [fit.pvalue, row.p_mixed_normal], rel=1e-5
    )


@pytest.mark.parametrize("name", ["pivalolactone", "fibrosarcoma"])
def test_a_beta_prior_gives_tarones_score(name):
    data = ht.datasets.load(name)
    tarone = ht.trend_test(TUMORS, data, method="tarone", calibrate=False)
    prior = stats.beta(tarone.mean / tarone.dispersion, (1 - tarone.mean) / tarone.dispersion)
    assert ht.EmpiricalBayes.from_formula(TUMORS, data, prior).fit(9).score == pytest.approx(
        tarone.score, rel=1e-7
    )


def test_rates_are_in_the_order_of_the_data_and_shrink_as_the_prior_says():
    data = ht.datasets.load("mammary_adenoma").sample(frac=1, random_state=0)
    past = data[data["historical"]]
    fits = {
        p: ht.EmpiricalBayes.from_formula(TUMORS, data, p).fit(9)
        for p in ("linear", "constrained", "empirical")
    }
    fit, raw = fits["linear"], past["tumors"] / past["animals"]
    pull = fit.sigma2 / (fit.sigma2 + (fit.mu * (1 - fit.mu) - fit.sigma2) / past["animals"])
    assert fit.rates.index.equals(past.index)
    for name, factor in (
        ("linear", pull),
        ("constrained", pull / pull.mean() ** 0.5),
        ("empirical", 1),
    ):
        assert np.allclose(fits[name].rates["shrunken"], fit.mu + factor * (raw - fit.mu))


def test_npmle_meets_the_condition_for_a_maximum():
    events, sizes = np.array([0, 0, 1, 2, 9, 11, 4, 0, 20.0]), np.full(9, 50.0)
    rates, weights = (row[0] for row in estimate_prior("npmle", events[None], sizes))
    fitted = stats.binom.pmf(events[:, None], 50, rates) @ weights
    gradient = (
        stats.binom.pmf(events[:, None], 50, np.linspace(0, 1, 2001)) / fitted[:, None]
    ).mean(axis=0)
    assert weights.sum() == pytest.approx(1)
    assert gradient.max() < 1.001
    assert (
        0
        < ht.EmpiricalBayes.from_formula(TUMORS, study([1, 4, 9], events), "npmle").fit(19).pvalue
        < 0.5
    )


def test_ten_thousand_animals_do_not_underflow():
    data = study([1000, 1030, 1090], [950, 1000, 1100, 1040], 3400)
    tests = ht.EmpiricalBayes.from_formula(TUMORS, data).fit(1999).tests
    assert tests["pvalue"].between(0.001, 0.1).all()


def test_no_events_at_all_give_p_of_one():
    assert (
        ht.EmpiricalBayes.from_formula(TUMORS, study([0, 0], [0, 0])).fit(99).tests["pvalue"] == 1
    ).all()


@pytest.mark.parametrize("prior", ["flat", [1.5], [0, 0], stats.norm(), stats.beta])
def test_a_nonsense_prior_is_refused(mice, prior):
    with pytest.raises(ht.DataError, match="prior"):
        ht.EmpiricalBayes.from_formula(TUMORS, mice, prior)
