import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import optimize, stats
from statsmodels.genmod.families import Binomial

import htcontrol as ht
from tests.examples import REVERTANTS, TUMORS, counts, expected, study, two_sexes

QUICK = {"calibrate": False, "on_conflict": "ignore"}


@pytest.mark.parametrize("row", expected("trend_tests"))
def test_statistics_match_the_reference(row):
    data = ht.datasets.load(row.dataset)
    test = ht.trend_test(data.attrs["formula"], data, method=row.symbol.lower(), **QUICK)
    assert [test.score, test.variance, test.statistic, test.chi2] == pytest.approx(
        [row.score, row.variance, row.z, row.chi2], rel=1e-5
    )
    assert test.pvalue == pytest.approx(stats.norm.sf(row.z), rel=1e-4)
    if row.symbol != "CA":
        assert [test.mean, test.dispersion] == pytest.approx([row.mean, row.dispersion], rel=1e-5)


@pytest.mark.parametrize("name", ["fibrosarcoma", "coal_tar"])
def test_each_row_of_the_comparison_has_the_digits_of_its_single_test(name):
    data = ht.datasets.load(name)
    table = ht.compare_tests(data.attrs["formula"], data, n_resamples=499)
    assert list(table) == [
        "method",
        "symbol",
        "score",
        "variance",
        "statistic",
        "chi2",
        "pvalue",
        "pvalue_asymptotic",
        "mean",
        "dispersion",
        "note",
    ]
    for row in table.itertuples():
        test = ht.trend_test(data.attrs["formula"], data, method=row.symbol, n_resamples=499)
        assert (test.method, test.statistic, test.pvalue) == (row.method, row.statistic, row.pvalue)


def test_plain_names_pick_the_first_symbol(mice, ames):
    names = ["exchangeable", "Exchangeable-GEE", "fixed", "fixed-gee", "tarone", "cochran-armitage"]
    assert [ht.trend_test(TUMORS, mice, method=n, **QUICK).symbol for n in names] == [
        "OB",
        "OE",
        "B",
        "EQ",
        "T-historical",
        "CA",
    ]
    assert [ht.trend_test(REVERTANTS, ames, method=n, **QUICK).symbol for n in names] == [
        "NBO",
        "EE-NBO",
        "PO",
        "EE-P",
        "T-ML",
        "CA",
    ]


def test_calibration_agrees_with_a_plain_parametric_bootstrap(ames):
    """T-M has a closed form, so the whole procedure can be written out."""
    doses, rng = ames["dose"][:6].to_numpy(), np.random.default_rng(5)

    def z(now, past):
        mean = past.mean(axis=-1) / 2
        phi = np.maximum(past.var(axis=-1, ddof=1) / (2 * mean) - 1, 0) / 2
        rate = (mean + phi * now.sum(axis=-1)) / (1 + 12 * phi)
        spread = 2 * doses @ doses - (2 * doses.sum()) ** 2 * phi / (1 + 12 * phi)
        return (now @ doses - rate * 2 * doses.sum()) / np.sqrt(rate * spread), mean, phi

    observed, mean, phi = z(*np.split(ames["revertants"].to_numpy(), [6]))
    rates = rng.gamma(mean / phi, phi, (200_000, 14))
    plain = (
        z(rng.poisson(2 * rates[:, [0] * 6]), rng.poisson(2 * rates[:, 1:]))[0] >= observed
    ).mean()
    test = ht.trend_test(REVERTANTS, ames, method="T-M", n_resamples=200_000)
    assert test.pvalue == pytest.approx(plain, abs=0.002)
    assert test.pvalue - test.pvalue_asymptotic > 0.004


def test_the_seed_is_fixed_and_the_global_generator_untouched(mice):
    before = np.random.get_state()[1].copy()  # noqa: NPY002
    pvalues = [
        ht.trend_test(TUMORS, mice, calibrate="bootstrap", rng=seed).pvalue
        for seed in (0, 0, 1, np.random.default_rng(3))
    ]
    assert pvalues[0] == pvalues[1] != pvalues[2]
    assert (np.random.get_state()[1] == before).all()  # noqa: NPY002


def test_a_pvalue_at_the_floor_is_shown_as_a_bound():
    test = ht.trend_test(TUMORS, study([1, 15, 40], [1, 2, 0, 1]), method="B", n_resamples=999)
    assert test.pvalue == 0.001
    assert "<=0.001" in str(test.summary())


