import numpy as np
import pytest
from scipy import stats

import htcontrol as ht
from tests.examples import REVERTANTS, TUMORS

GIVEN = {"doses": [0, 1, 2], "size": 20, "history": [40] * 10, "mean": 0.15, "dispersion": 0.025}
DESIGN = ht.Design(**GIVEN)


def test_power_is_that_of_prentices_table_5():
    table = DESIGN.power(
        0.6113,
        ["OB", "T", "OE", "CA"],
        alternative="two-sided",
        calibrate=False,
        n_simulations=4000,
    )
    assert list(table) == ["effect", "symbol", "power", "se"]
    assert table["power"].tolist() == pytest.approx([0.47, 0.46, 0.58, 0.38], abs=0.06)


def test_the_power_of_the_exact_test_is_that_found_by_enumeration():
    x, y = np.mgrid[:16, :16]
    rejects = stats.hypergeom.sf(y - 1, 30, 15, x + y) <= 0.05
    exact = (stats.binom.pmf(x, 15, 0.2) * stats.binom.pmf(y, 15, 0.5))[rejects].sum()
    row = ht.Design([0, 1], 15, [], 0.2, 0).power(np.log(4), "CA").iloc[0]
    assert row["power"] == pytest.approx(exact, abs=3 * row["se"])


@pytest.mark.filterwarnings("ignore:n_resamples= has no effect")
def test_calibration_restores_the_level_where_the_normal_curve_fails():
    design = ht.Design([0, 0.25, 0.5, 1], 3, [3] * 5, 8, 0.4, "poisson")
    plain, calibrated = (
        design.power(0, "T-ML", calibrate=c, n_resamples=199)["power"][0] for c in (False, True)
    )
    assert calibrated < 0.085 < 0.1 < plain


def test_digits_do_not_depend_on_the_workers():
    one, two = (
        DESIGN.power([0, 0.5], "OB", [0.05, 0.1], n_simulations=260, n_resamples=39, n_jobs=n)
        for n in (1, 2)
    )
    assert one.equals(two)


def test_sample_size_reaches_the_power_and_history_saves_animals():
    sizes = [DESIGN.sample_size(0.6, 0.8, method, calibrate=False) for method in ("OB", "CA")]
    powers = [
        ht.Design(**GIVEN | {"size": sizes[0] + step}).power(0.6, "OB", calibrate=False)["power"][0]
        for step in (-1, 0)
    ]
    assert powers[0] < 0.8 <= powers[1]
    assert sizes[0] < sizes[1]
    assert DESIGN.sample_size(0.6, n_simulations=200, n_resamples=39) == pytest.approx(
        sizes[0], rel=0.35
    )


@pytest.mark.parametrize(
    ("family", "formula", "model", "truth"),
    [
        ("binomial", TUMORS, ht.BetaBinomial, [np.log(0.25), 0.3, 0.05]),
        ("poisson", REVERTANTS, ht.NegativeBinomial, [np.log(0.2), 0.3, 0.05]),
    ],
)
def test_a_large_sample_gives_back_its_parameters(family, formula, model, truth):
    data = ht.Design([0, 1, 2], 5000, [200] * 500, 0.2, 0.05, family).sample(0.3, rng=1)
    fit = model.from_formula(formula, data).fit()
    assert (abs(fit.params - truth) < 3 * fit.bse).all()


def test_progress_shows_in_a_terminal_only(monkeypatch, capsys):
    from htcontrol.numerics import parallel

    monkeypatch.setattr(parallel, "_PATIENCE", 0)
    monkeypatch.delitem(parallel.sys.modules, "ipykernel", raising=False)
    DESIGN.power(0, calibrate=False)
    assert capsys.readouterr().err == ""
    monkeypatch.setattr(parallel.sys.stderr, "isatty", lambda: True)
    DESIGN.power(0, calibrate=False)
    assert "Simulating" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("dispersion", -1),
        ("mean", 1.2),
        ("size", 2.5),
        ("size", [1, 2]),
        ("doses", [0, 0]),
        ("family", "normal"),
        ("history", [0]),
        ("history", 10),
        ("scale", 2),
    ],
)
def test_a_nonsense_design_is_refused_by_name(name, value):
    with pytest.raises(ht.DataError, match=name):
        ht.Design(**GIVEN | {name: value})


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: DESIGN.power(0, alpha=1), "alpha"),
        (lambda: DESIGN.power(0, n_simulations=10**9), "n_simulations"),
        (lambda: DESIGN.power(0, alpha=1e-4), "n_resamples"),
        (lambda: DESIGN.sample_size(0.5, 1), "power"),
        (lambda: DESIGN.sample_size(-0.5), "cannot be reached"),
        (lambda: DESIGN.sample_size(1e-6), "cannot be reached"),
    ],
)
def test_a_nonsense_question_is_refused_by_name(call, message):
    with pytest.raises(ht.DataError, match=message):
        call()
