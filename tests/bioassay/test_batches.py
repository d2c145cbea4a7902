"""A screen that is run in batches gives each endpoint the answer of its single test."""

import numpy as np
import pandas as pd
import pytest

import htcontrol as ht
from htcontrol.trend import batches
from tests.benchmarks.screening import endpoints
from tests.examples import TUMORS

COUNT = 36  # enough for a batch


def animals(studies):
    """One set of animals with tied and early deaths, and findings from unseen to universal."""
    rng = np.random.default_rng(1)
    wide = pd.DataFrame(
        {
            "study": ["current"] * 60 + [f"S{i}" for i in range(studies) for _ in range(20)],
            "dose": [*np.repeat([0, 1, 3], 20), *[0] * 20 * studies],
        }
    )
    wide["day"] = np.minimum(rng.integers(3, 11, len(wide)) * 100 - 50 * wide["dose"], 730)
    rates = [0, 1, *np.geomspace(0.01, 0.6, COUNT - 2)]
    shift = rng.normal(0, 0.5, (COUNT, studies + 1))[:, pd.factorize(wide["study"])[0]]
    found = {
        f"f{i:02}": rng.random(len(wide)) < rate ** np.exp(shift[i] - 0.1 * wide["dose"])
        for i, rate in enumerate(rates)
    }
    # The same table twice, from the top dose's first deaths and from its last.
    top = wide["day"][wide["dose"] == 3].sort_values().index
    found |= {"g-early": wide.index.isin(top[:3]), "g-late": wide.index.isin(top[-3:])}
    return ht.to_long(wide.assign(**found), list(found)).rename(columns={"finding": "tumor"})


def unequal(response, size, largest):
    """Every endpoint has sizes of its own."""
    rng, frames = np.random.default_rng(2), []
    for place, rate in enumerate([0, *np.geomspace(0.004, 0.3, COUNT - 1)]):
        sizes = rng.integers(20, largest if place % 9 == 1 else 60, 9)
        rates = rate * np.array([1, 1.3, 2, *rng.uniform(0.5, 1.5, 6)])
        columns = {"dose": [0, 1, 2, *[0] * 6], "historical": np.arange(9) > 2, "tumor": place}
        frames.append(pd.DataFrame({response: rng.binomial(sizes, rates), size: sizes, **columns}))
    return pd.concat(frames, ignore_index=True)


CASES = {
    "one design": (TUMORS, lambda: endpoints(COUNT), {}),
    "unequal groups": (TUMORS, lambda: unequal("tumors", "animals", 4000), {}),
    "unequal exposures": (
        "count ~ dose | historical",
        lambda: unequal("count", "hours", 400),
        {"exposure": "hours"},
    ),
    "poly-k": ("affected ~ dose", lambda: animals(0), {"time": "day", "continuity": True}),
    "poly-k with history": ("affected ~ dose | study", lambda: animals(4), {"time": "day"}),
}


@pytest.mark.parametrize("alternative", ["increasing", "two-sided"])
@pytest.mark.parametrize("case", CASES)
def test_a_batch_gives_each_endpoints_own_answer(case, alternative):
    formula, make, options = CASES[case]
    data, options = make(), options | {"alternative": alternative, "on_conflict": "ignore"}
    table = ht.screen(formula, data, "tumor", **options)
    for row, (_, own) in zip(table.itertuples(), data.groupby("tumor"), strict=True):
        test = ht.trend_test(formula, own, **options)
        found = row.pvalue, row.pvalue_without_history, row.statistic
        wanted = test.pvalue, test.without_history.pvalue, test.statistic
        assert found == pytest.approx(wanted, rel=1e-7, abs=1e-13 * (abs(row.statistic) < 1e-9))
        assert row.tipping_point == pytest.approx(test.tipping_point or np.nan, 1e-5, nan_ok=True)
        assert all(note in row.note for note in test.notes)


@pytest.mark.parametrize(
    ("case", "options"),
    [
        ("one design", {"on_conflict": "drop"}),
        ("unequal groups", {"on_conflict": "drop"}),
        ("unequal groups", {"calibrate": False}),
        ("poly-k", {"adjust": "min-p", "k": 1.5, "study_length": 700}),
        ("poly-k", {"calibrate": False}),
        ("poly-k", {"method": "peto", "continuity": False}),
    ],
)
def test_every_option_means_the_same_in_a_batch(case, options, monkeypatch):
    formula, make, own = CASES[case]
    table = ht.screen(formula, make(), "tumor", **own | options)
    monkeypatch.setattr(batches, "_LEAST_BATCH", 10**6)
    single = ht.screen(formula, make(), "tumor", **own | options)
    pd.testing.assert_frame_equal(table, single, rtol=1e-6, atol=1e-13)


def test_the_order_of_the_animals_changes_no_digit():
    wide = animals(0)
    order = np.random.default_rng(0).permutation(60)
    shuffled = wide.groupby("tumor", group_keys=False)[list(wide)].apply(lambda x: x.iloc[order])
    first, second = (
        ht.screen("affected ~ dose", data, "tumor", time="day", k=2.7, study_length=777)
        for data in (wide, shuffled)
    )
    pd.testing.assert_frame_equal(first, second, check_exact=True)
