import pytest

import htcontrol as ht
from tests.examples import REVERTANTS, TUMORS, study


def test_a_ratio_for_a_fixed_background_is_a_larger_current_exposure(ames):
    larger = ames.assign(plates=ames["plates"].where(ames["historical"], 2.4))
    for method in ("PO", "PE", "EE-P"):
        options = {"method": method, "calibrate": False, "on_conflict": "ignore"}
        table = ht.trend_test(REVERTANTS, ames, **options).sensitivity([1.2]).table
        assert table["pvalue"][0] == pytest.approx(
            ht.trend_test(REVERTANTS, larger, **options).pvalue
        )


def test_a_ratio_multiplies_the_odds_of_a_known_prior(mice):
    options = {"method": "EB", "calibrate": False}
    table = ht.trend_test(TUMORS, mice, prior=[1 / 11, 1 / 21], **options).sensitivity([2]).table
    assert table["pvalue"][0] == pytest.approx(
        ht.trend_test(TUMORS, mice, prior=[2 / 12, 2 / 22], **options).pvalue
    )


def test_the_tipping_point_is_where_the_pvalue_crosses_the_level(mice):
    test = ht.trend_test(TUMORS, mice, calibrate=False)
    point = test.sensitivity(alpha=0.05).tipping_point
    assert test.sensitivity([1, point]).table["pvalue"].tolist() == pytest.approx(
        [test.pvalue, 0.05], rel=1e-4
    )


def test_a_calibrated_test_keeps_its_digits_at_a_ratio_of_one(mice):
    test = ht.trend_test(TUMORS, mice, n_resamples=999)
    assert test.sensitivity().table.set_index("ratio")["pvalue"][1] == test.pvalue


@pytest.mark.parametrize("method", ["OB", "CA"])
def test_a_strong_trend_has_no_tipping_point(method):
    result = ht.trend_test(
        TUMORS, study([4, 20, 40], [2, 9, 5, 1]), method=method, calibrate=False
    ).sensitivity()
    assert result.tipping_point is None
    assert "no tipping point" in str(result.summary())
