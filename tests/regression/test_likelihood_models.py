import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import optimize, stats
from statsmodels.base.model import GenericLikelihoodModel
from statsmodels.iolib.summary2 import summary_col
from statsmodels.tools.sm_exceptions import ConvergenceWarning, PerfectSeparationWarning

import htcontrol as ht
from tests.examples import REVERTANTS, TUMORS, counts, expected, study, two_sexes

links = sm.families.links
CALM, CALM_COUNTS = study([4, 7, 12], [5, 4, 5, 6]), counts([30, 38, 51], [31, 29, 30, 32])


@pytest.fixture
def fit():
    return ht.BetaBinomial.from_formula(TUMORS, ht.datasets.load("mammary_adenoma")).fit()


@pytest.mark.parametrize("row", expected("fits"))
def test_fits_match_the_reference_silently(row, capsys):
    data = ht.datasets.load(row.dataset)
    model = getattr(ht, row.model).from_formula(data.attrs["formula"], data)
    fit = model.fit()
    assert isinstance(model, GenericLikelihoodModel)
    assert fit.converged
    assert fit.llf == pytest.approx(row.llf, abs=1e-5)
    assert fit.params.tolist() == pytest.approx([row.Intercept, row.dose, row.dispersion], rel=1e-3)
    assert (fit.params.iloc[2] == 0) == (row.dispersion == 0)
    assert capsys.readouterr() == ("", "")


@pytest.mark.parametrize(
    ("model", "link"),
    [
        *(
            (m, link)
            for m in (ht.BetaBinomial, ht.BinomialBetaBinomial)
            for link in (links.Logit(), links.Probit(), links.LogC())
        ),
        (ht.NegativeBinomial, None),
        (ht.PoissonNegativeBinomial, None),
    ],
)
@pytest.mark.filterwarnings("ignore:The LogC link")
def test_at_zero_dispersion_a_fit_is_a_glm(model, link):
    data, design = (CALM if link else CALM_COUNTS), sm.add_constant(CALM["dose"])
    if link:
        peer = sm.GLM(
            np.column_stack([data["tumors"], 50 - data["tumors"]]),
            design,
            sm.families.Binomial(link),
        )
    else:
        peer = sm.GLM(data["revertants"], design, sm.families.Poisson(), exposure=np.full(7, 3))
    peer = peer.fit(peer.fit().params, method="newton")
    fit = model.from_formula(TUMORS if link else REVERTANTS, data, link=link).fit()
    assert fit.params.tolist() == pytest.approx([*peer.params, 0])
    assert fit.bse.tolist() == pytest.approx([*peer.bse, np.nan], rel=1e-5, nan_ok=True)
    assert [fit.llf, fit.aic, fit.bic] == pytest.approx(
        [peer.llf, peer.aic + 2, peer.bic_llf + np.log(7)]
    )
    assert fit.fittedvalues.tolist() == pytest.approx(peer.fittedvalues.tolist())
    assert fit.resid_pearson.tolist() == pytest.approx(peer.resid_pearson.tolist(), abs=1e-7)
    found = fit.get_prediction(data).summary_frame()
    wanted = peer.get_prediction(design).summary_frame()
    assert np.sort(found.to_numpy()) == pytest.approx(np.sort(wanted.to_numpy()), rel=1e-5)
    assert "hold it at zero" in str(fit.summary())
    with pytest.raises(ht.DataError, match="at a bound"):
        fit.t_test(np.eye(3))


def held(fit, place, value):
    """Maximize over the other parameters with a general optimizer."""
    scale = np.delete(fit.bse.to_numpy(), place)
    bounds = [
        (0, None) if name == "gamma" else (None, None) for name in fit.params.index.delete(place)
    ]
    found = optimize.minimize(
        lambda x: -fit.model.loglike(np.insert(x * scale, place, value)),
        np.delete(fit.params.to_numpy(), place) / scale,
        bounds=bounds,
        tol=1e-12,
    )
    return -found.fun