def test_alternatives_take_scipys_and_statsmodels_words(mice):
    p = {
        side: ht.trend_test(TUMORS, mice, alternative=side, **QUICK).pvalue
        for side in ("greater", "smaller", "two-sided")
    }
    assert [p["smaller"], p["two-sided"]] == pytest.approx([1 - p["greater"], 2 * p["greater"]])


@pytest.mark.parametrize("unit", [1e-9, 1e9])
@pytest.mark.parametrize("name", ["fibrosarcoma", "coal_tar"])
def test_row_order_and_unit_of_dose_change_nothing(name, unit):
    data = ht.datasets.load(name)
    changed = data.sample(frac=1, random_state=0).assign(dose=lambda frame: frame["dose"] * unit)
    before, after = (
        ht.compare_tests(data.attrs["formula"], d, n_resamples=199)[["statistic", "pvalue"]]
        for d in (data, changed)
    )
    assert after.to_numpy() == pytest.approx(before.to_numpy(), rel=1e-7)


def test_borrowed_follows_its_formula(mice, ames):
    sizes = mice["animals"][mice["historical"]]
    for method in ("OB", "B"):
        test = ht.trend_test(TUMORS, mice, method=method, **QUICK)
        rho = test.dispersion / (1 + test.dispersion)
        worth = (sizes / (1 + (sizes - 1) * rho)).sum()
        assert test.borrowed == pytest.approx(worth if method == "B" else 1 / (rho + 1 / worth))
    test = ht.trend_test(REVERTANTS, ames, **QUICK)
    assert test.borrowed == pytest.approx(1 / (test.dispersion + (1 + 2 * test.dispersion) / 26))
    assert test.without_history.borrowed == 0


def test_only_statistics_with_a_mixed_limit_have_its_pvalue(mice):
    assert ht.trend_test(TUMORS, mice, **QUICK).pvalue_mixed_normal is None
    test = ht.trend_test(TUMORS, mice, method="OB-expected", **QUICK)
    mean, gamma = test.mean, test.dispersion
    unit = mean * (1 - mean) / (1 + gamma)
    tail = stats.beta(mean / gamma, (1 - mean) / gamma).expect(
        lambda p: stats.norm.sf(test.statistic / np.sqrt(p * (1 - p) / unit))
    )
    assert test.pvalue_mixed_normal == pytest.approx(tail, rel=1e-6)


def test_the_summary_fits_one_screen_and_shows_both_tests(mice):
    lines = str(ht.trend_test(TUMORS, mice).summary()).splitlines()
    assert len(lines) < 32
    assert max(map(len, lines)) <= 78
    assert any("With history" in line and "4.02" in line for line in lines)
    assert any("Without history" in line and "1.60" in line for line in lines)
    assert any("tumors / animals" in line for line in lines)


@pytest.mark.parametrize(
    ("formula", "data", "note"),
    [
        (TUMORS, study([0, 0, 0], [0, 0, 0]), "no events"),
        (TUMORS, study([50, 50, 50], [50, 50]), "Every animal"),
        (REVERTANTS, counts([0, 0, 0], [0, 0]), "no events"),
    ],
)
@pytest.mark.parametrize("side", ["increasing", "decreasing", "two-sided"])
def test_a_table_without_variation_has_p_of_one_and_a_note(formula, data, note, side):
    table = ht.compare_tests(formula, data, alternative=side)
    assert (table[["pvalue", "pvalue_asymptotic"]] == 1).all(axis=None)
    assert (table["statistic"] == 0).all()
    assert table["note"].str.contains(note).all()


@pytest.mark.parametrize(
    ("formula", "data", "note"),
    [
        (TUMORS, study([0, 0, 4], [0] * 10), "History has no events"),
        (TUMORS, study([1, 2, 6], [2]), "One historical group"),
        (TUMORS, study([10, 12, 20], [0, 1, 0, 0], [50] * 3 + [1] * 4), "one animal"),
        (REVERTANTS, counts([20, 22, 30], [20, 21, 20, 19]), "no more than Poisson"),
        (TUMORS, study([1, 2, 6]), "No row is historical"),
    ],
)
def test_a_history_that_cannot_show_dispersion_is_an_answer_with_a_note(formula, data, note):
    assert note in " ".join(ht.trend_test(formula, data).notes)
    table = ht.compare_tests(formula, data, n_resamples=199)
    assert table["pvalue"].between(0, 1, "neither").all()
    assert table["statistic"].between(0, 10).all()


