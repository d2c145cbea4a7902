import numpy as np
import pytest

import htcontrol as ht
from tests.examples import REVERTANTS, TUMORS, counts, study
from tests.peers import has_r, run_r


def need(*packages):
    if not has_r(*packages):
        pytest.skip(f"needs R {' '.join(packages)}")


@pytest.mark.parametrize("events", [(0, 0, 4), (2, 6, 10), (50, 0, 50), (9, 3, 0)])
def test_cochran_armitage_equals_prop_trend_test(events):
    need()
    doses = [0, 0.3, 2]
    peer = run_r(
        "t <- prop.trend.test(x, rep(50, 3), d); c(t$statistic, t$p.value)", x=events, d=doses
    )
    test = ht.trend_test("tumors ~ dose", study(events, doses=doses), alternative="two-sided")
    assert [test.chi2, test.pvalue_asymptotic] == pytest.approx(peer, rel=1e-10, abs=1e-14)


def test_exact_pvalue_agrees_with_coin_within_its_resampling_error(mice):
    need("coin")
    code = """library(coin); set.seed(1)
        y <- unlist(mapply(function(a, b) rep(1:0, c(a, b - a)), x, n)); dose <- rep(d, n)
        pvalue(independence_test(y ~ dose, alternative = "greater",
                                 distribution = approximate(nresample = 200000)))"""
    now = mice[~mice["historical"]]
    peer = run_r(code, x=now["tumors"], n=now["animals"], d=now["dose"])[0]
    error = (peer * (1 - peer) / 200_000) ** 0.5
    assert ht.trend_test(TUMORS, mice, method="CA").pvalue == pytest.approx(peer, abs=3 * error)


def test_fit_to_history_agrees_with_glm_nb(ames):
    need("MASS")
    history = ames[ames["historical"]]
    mean, shape = run_r(
        "f <- MASS::glm.nb(x ~ 1); c(exp(coef(f)) / 2, f$theta)", x=history["revertants"]
    )
    test = ht.trend_test(REVERTANTS, ames, method="T-ML", calibrate=False)
    assert [test.mean, test.dispersion] == pytest.approx([mean, mean / shape], rel=1e-5)


def test_fit_to_history_agrees_with_vgam():
    need("VGAM")
    data = ht.datasets.load("mammary_adenoma")
    history = data[data["historical"]]
    code = "library(VGAM); Coef(vglm(cbind(x, n - x) ~ 1, betabinomial, epsilon = 1e-12))"
    mean, rho = run_r(code, x=history["tumors"], n=history["animals"])
    test = ht.trend_test(TUMORS, data, method="T-historical", calibrate=False)
    assert [test.mean, test.dispersion] == pytest.approx([mean, rho / (1 - rho)], rel=1e-4)


def test_fit_to_history_agrees_with_statsmodels_negative_binomial():
    from statsmodels.discrete.discrete_model import NegativeBinomial

    history = [12, 30, 22, 41, 9, 18, 25, 33]
    peer = (
        NegativeBinomial(history, np.ones(8), exposure=np.full(8, 3)).fit(disp=0, gtol=1e-9).params
    )
    test = ht.trend_test(REVERTANTS, counts([20, 30], history), method="T-ML", calibrate=False)
    assert [test.mean, test.dispersion] == pytest.approx(
        [np.exp(peer[0]), np.exp(peer[0]) * peer[1]], rel=1e-5
    )