def test_profile_intervals_and_likelihood_ratios_agree_with_a_general_optimizer(fit):
    for place, ends in enumerate(fit.conf_int(0.1, method="profile").to_numpy()):
        assert [2 * (fit.llf - held(fit, place, end)) for end in ends] == pytest.approx(
            [stats.chi2.isf(0.1, 1)] * 2, abs=1e-4
        )
    slope, gamma = fit.lr_test(), fit.lr_test("gamma")
    assert [slope.statistic, gamma.statistic] == pytest.approx(
        [2 * (fit.llf - held(fit, i, 0)) for i in (1, 2)], abs=1e-5
    )
    assert [slope.pvalue, 2 * gamma.pvalue] == pytest.approx(
        stats.chi2.sf([slope.statistic, gamma.statistic], 1)
    )


def test_the_usual_statsmodels_calls_agree_with_each_other(fit):
    assert fit.cov_params().to_numpy() == pytest.approx(
        np.linalg.inv(-fit.model.hessian(fit.params))
    )
    assert fit.t_test(np.eye(3)).conf_int() == pytest.approx(fit.conf_int().to_numpy())
    assert fit.wald_test("dose = 0").pvalue == pytest.approx(fit.pvalues["dose"])
    assert fit.wald_test_terms().table["pvalue"].tolist() == pytest.approx(fit.pvalues[:2].tolist())
    assert fit.f_test("dose").fvalue == pytest.approx(fit.tvalues["dose"] ** 2)
    assert fit.model.predict(fit.params) == pytest.approx(fit.predict().to_numpy())
    assert fit.score_obsv.sum(axis=0) == pytest.approx(np.zeros(3), abs=1e-5)
    assert "gamma" in str(summary_col([fit, fit]))
    assert fit.trend_test(calibrate=False).symbol == "OB"
    assert fit.design().dispersion == fit.params["gamma"]


ARGUMENTS = {
    "info_criteria": ("aic",),
    "fit_constrained": ("dose = 0",),
    **dict.fromkeys(["t_test", "f_test", "wald_test", "t_test_pairwise", "get_nlfun"], ("dose",)),
    **dict.fromkeys(
        [
            "loglike",
            "loglikeobs",
            "nloglike",
            "score",
            "score_obs",
            "hessian",
            "information",
            "hessian_factor",
            "expandparams",
            "reduceparams",
        ],
        ([-2, 0.001, 0.02],),
    ),
    "bootstrap": (5,),
}


@pytest.mark.parametrize("model", [ht.BetaBinomial, ht.QuantalGEE])
def test_every_inherited_member_answers_or_gives_a_reason(model):
    fit, refused = model.from_formula(TUMORS, ht.datasets.load("mammary_adenoma")).fit(), set()
    for owner, tested_elsewhere, arguments in (
        (fit, {"save", "load"}, ARGUMENTS | {"initialize": (fit.model, 2 * fit.params)}),
        (fit.model, {"from_formula", "predict"}, ARGUMENTS),
    ):
        for name in {name for name in dir(owner) if name[0] != "_"} - tested_elsewhere:
            try:
                member = getattr(owner, name)
                if callable(member) and name not in ("link", "family"):
                    member(*arguments.get(name, ()))
            except NotImplementedError as error:
                assert len(str(error)) > 30, name
                refused.add(name)
    assert {"initialize", "remove_data", "t_test_pairwise", "covjac"} <= refused
    assert ("llf" in refused) == (model is not ht.BetaBinomial)
    assert not refused & {"summary2", "resid", "get_margeff", "get_influence", "get_distribution"}
    assert (fit.model.df_model, fit.model.df_resid) == (1, fit.nobs - len(fit.params))
    with pytest.raises(ht.DataError, match="cov_type"):
        fit.model.fit(cov_type="HAC")


def test_the_bootstrap_resamples_studies_not_rows():
    plates = ht.Design([0, 1, 2], 6, [6] * 25, 30, 6, "poisson", scale=1).sample(0.1)
    fit = ht.NegativeBinomial.from_formula("revertants ~ dose | study", plates).fit()
    assert fit.bootstrap(200)[1][:2] == pytest.approx(fit.bse[:2].to_numpy(), rel=0.25)


