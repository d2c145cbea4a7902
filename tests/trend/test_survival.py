import numpy as np
import pandas as pd
import pytest

import htcontrol as ht
from tests import plain
from tests.examples import public, public_expected


def animals(studies=1):
    rng = np.random.default_rng(0)
    dose = np.repeat([0, 1, 3] + [0] * (studies - 1), 30)
    label = np.repeat([0, 0, *range(studies)], 30)
    day = np.minimum(rng.weibull(3, len(dose)) * 900 / (1 + dose / 4), 730).round()
    tumor = rng.random(len(dose)) < 0.25 * (1 + dose) * (day / 730) ** 3
    return pd.DataFrame({"study": label + 100, "dose": dose, "day": day, "tumor": tumor})


@pytest.mark.parametrize("name", ["methyleugenol_animals", "vinylcyclohexene_animals"])
def test_poly_3_matches_the_reference(name):
    found = [
        ht.trend_test("tumor ~ dose", public(name), time="day", continuity=c).pvalue_asymptotic
        for c in (False, True)
    ]
    assert found == pytest.approx(public_expected(name).tolist(), rel=1e-6)


@pytest.mark.parametrize("k", [1.5, 3])
def test_poly_k_equals_a_plain_calculation(k):
    data = animals()
    data["w"] = np.where(data["tumor"], 1, (data["day"] / 730) ** k)
    data["r"] = data["tumor"] - data["w"] * data["tumor"].sum() / data["w"].sum()
    groups = data.groupby("dose")
    a, p = groups["w"].sum() ** 2 / 30, groups["tumor"].sum() / groups["w"].sum()
    centred = a.index - np.average(a.index, weights=a)
    c = ((data["r"] - groups["r"].transform("mean")) ** 2).sum() / 87
    z = (a * p * centred).sum() / np.sqrt(c * (a * centred**2).sum())
    assert ht.trend_test("tumor ~ dose", data, time="day", k=k).statistic == pytest.approx(z)


def test_z_with_history_rounds_the_adjusted_sizes_and_the_pvalue_does_not():
    data = animals(6)
    weights = np.where(data["tumor"], 1, (data["day"] / 730) ** 3)
    groups = (
        data.assign(animals=weights)
        .groupby(["study", "dose"], as_index=False)[["tumor", "animals"]]
        .sum()
    )
    now, past, groups = groups[:3], groups[3:], groups.round()
    test = ht.trend_test("tumor ~ dose | study", data, time="day")
    given = now["tumor"], now["animals"], now["dose"].to_numpy(), past["tumor"], past["animals"]
    assert test.pvalue == pytest.approx(plain.two_part(*given), rel=1e-5)
    assert (
        ht.trend_test("tumor ~ dose | study", data, time="day", calibrate="bootstrap").pvalue
        == ht.trend_test("tumor ~ dose | study", groups, calibrate="bootstrap").pvalue
    )
    assert test.statistic == pytest.approx(ht.trend_test("tumor ~ dose | study", groups).statistic)
    assert "poly-3" in str(test.summary())


def test_history_without_times_is_taken_as_given_with_a_warning():
    history = pd.DataFrame({"tumor": [7, 9, 6], "animals": 40})
    with pytest.warns(UserWarning, match="without times"):
        test = ht.trend_test("tumor ~ dose", animals(), history=history, time="day")
    assert test.symbol == "OB"


def test_groups_and_impossible_times_are_refused(mice):
    with pytest.raises(ht.DataError, match="Row 0 is a group"):
        ht.trend_test("tumors ~ dose | historical", mice.assign(day=730), time="day")
    with pytest.raises(ht.DataError, match=r"Row 0 has an impossible time in 'day'"):
        ht.trend_test("tumor ~ dose", animals().assign(day=-1), time="day")
