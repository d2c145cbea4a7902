import mpmath
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from statsmodels.genmod.families import links

import htcontrol as ht
from htcontrol.numerics.special import log_rising
from htcontrol.numerics.tallies import Tally
from tests.examples import REVERTANTS, TUMORS, study, two_sexes


def differences(function, point):
    steps = np.diag(1e-5 * np.maximum(np.abs(point), 0.01))
    return np.array([(function(point + h) - function(point - h)) / (2 * h.sum()) for h in steps])


@given(st.integers(0, 6000), st.floats(-12, 4))
def test_log_rising_equals_its_defining_sum(count, power):
    t, i = 10.0**power, np.arange(count)
    sums = np.log1p(t * i).sum(), (i / (1 + t * i)).sum(), -((i / (1 + t * i)) ** 2).sum()
    found = np.ravel(log_rising(np.array([count * 1.0]), np.array([t])))
    assert found == pytest.approx(sums, rel=1e-8, abs=1e-9)
    assert np.ravel(Tally.of(np.array([[count, 0]])).slopes(np.array([t]))) == pytest.approx(
        sums[1:], rel=1e-8, abs=1e-9
    )


@pytest.mark.parametrize(
    ("model", "link"),
    [
        *(
            (m, link)
            for m in (ht.BetaBinomial, ht.BinomialBetaBinomial)
            for link in (None, links.Probit(), links.CLogLog())
        ),
        (ht.NegativeBinomial, None),
        (ht.PoissonNegativeBinomial, None),
    ],
)
def test_derivatives_equal_finite_differences(model, link):
    data = two_sexes(exposure="Negative" in model.__name__)
    built = model.from_formula(
        "events ~ dose + sex + lab | study", data, link=link, dispersion_by="lab"
    )
    point = np.array([-1.2, 0.3, 0.2, 0.25, 0.04, 0.11])
    assert built.score(point) == pytest.approx(differences(built.loglike, point), rel=1e-5)
    assert built.hessian(point) == pytest.approx(
        differences(built.score, point), rel=1e-5, abs=1e-5
    )
    assert built.score_obs(point) == pytest.approx(
        differences(built.loglikeobs, point).T, rel=1e-4, abs=1e-5
    )
    assert built.loglikeobs(point).sum() == pytest.approx(built.loglike(point), abs=1e-9)


@pytest.mark.parametrize(
    ("events", "size", "mean", "gamma", "slope"),
    [
        ((0, 0, 4), 50, 0.005, 0.05, 1.5),  # the density is unbounded at zero
        ((0, 0, 0), 50, 0.001, 1.0, -2.0),
        ((2, 6, 10), 50, 0.1, 0.01, 0.6),
        ((2, 6, 10), 50, 0.1, 1e-4, 0.6),
        ((50, 50, 50), 50, 0.9, 2.0, 1.0),  # and at one
        ((900, 1100, 1500), 5000, 0.3, 0.2, 0.3),
    ],
)
def test_the_integral_matches_adaptive_quadrature(events, size, mean, gamma, slope):
    a, b = mean / gamma, (1 - mean) / gamma

    def log_integrand(t):
        value = a * t - (a + b) * mpmath.log1p(mpmath.exp(t)) - mpmath.log(mpmath.beta(a, b))
        for dose, x in enumerate(events):
            eta = t + slope * dose
            value += (
                mpmath.log(mpmath.binomial(size, x))
                + x * eta
                - size * mpmath.log1p(mpmath.exp(eta))
            )
        return value

    with mpmath.workdps(25):
        peak = max(np.linspace(-15, 15, 601), key=log_integrand)
        top, reach = log_integrand(peak), [0.1, 0.3, 1, 3, 10, 100, 1e3, 1e4, 1e5]
        pieces = [*(peak - r for r in reach[::-1]), peak, *(peak + r for r in reach)]
        exact = float(
            top + mpmath.log(mpmath.quad(lambda t: mpmath.exp(log_integrand(t) - top), pieces))
        )
    model = ht.BetaBinomial.from_formula(TUMORS, study(events, [1], size))
    assert model.loglikeobs([np.log(a / b), slope, gamma])[0] == pytest.approx(exact, abs=1e-8)


def test_units_have_the_probabilities_of_scipy(mice, ames):
    found = ht.BinomialBetaBinomial.from_formula(TUMORS, mice).loglikeobs([-2, 0.5, 0.04])
    rates = 1 / (1 + np.exp(2 - 0.5 * mice["dose"]))
    x, n = mice["tumors"], mice["animals"]
    mixed = stats.betabinom.logpmf(x, n, rates / 0.04, (1 - rates) / 0.04)
    assert found == pytest.approx(
        np.where(mice["historical"], mixed, stats.binom.logpmf(x, n, rates))
    )

    found = ht.PoissonNegativeBinomial.from_formula(REVERTANTS, ames).loglikeobs([4, 0.02, 1.5])
    rates, x, n = np.exp(4 + 0.02 * ames["dose"]), ames["revertants"], ames["plates"]
    mixed = stats.nbinom.logpmf(x, rates / 1.5, 1 / (1 + 1.5 * n))
    assert found == pytest.approx(
        np.where(ames["historical"], mixed, stats.poisson.logpmf(x, n * rates))
    )
