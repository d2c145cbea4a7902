import numpy as np
import pytest
from scipy import stats

import htcontrol as ht
from tests.examples import TUMORS, public


def test_mouse_mortality_is_close_to_predint():
    limits = ht.prediction_limits("dead + alive ~ 1", public("mouse_mortality_history"), size=30)
    assert [limits.lower, limits.upper] == pytest.approx([2.3, 15.4], abs=1)


@pytest.mark.parametrize(
    ("law", "argument", "size"),
    [(stats.betabinom(200, 6, 24), "trials", 200), (stats.nbinom(10, 1 / 31), "exposure", 3)],
)
def test_a_long_history_gives_the_true_quantiles(law, argument, size):
    data = {"events": law.rvs(2000, random_state=1)}
    options = {"size": size, argument: size}
    both = ht.prediction_limits("events ~ 1", data, **options)
    upper = ht.prediction_limits("events ~ 1", data, alternative="upper", **options)
    assert law.cdf([both.lower, both.upper, upper.upper]) == pytest.approx(
        [0.025, 0.975, 0.95], abs=0.01
    )
    assert upper.lower == 0


def test_the_current_study_and_the_order_of_rows_are_left_out(mice):
    whole = ht.prediction_limits(TUMORS, mice)
    alone = ht.prediction_limits("tumors ~ 1", mice[mice["historical"]][::-1], size=20)
    assert (whole.lower, whole.upper, whole.control) == (alone.lower, alone.upper, (2, 20))
    assert "2 / 20" in str(whole.summary())


def test_a_history_without_events_still_allows_some():
    limits = ht.prediction_limits("x ~ 1", {"x": np.zeros(4), "animals": 50}, size=50)
    chances = stats.hypergeom.pmf(
        [limits.upper, limits.upper + 1], 250, [limits.upper, limits.upper + 1], 50
    )
    assert chances[0] > 0.025 > chances[1]


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        (TUMORS, {"alpha": 5}, "alpha"),
        (TUMORS, {"size": 2.5}, "size"),
        (TUMORS, {"n_resamples": 9}, "too few"),
        ("tumors ~ 1", {"size": 20}, "Row 1 has a 'dose' above zero"),
        ("tumors ~ dose + animals | historical", {}, "no covariates"),
    ],
)
def test_nonsense_is_refused(mice, formula, options, message):
    with pytest.raises(ht.DataError, match=message):
        ht.prediction_limits(formula, mice, **options)
