import pytest
from scipy import stats

import htcontrol as ht
from tests.examples import REVERTANTS, TUMORS, study


@pytest.mark.parametrize(
    ("name", "score", "gee"),  # Prentice et al. (1992), section 6, recomputed
    [
        ("pivalolactone", 0.0630, 0.0643),
        ("mammary_adenoma", 0.9406, 0.9313),
        ("follicular_adenoma", 0.0765, 0.0731),
        ("fibrosarcoma", 0.1339, 0.1347),
    ],
)
def test_score_tests_match_the_reference(name, score, gee):
    found = [
        ht.compatibility_test(TUMORS, ht.datasets.load(name), method=m).chi2
        for m in ("score", "gee")
    ]
    assert found == pytest.approx([score, gee], abs=5.1e-5)


def test_the_predictive_pvalue_is_a_doubled_tail():
    data = ht.datasets.load("mammary_adenoma")
    fit = ht.trend_test(TUMORS, data, method="T-historical", calibrate=False)
    tail = stats.betabinom.cdf(3, 55, fit.mean / fit.dispersion, (1 - fit.mean) / fit.dispersion)
    assert ht.compatibility_test(TUMORS, data).pvalue == pytest.approx(2 * tail)

    data = ht.datasets.load("benzanthracene")
    mean, phi = 8.353535, 0.684814  # the reference fit to history
    tail = stats.nbinom.cdf(10, mean / phi, 1 / (1 + 3 * phi))
    assert ht.compatibility_test(REVERTANTS, data).pvalue == pytest.approx(2 * tail, rel=1e-5)


def test_benzanthracene_conflicts_with_its_history_and_coal_tar_does_not(ames):
    data = ht.datasets.load("benzanthracene")
    with pytest.warns(ht.HistoryConflictWarning, match="below") as caught:
        assert ht.trend_test(REVERTANTS, data, calibrate=False).symbol == "NBO"
    assert caught[0].filename == __file__
    dropped = ht.trend_test(REVERTANTS, data, on_conflict="drop")
    assert (dropped.symbol, dropped.pvalue) == (
        "CA",
        ht.trend_test(REVERTANTS, data, method="CA").pvalue,
    )
    assert "dropped" in dropped.notes[0]
    assert ht.trend_test(REVERTANTS, ames, on_conflict="drop").symbol == "NBO"


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (study([1, 2]), "no historical rows"),
        (study([1, 2], [1, 1], doses=[1, 2]), "No current row has 0"),
    ],
)
def test_nothing_to_compare_is_an_error(data, message):
    with pytest.raises(ht.DataError, match=message):
        ht.compatibility_test(TUMORS, data)
