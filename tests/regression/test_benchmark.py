"""Benchmark doses, and calibrated intervals."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import optimize, special, stats
from statsmodels.tools.numdiff import approx_fprime
from statsmodels.tools.sm_exceptions import PerfectSeparationWarning

import htcontrol as ht
from htcontrol.regression.model import specification
from htcontrol.regression.potency import Potency
from tests import plain
from tests.examples import REVERTANTS, TUMORS, counts, study

LINKS, DROP = sm.families.links, stats.norm.isf(0.05) ** 2 / 2
PAST = [1, 4, 9, 2, 6, 0, 3]


def fitted(events, past=(), formula=TUMORS, model=ht.BetaBinomial, doses=None, **options):
    return model.from_formula(formula, study(events, past, doses=doses), **options).fit()


def profile(events, dose, link, past=()):
    """The likelihood at a benchmark dose under a fixed background, maximized plainly."""
    x, d = np.array(events), np.arange(len(events))

    def loss(point):
        base = link.inverse(max(point[0], -500))
        rates = link.inverse(
            np.maximum(point[0] + (link(0.1 + 0.9 * base) - point[0]) * d / dose, -500)
        )
        value = stats.binom.logpmf(x, 50, rates).sum()
        return (
            -value - plain.log_pmf(np.array(past), 50, base, np.exp(min(point[1], 9)), False).sum()
        )

    return -optimize.minimize(
        loss, [link(0.04), -3], method="Nelder-Mead", options={"xatol": 1e-8, "fatol": 1e-11}
    ).fun


@pytest.mark.parametrize("past", [(), PAST])
@pytest.mark.parametrize(
    "link",
    [LINKS.Logit(), LINKS.Probit(), LINKS.CLogLog(), LINKS.LogC()],
    ids=lambda link: type(link).__name__,
)
def test_the_dose_adds_its_risk_and_its_limits_lie_on_a_plain_profile(link, past):
    events = [3, 6, 12, 17]
    fit = fitted(events, past, model=ht.BinomialBetaBinomial, link=link)
    found = fit.benchmark_dose()
    low, high = fit.predict({"dose": [0, found.bmd]})
    assert (high - low) / (1 - low) == pytest.approx(0.1)
    top, *ends = (
        profile(events, dose, link, past) for dose in (found.bmd, found.lower, found.upper)
    )
    assert [top - end for end in ends] == pytest.approx([DROP] * 2, abs=1e-4)
    assert found.without_history.lower == pytest.approx(
        fitted(events, link=link).benchmark_dose().lower
    )


def test_a_separated_fit_has_limits_all_the_same():
    with pytest.warns(PerfectSeparationWarning):
        fit = fitted([0, 0, 0, 9])
    with pytest.warns(UserWarning, match="ill determined"):
        found = fit.benchmark_dose()
    top = stats.binom.logpmf(9, 50, 0.18)
    assert top - profile([0, 0, 0, 9], found.lower, LINKS.Logit()) == pytest.approx(DROP, abs=2e-3)
    # Any higher dose holds the top group's rate below 10%, so the profile has a step here.
    assert top - stats.binom.logpmf(9, 50, 0.1) > DROP
    assert found.upper == pytest.approx(3, 1e-3)


def test_without_history_a_fit_is_the_glm_whatever_the_link():
    data = pd.DataFrame({"dose": [0, 7.8, 8.4], "tumors": [0, 5, 8], "animals": [13, 29, 23]})
    fit = ht.BetaBinomial.from_formula("tumors ~ dose", data, link=LINKS.Probit()).fit()
    assert fit.params["gamma"] == 0
    assert fit.llf == pytest.approx(stats.binom.logpmf([5, 8], [29, 23], [5 / 29, 8 / 23]).sum())


def test_added_risk_counts_and_a_transformed_dose(ames):
    fit = fitted(
        [10, 16, 22, 30], PAST[1:], "tumors ~ np.log1p(dose) | historical", doses=[0, 10, 100, 1000]
    )
    added = fit.benchmark_dose(0.05, "added")
    assert np.diff(fit.predict({"dose": [0, added.bmd]})) == pytest.approx(0.05, 1e-5)
    fit = ht.NegativeBinomial.from_formula(
        REVERTANTS, counts([24, 30, 41, 50], [20, 27, 31, 18])
    ).fit()
    found, slopes = fit.benchmark_dose(0.5), fit.conf_int(0.1, method="profile").loc["dose"]
    assert [found.bmd, found.upper, found.lower] == pytest.approx(
        np.log(1.5) / np.array([fit.params["dose"], *slopes]), 1e-5
    )
    assert str(pickle.loads(pickle.dumps(found))) == str(found)


def test_it_says_when_the_dose_is_infinite_far_or_ill_fitted():
    falling = fitted([9, 7, 5, 4]).benchmark_dose()
    assert (falling.bmd, falling.upper) == (np.inf, np.inf)
    assert "no finite benchmark dose" in falling.conclusion
    assert fitted([2, 2, 3, 4]).benchmark_dose().extrapolated
    with pytest.warns(UserWarning, match="does not fit"):
        bent = fitted([0, 25, 26, 27]).benchmark_dose()
    glm = sm.GLM(
        [[x, 50 - x] for x in (0, 25, 26, 27)],
        sm.add_constant(np.arange(4)),
        sm.families.Binomial(),
    ).fit()
    assert bent.pvalue_fit == pytest.approx(stats.chi2.sf(glm.pearson_chi2, 2))


@pytest.mark.parametrize("link", [LINKS.Logit(), LINKS.Probit()], ids=["logit", "probit"])
def test_the_derivatives_in_the_potency_match_finite_differences(link):
    spec = specification(fitted([3, 6, 12], PAST, link=link).model)
    potency, point = (
        Potency(spec.likelihood, np.array([1.0, 0]), 0.1, 0.9),
        np.array([-1.5, 0.8, 0.05]),
    )

    def part(which):
        return lambda at: potency.total(spec.study.events[None], at[None])[which][0]

    for order in (0, 1):
        numeric = approx_fprime(point, part(order), 1e-5, centered=True)
        assert part(order + 1)(point) == pytest.approx(numeric, 1e-5)


def test_without_history_the_calibrated_interval_inverts_the_score_test():
    x, d = np.array([1, 3, 4, 9]), np.arange(4)
    for slope, side in zip(
        fitted(x).conf_int(method="calibrated").loc["dose"], (1, -1), strict=True
    ):
        start = optimize.brentq(
            lambda a, b=slope: (x - 50 * special.expit(a + b * d)).sum(), -20, 20
        )
        rate = special.expit(start + slope * d)
        weights = 50 * rate * (1 - rate)
        z = d @ (x - 50 * rate) / np.sqrt(weights @ (d - np.average(d, weights=weights)) ** 2)
        assert z == pytest.approx(side * 1.959964, 1e-5)


def test_a_short_history_widens_the_calibrated_interval_and_the_summary_says_so():
    fit = fitted([4, 8, 11], [3, 3, 4])
    alone, wald, own = (
        each.loc["dose"]
        for each in (
            fitted([4, 8, 11]).conf_int(),
            fit.conf_int(),
            fit.conf_int(method="calibrated"),
        )
    )
    assert np.ptp(wald) * 1.1 < np.ptp(own) < np.ptp(alone) * 1.1
    assert "method='calibrated'" in " ".join(fit.summary().notes)
    gee = fitted([4, 8, 11], [3, 3, 4], model=ht.QuantalGEE).conf_int(method="calibrated")
    assert gee.loc["dose"].tolist() == pytest.approx(own.tolist(), 1e-4)
    large = study([400, 450, 500], [380, 400, 440, 350, 420] * 8, 2000)
    many = ht.BetaBinomial.from_formula(TUMORS, large).fit()
    ends = (
        many.conf_int(method=method).loc["dose"].tolist() for method in ("calibrated", "profile")
    )
    assert next(ends) == pytest.approx(next(ends), 0.01)