def test_the_array_constructor_equals_the_formula(fit):
    data = ht.datasets.load("mammary_adenoma")
    x, n, dose, flag = (
        data[name].to_numpy() for name in ("tumors", "animals", "dose", "historical")
    )
    bare = ht.BetaBinomial(
        np.column_stack([x, n - x]), sm.add_constant(dose), historical=flag
    ).fit()
    named = ht.BetaBinomial(
        data["tumors"], data[["dose"]], trials=n, historical=data["historical"]
    ).fit()
    assert isinstance(bare.params, np.ndarray)
    assert bare.params == pytest.approx(fit.params.to_numpy())
    assert bare.predict([[1, 10]]) == pytest.approx(fit.predict({"dose": [10]}).to_numpy())
    pd.testing.assert_series_equal(named.params, fit.params)


@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_a_fit_does_not_depend_on_the_unit_of_dose(fit, unit):
    data = ht.datasets.load("mammary_adenoma")
    other = ht.BetaBinomial.from_formula(TUMORS, data.assign(dose=data["dose"] * unit)).fit()
    assert [other.aic, *other.tvalues] == pytest.approx([fit.aic, *fit.tvalues])
    assert other.wald_test(np.eye(3)[:2]).statistic == pytest.approx(
        fit.wald_test(np.eye(3)[:2]).statistic
    )


def test_dispersion_by_equals_separate_fits_of_the_levels():
    data = counts([30, 45], [10, 50, 31, 22, 70, 140, 95, 180, 60]).assign(lab=list("aaaaaabbbbb"))
    joint = ht.NegativeBinomial.from_formula(
        "revertants ~ dose + lab | historical", data, dispersion_by="lab"
    ).fit()
    alone = ht.NegativeBinomial.from_formula(REVERTANTS, data, subset=data["lab"] == "a").fit()
    assert joint.params[["Intercept", "dose", "phi[a]"]].tolist() == pytest.approx(
        alone.params.tolist()
    )
    assert joint.params["phi[b]"] > 2 * joint.params["phi[a]"]


def test_prediction_codes_new_rows_as_the_fit_did():
    data = two_sexes()
    fit = ht.BetaBinomial.from_formula("events ~ center(dose) + sex + lab | study", data).fit()
    new = data.iloc[[5, 8]].astype({"sex": "category"})
    pd.testing.assert_series_equal(fit.predict(new), fit.fittedvalues.iloc[[5, 8]])
    assert fit.predict(new.assign(dose=[1, np.nan])).isna().tolist() == [False, True]
    with pytest.raises(ht.DataError, match="cannot be evaluated"):
        fit.predict(new.assign(lab="z"))


def test_the_current_background_is_the_posterior_mean():
    data = ht.datasets.load("benzanthracene")
    fit = ht.NegativeBinomial.from_formula(REVERTANTS, data).fit()
    (intercept, slope, phi), now = fit.params, data[:5]
    rate = (np.exp(intercept) + phi * now["revertants"].sum()) / (
        1 + phi * 3 * np.exp(slope * now["dose"]).sum()
    )
    assert fit.predict({"dose": [0]}, which="current", exposure=3)[0] == pytest.approx(3 * rate)


def test_separation_gives_a_warning_and_an_infinite_bound():
    with pytest.warns(PerfectSeparationWarning):
        fit = ht.BinomialBetaBinomial.from_formula(TUMORS, study([0, 0, 4], [0] * 5)).fit()
    assert (fit.params["dose"], fit.converged) == (np.inf, False)
    assert fit.conf_int().loc["dose"].tolist() == [-np.inf, np.inf]
    lower, upper = fit.conf_int(cols=["dose"], method="profile").iloc[0]
    assert 0 < lower < upper == np.inf
    assert fit.predict({"dose": [0, 2]}).tolist() == pytest.approx([0, 0.08], abs=1e-6)


def test_a_fit_that_stops_early_says_so(fit):
    with pytest.warns(ConvergenceWarning):
        assert not fit.model.fit(maxiter=1).converged


def test_a_link_that_leaves_the_range_of_rates_is_not_passed_off_as_converged():
    model = ht.BetaBinomial.from_formula(TUMORS, study([0, 1, 4], [0] * 4), link=links.LogC())
    with pytest.warns(ConvergenceWarning, match="to 0 or 1 or beyond"):
        assert not model.fit().converged