def test_one_dose_without_a_control_is_tested_against_history():
    test = ht.trend_test(TUMORS, study([9], [5, 5, 5, 5], doses=[2]), method="fixed", **QUICK)
    assert test.chi2 == pytest.approx(
        stats.chi2_contingency([[9, 41], [20, 180]], correction=False)[0]
    )
    assert "one dose" in str(test.summary())


def test_a_negative_variance_is_replaced_and_noted():
    design = ht.Design([0, 1, 2], 20, [40] * 3, 0.02, 0.02)
    tests = (
        ht.trend_test(TUMORS, design.sample(0, seed), method="B", **QUICK) for seed in range(3000)
    )
    repaired = next(test for test in tests if "no positive variance" in " ".join(test.notes))
    assert repaired.variance > 0


def test_at_zero_dispersion_the_adjusted_test_is_a_glm_score_test():
    data = study([2, 5, 9], [3, 3, 3, 8, 8, 8]).assign(
        lab=list("aaaaaabbb"), year=[3, 3, 3, 1, 2, 3, 1, 2, 3]
    )
    null = smf.glm("tumors + I(animals - tumors) ~ lab + year", data, family=Binomial()).fit(
        tol=1e-12
    )
    rates, design = null.fittedvalues.to_numpy(), np.column_stack([null.model.exog, data["dose"]])
    score = design.T @ (data["tumors"] - 50 * rates)
    chi2 = score @ np.linalg.solve(design.T * (50 * rates * (1 - rates)) @ design, score)
    for method in ("B", "EQ", "OE"):
        test = ht.trend_test(
            "tumors ~ dose + lab + year | historical", data, method=method, **QUICK
        )
        assert (test.dispersion, test.chi2) == (0, pytest.approx(chi2))


@pytest.mark.parametrize(
    ("model", "method"),
    [
        (ht.BinomialBetaBinomial, "B"),
        (ht.NegativeBinomial, "NBO"),
        (ht.PoissonNegativeBinomial, "PO"),
    ],
)
def test_the_adjusted_test_is_the_score_test_of_its_likelihood(model, method):
    data, formula = two_sexes(exposure=method != "B"), "events ~ sex + lab + dose | study"
    built = model.from_formula(formula, data, term="dose")

    def full(x):
        return np.array([*x[:3], 0, np.exp(x[3])])

    best = optimize.minimize(
        lambda x: -built.loglike(full(x)),
        [0, 0, 0, -1],
        method="Nelder-Mead",
        tol=1e-9,
        options={"maxfev": 9999},
    )
    point = full(best.x)
    z = built.score(point)[3] * np.linalg.inv(-built.hessian(point))[3, 3] ** 0.5
    test = ht.trend_test(
        formula, data, term="dose", method=method, n_resamples=99, on_conflict="ignore"
    )
    assert test.statistic == pytest.approx(z, rel=1e-4)
    assert test.pvalue <= 0.05


@pytest.mark.parametrize("exposure", [False, True])
def test_with_covariates_every_symbol_is_calibrated_or_refused_by_name(exposure):
    table = ht.compare_tests(
        "events ~ dose + sex + lab | study",
        two_sexes(exposure=exposure),
        n_resamples=39,
        on_conflict="ignore",
    )
    refused = table[table["pvalue"].isna()]
    assert set(refused["symbol"]) == ({"T-M", "KY-M"} if exposure else {"EB"})
    assert refused["note"].str.contains("takes no covariates").all()
    assert (table["pvalue"].dropna() <= 0.1).all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "exchangable"}, "Did you mean 'exchangeable'"),
        ({"method": "NBO"}, "for counts only"),
        ({"alternative": "up"}, "alternative="),
        ({"n_resamples": 10**8 + 1}, "n_resamples"),
        ({"n_resamples": 0}, "n_resamples"),
        ({"calibrate": "no"}, "calibrate"),
        ({"rng": -1}, "rng"),
        ({"on_conflict": "x"}, "on_conflict"),
        ({"scale": 2}, "scale= is for counts"),
        ({"prior": "linear"}, "empirical-bayes"),
        ({"continuity": True}, "time="),
    ],
)
def test_nonsense_arguments_are_refused_by_name(mice, options, message):
    with pytest.raises(ht.DataError, match=message):
        ht.trend_test(TUMORS, mice, **options)


def test_to_frame_is_one_row_of_the_results_fields(mice):
    test = ht.trend_test(TUMORS, mice, **QUICK)
    frame = test.to_frame()
    assert isinstance(frame, pd.DataFrame)
    assert frame[["symbol", "chi2", "borrowed"]].to_numpy().tolist() == [
        ["OB", test.chi2, test.borrowed]
    ]
