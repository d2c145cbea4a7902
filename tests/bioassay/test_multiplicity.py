"""min-p, and combined endpoints."""

from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import htcontrol as ht
from tests.benchmarks.screening import endpoints
from tests.examples import TUMORS

FOUND = {"a": [7, 8, 9, 10, 11], "b": [0, 8, 9, 10, 11], "c": [6, 7], "d": [3]}


def long(found=FOUND):
    wide = pd.DataFrame({"animal": range(12), "dose": np.repeat([0, 1], 6)})
    return ht.to_long(
        wide.assign(**{k: wide["animal"].isin(v) for k, v in found.items()}), list(found)
    )


def fisher(treated, bearers):
    return stats.hypergeom.sf(len(set(treated) & set(bearers)) - 1, 12, len(bearers), 6)


def test_min_p_matches_every_permutation_of_the_animals():
    every = np.array(
        [[fisher(own, each) for each in FOUND.values()] for own in combinations(range(12), 6)]
    )
    seen = every[-1]
    assert (np.diff(seen) > 0).all()
    wanted = np.maximum.accumulate(
        [(every[:, i:].min(axis=1) <= p + 1e-12).mean() for i, p in enumerate(seen)]
    )
    table = ht.screen("affected ~ dose", long(), "finding", "min-p", n_resamples=99_999)
    assert table["pvalue_adjusted"].to_numpy() == pytest.approx(wanted, rel=0.02, abs=0.001)
    shuffled = ht.screen(
        "affected ~ dose",
        long().sample(frac=1, random_state=0),
        "finding",
        "min-p",
        n_resamples=99_999,
    )
    assert (
        shuffled.sort_values("finding")["pvalue_adjusted"].tolist()
        == table["pvalue_adjusted"].tolist()
    )


def test_copies_of_one_finding_cost_nothing():
    table = ht.screen(
        "affected ~ dose", long(dict.fromkeys("abcde", FOUND["b"])), "finding", "min-p"
    )
    assert table["pvalue_adjusted"].to_numpy() == pytest.approx(
        fisher(range(6, 12), FOUND["b"]), abs=0.01
    )


def test_for_groups_only_findings_that_could_be_as_significant_count():
    groups = long().groupby(["finding", "dose"], as_index=False)["affected"].sum()
    table = ht.screen("affected ~ dose", groups, "finding", "min-p", trials=6)
    p = [fisher(range(6, 12), each) for each in FOUND.values()]
    assert table["pvalue_adjusted"].tolist() == pytest.approx([2 * p[0], p[1], p[2], 1])


def test_an_animal_with_both_findings_counts_once():
    table = ht.screen(
        "affected ~ dose", long(), "finding", combine={"a or b": ["a", "b"]}
    ).set_index("finding")
    assert table.loc["a or b", "incidences"] == "1/6, 5/6"
    assert table.loc["a or b", "pvalue"] == pytest.approx(
        fisher(range(6, 12), {*FOUND["a"], *FOUND["b"]})
    )
    with pytest.raises(ht.DataError, match="'e', which no endpoint has"):
        ht.screen("affected ~ dose", long(), "finding", combine={"x": ["a", "e"]})
    with pytest.raises(ht.DataError, match="totals cannot show"):
        ht.screen(TUMORS, endpoints(2), "tumor", combine={"x": [0, 1]})
