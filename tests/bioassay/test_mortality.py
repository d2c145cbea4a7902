import numpy as np
import pandas as pd
import pytest
from scipy import stats

from htcontrol.bioassay.mortality import mortality


def test_survival_matches_a_plain_life_table():
    rng, dose = np.random.default_rng(0), np.array([0.0, 10, 30]).repeat(20)
    day = np.minimum(rng.permutation(60) * 9 + 400 - dose * 5 + rng.random(60), 728)
    fate = np.where(
        day == 728,
        "TERMINAL SACRIFICE",
        rng.choice(["FOUND DEAD", "ACCIDENTAL DEATH", "MORIBUND SACRIFICE"], 60),
    )
    found = mortality(pd.DataFrame({"dose": dose, "day": day, "fate": fate}))
    deaths = np.flatnonzero(np.isin(fate, ["FOUND DEAD", "MORIBUND SACRIFICE"]))
    score = sum(dose[i] - dose[day >= day[i]].mean() for i in deaths)
    z = score / sum(dose[day >= day[i]].var() for i in deaths) ** 0.5
    assert (found.statistic, found.pvalue) == pytest.approx((z, 2 * stats.norm.sf(abs(z))))
    top = np.prod([1 - 1 / ((day >= day[i]) & (dose == 30)).sum() for i in deaths if dose[i] == 30])
    assert found.groups["survival"].iloc[-1] == pytest.approx(top)


def test_without_deaths_there_is_no_test():
    found = mortality(pd.DataFrame({"dose": [0, 1], "day": 90, "fate": "TERMINAL SACRIFICE"}))
    assert np.isnan(found.pvalue)
    assert found.groups["survival"].tolist() == [1, 1]
