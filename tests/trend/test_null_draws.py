"""What is resampled, and what the test without history sees."""

import numpy as np
import pytest
from scipy import signal, stats

import htcontrol as ht
from tests.examples import TUMORS, study, two_sexes


@pytest.mark.parametrize("method", ["B", "EQ", "T"])
@pytest.mark.parametrize("terms", ["dose", "dose + lab"])
def test_resamples_hold_the_current_background_only_if_the_method_does(method, terms):
    """In a large study z is standard normal under its own null model, and under no other."""
    history = stats.betabinom(400, 6, 14).rvs(60, 1)
    level = round(history.mean())
    data = study([level - 4, level + 6, level + 14], history, 400)
    data["lab"] = data.index.isin(range(4, 12))
    test = ht.trend_test(f"tumors ~ {terms} | historical", data, method=method, n_resamples=1999)
    assert test.pvalue == pytest.approx(test.pvalue_asymptotic, abs=3.5 * test.pvalue_error)
    assert test.notes == []


@pytest.mark.parametrize("exposure", [False, True])
def test_without_history_a_covariate_of_whole_studies_drops_out(exposure):
    data = two_sexes(exposure=exposure).query('sex == "F"')
    test = ht.trend_test("events ~ lab + dose | study", data, term="dose", n_resamples=19)
    alone = ht.trend_test("events ~ dose", data[data["study"] == "now"])
    assert test.without_history.pvalue_error == 0
    assert test.without_history.pvalue == pytest.approx(alone.pvalue)


@pytest.mark.filterwarnings("ignore:Rows that share")
def test_history_is_worth_what_shares_this_studys_covariates():
    data = two_sexes()
    test = ht.trend_test("events ~ dose + lab | study", data, calibrate=False)
    rho = test.dispersion / (1 + test.dispersion)
    assert test.borrowed == pytest.approx(1 / (rho + (1 + 79 * rho) / (5 * 80)))


@pytest.mark.parametrize("doses", [[0, 1, 2, 3, 4, 5], [0, 1, 2, 4, 7, 8, 9, 12]])
def test_many_groups_have_the_exact_pvalue_of_a_plain_convolution(doses):
    events, table = [8, 11, 9, 13, 12, 16, 10, 15][: len(doses)], np.ones((1, 1))
    for dose in doses:
        group = np.zeros((31, 30 * dose + 1))
        group[np.arange(31), dose * np.arange(31)] = stats.binom.pmf(np.arange(31), 30, 0.4)
        table = signal.fftconvolve(table, group)
    row = table[sum(events)]
    found = ht.trend_test("tumors ~ dose", study(events, size=30, doses=doses)).pvalue
    assert found == pytest.approx(row[np.dot(events, doses) :].sum() / row.sum(), rel=1e-9)


def test_the_empirical_bayes_bootstrap_of_a_known_prior_meets_its_exact_pvalue(mice):
    fit = ht.EmpiricalBayes.from_formula(TUMORS, mice, [0.05, 0.1, 0.2]).fit(40_000)
    exact, bootstrap = fit.tests.loc["exact"], fit.tests.loc["bootstrap"]
    assert bootstrap["pvalue"] == pytest.approx(exact["pvalue"], abs=0.003)
    assert bootstrap["variance"] == pytest.approx(exact["variance"], rel=0.03)
