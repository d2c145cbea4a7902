import numpy as np
import pytest
from scipy import linalg

import htcontrol as ht
from tests.examples import TUMORS, study


@pytest.mark.parametrize("background", ["fixed", "exchangeable"])
@pytest.mark.parametrize("name", ["mammary_adenoma", "fibrosarcoma", "coal_tar", "benzanthracene"])
def test_equations_and_covariance_equal_a_plain_matrix_calculation(name, background):
    data = ht.datasets.load(name)
    quantal = "tumors" in data
    fit = (
        (ht.QuantalGEE if quantal else ht.CountGEE)
        .from_formula(data.attrs["formula"], data, background=background)
        .fit()
    )
    dose, x, n, past = data.to_numpy(float).T
    design, now, k = np.column_stack([np.ones(len(x)), dose]), past == 0, fit.dispersion
    odds = np.exp(design @ fit.params.to_numpy())
    mean = odds / (1 + odds) if quantal else odds
    unit = mean * (1 - mean) if quantal else mean
    current = np.diag(n * unit)[now][:, now]
    if background == "exchangeable":
        loading = (n * np.sqrt(unit) if quantal else n * mean / np.sqrt(mean[0]))[now]
        current = current * (1 - k * quantal) + k * np.outer(loading, loading)
    variance = linalg.block_diag(current, np.diag((n * unit * (1 + (n - quantal) * k))[~now]))
    slopes = (n * unit)[:, None] * design
    weighted = np.linalg.solve(variance, slopes).T
    covariance = np.linalg.inv(weighted @ slopes)
    assert fit.converged
    assert k > 0
    assert weighted @ (x - n * mean) * fit.bse.to_numpy() == pytest.approx([0, 0], abs=1e-6)
    assert fit.cov_params().to_numpy() == pytest.approx(covariance, rel=1e-6)
    if background == "fixed" and not quantal:  # Leroux et al., equation (2.19)
        assert k == pytest.approx((((x - n * mean) ** 2 - n * mean) / (n * n * mean))[~now].mean())


def test_at_zero_dispersion_it_is_the_likelihood_fit():
    data = study([4, 7, 12], [5, 4, 5, 6])
    gee, likelihood = (m.from_formula(TUMORS, data).fit() for m in (ht.QuantalGEE, ht.BetaBinomial))
    assert gee.dispersion == 0
    assert gee.conf_int().to_numpy() == pytest.approx(likelihood.conf_int()[:2].to_numpy())


def test_equations_without_a_solution_say_so():
    with pytest.warns(UserWarning, match="no solution"):
        assert not ht.QuantalGEE.from_formula(TUMORS, study([2, 1, 3], [0], 3)).fit().converged


def test_a_model_refuses_the_other_family(mice):
    with pytest.raises(ht.DataError, match="This is for counts"):
        ht.CountGEE.from_formula(TUMORS, mice, trials="animals")
