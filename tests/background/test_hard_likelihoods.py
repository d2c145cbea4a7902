import numpy as np
import pandas as pd
import pytest
from scipy import integrate, optimize, special, stats
from statsmodels.genmod.families import links
from statsmodels.tools.sm_exceptions import ConvergenceWarning, PerfectSeparationWarning

import htcontrol as ht
from htcontrol.families.links import LOG
from htcontrol.families.poisson import POISSON
from htcontrol.regression.own_background import current_shift
from htcontrol.study.layout import Layout
from tests.examples import TUMORS, counts, study, two_sexes


@pytest.mark.parametrize("gamma", [1e-3, 0.3, 5, 300])
@pytest.mark.parametrize(
    ("events", "size", "mean", "slope"),
    [
        ([0, 0, 0], 2000, 0.4, 6),
        ([0, 1, 900], 1000, 0.002, 7),
        ([3, 3, 3], 3, 0.01, -5),
        ([0, 0, 1], 1, 0.97, 9),
        ([4000, 4990, 5000], 5000, 0.5, 4),
    ],
)
def test_the_integral_is_right_where_the_integrand_is_lopsided(events, size, mean, slope, gamma):
    a, b = mean / gamma, (1 - mean) / gamma

    def log_integrand(logit):
        eta = logit + slope * np.arange(3)
        cells = events @ special.log_expit(eta) + (size - np.array(events)) @ special.log_expit(
            -eta
        )
        return cells + a * special.log_expit(logit) + b * special.log_expit(-logit)

    edges = np.concatenate(
        [-np.geomspace(1e7, 45, 40), np.arange(-44, 45), np.geomspace(45, 1e7, 40)]
    )
    top = max(map(log_integrand, edges))
    area = sum(
        integrate.quad(lambda x: np.exp(log_integrand(x) - top), low, high, epsabs=1e-14)[0]
        for low, high in zip(edges[:-1], edges[1:], strict=True)  # noqa: RUF007
    )
    ways = (-np.log1p(size) - special.betaln(np.add(events, 1), size + 1 - np.array(events))).sum()
    model = ht.BetaBinomial.from_formula(TUMORS, study(events, [0], size))
    found = model.loglikeobs([special.logit(mean), slope, gamma])[0]
    assert found == pytest.approx(np.log(area) + top - special.betaln(a, b) + ways, abs=1e-7)


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("model", [ht.BetaBinomial, ht.PoissonNegativeBinomial])
def test_with_several_dispersions_the_fit_is_the_bounded_maximum(model, seed):
    data = two_sexes(seed, exposure=model is not ht.BetaBinomial)
    calm = data["lab"].eq("b") | (seed % 3 == 0)
    data.loc[calm, "events"] = data.loc[calm, "events"].median().round() + data.index[calm] % 2
    built = model.from_formula(
        "events ~ dose + lab | study", data[data["sex"] == "M"], dispersion_by="lab"
    )
    fit = built.fit()
    best = optimize.minimize(
        lambda point: -built.loglike(point),
        fit.params + 0.01,
        jac=lambda point: -built.score(point),
        bounds=[(None, None)] * 3 + [(0, None)] * 2,
        tol=1e-14,
    )
    assert fit.converged
    assert fit.params.iloc[-1] == 0
    assert fit.llf == pytest.approx(-best.fun, abs=1e-6)
    assert fit.mle_retvals["iterations"] < 30


def test_studies_that_are_all_or_nothing_have_an_unbounded_dispersion():
    test = ht.trend_test(TUMORS, study([0, 0, 0], [0, 50, 0, 50, 0]), on_conflict="ignore")
    assert (test.dispersion, test.mean) == (np.inf, pytest.approx(2 / 6))


@pytest.mark.parametrize("poisson", [False, True])
def test_pearson_residuals_use_the_variance_of_the_mixture(poisson):
    data, history = (counts if poisson else study)([9, 14, 22], [3, 19, 8, 25, 11]), slice(3, None)
    formula = data.columns[1] + " ~ dose | historical"
    fit = (ht.NegativeBinomial if poisson else ht.BetaBinomial).from_formula(formula, data).fit()
    intercept, slope, k = fit.params
    if poisson:
        exposure = 3 * np.exp(slope * data["dose"])
        law, history = stats.nbinom(np.exp(intercept) / k, 1 / (1 + exposure * k)), slice(None)
    else:
        mean = special.expit(intercept)
        law = stats.betabinom(50, mean / k, (1 - mean) / k)
    expected = (data.iloc[:, 1] - law.mean()) / law.std()
    assert fit.resid_pearson[history].tolist() == pytest.approx(expected[history].tolist())


def test_limits_report_the_unbiased_moment_estimate():
    events, sizes = np.array([3, 19, 8, 25, 11]), np.array([40, 50, 30, 70, 50])
    mean, typical = events.sum() / sizes.sum(), (sizes.sum() - sizes @ sizes / sizes.sum()) / 4
    squares = ((events - sizes * mean) ** 2 / sizes).sum() / 4
    rho, phi = (squares / mean / (1 - mean) - 1) / (typical - 1), (squares / mean - 1) / typical
    for name, expected in (("animals", rho / (1 - rho)), ("plates", phi)):
        limits = ht.prediction_limits("x ~ 1", pd.DataFrame({"x": events, name: sizes}), 50)
        assert (limits.mean, limits.dispersion) == pytest.approx((mean, expected))


@pytest.mark.parametrize("name", ["animals", "plates"])
def test_after_no_events_the_limit_is_the_last_count_that_chance_allows(name):
    limits = ht.prediction_limits("x ~ 1", {"x": [0, 0], name: 50}, 50, alternative="upper")
    chance = (
        stats.hypergeom(150, 50, np.arange(9))
        if name == "animals"
        else stats.binom(np.arange(9), 1 / 3)
    )
    assert limits.upper == np.flatnonzero(chance.pmf(np.arange(9)) > 0.05).max()


def test_the_current_background_of_counts_has_its_gamma_posterior():
    layout = Layout.of(POISSON, np.arange(3.0), np.full(3, 2), np.full(2, 2))
    events, mean, slope, phi = np.array([9.0, 14, 22, 3, 19]), 5, 0.3, 2
    shape, rate = mean / phi + 45, 1 / phi + 2 * np.exp(slope * np.arange(3)).sum()
    found = current_shift(layout, LOG, events, np.array([np.log(mean), slope, phi]))
    assert found == pytest.approx((np.log(shape / rate / mean), 1 / shape))


@pytest.mark.parametrize("link", [links.Logit, links.Probit, links.CLogLog, links.Cauchy])
@pytest.mark.parametrize(("events", "slope"), [([5, 50], np.inf), ([5, 0], -np.inf)])
def test_a_group_at_either_edge_is_separation_under_an_unbounded_link(link, events, slope):
    model = ht.BinomialBetaBinomial.from_formula(TUMORS, study(events, [4, 6]), link=link())
    with pytest.warns(PerfectSeparationWarning):
        assert model.fit().params["dose"] == slope


def test_the_one_hit_link_reaches_a_rate_of_zero_with_a_finite_slope():
    model = ht.BinomialBetaBinomial.from_formula(TUMORS, study([5, 0], [4, 6]), link=links.LogC())
    with pytest.warns(ConvergenceWarning, match="This link takes"):
        assert model.fit().fittedvalues[1] < 1e-6
