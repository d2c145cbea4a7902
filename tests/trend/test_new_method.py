"""A method that is only listed in the registry reaches every entry point."""

import json
import pickle
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import htcontrol as ht
from htcontrol.background.estimators import ML_HISTORY
from htcontrol.cli import main
from htcontrol.families.binomial import BINOMIAL
from htcontrol.numerics.resampling import Tail
from htcontrol.trend.method import Method
from htcontrol.trend.methods import registry
from htcontrol.trend.score import Background
from tests.examples import TUMORS

PARTS = {
    "symbol": "HM",
    "name": "historical-mean",
    "paper": "no paper",
    "assumption": "the background is history's pooled rate, and is known",
    "families": (BINOMIAL,),
    "estimator": replace(ML_HISTORY, exchangeable=False),
    "takes": frozenset(),
}


class HistoricalMean(Method):
    def background(self, fit):
        rate = fit.controls.history.sum(axis=1) / fit.controls.sizes.sum()
        return Background(rate, rate * (1 - rate), np.zeros(len(rate)))

    def pvalue(self, run):
        """Cantelli's inequality, which no other method uses."""
        return Tail(1 / (1 + max(run.z(self), 0) ** 2), "asymptotic")


def plain_z(data):
    past, now = data[data["historical"]], data[~data["historical"]]
    rate = past["tumors"].sum() / past["animals"].sum()
    score = (now["tumors"] - rate * now["animals"]) @ now["dose"]
    return score / np.sqrt(rate * (1 - rate) * (now["animals"] @ now["dose"] ** 2))


@pytest.fixture(autouse=True)
def registered(monkeypatch):
    monkeypatch.setattr(registry, "METHODS", [*registry.METHODS, HistoricalMean(**PARTS)])


def test_it_gives_its_own_answer_in_a_test_and_a_comparison(mice):
    z, test = plain_z(mice), ht.trend_test(TUMORS, mice, method="historical-mean")
    expected = z, 1 / (1 + z * z), stats.norm.sf(z)
    assert (test.statistic, test.pvalue, test.pvalue_asymptotic) == pytest.approx(expected)
    assert "Assumed: the background is history's pooled rate" in str(test.summary())
    assert pickle.loads(pickle.dumps(test)).pvalue == test.pvalue
    row = ht.compare_tests(TUMORS, mice, n_resamples=9).set_index("symbol").loc["HM"]
    assert tuple(row[["statistic", "pvalue", "pvalue_asymptotic"]]) == pytest.approx(expected)


@pytest.mark.parametrize(("calibrate", "bar"), [(True, 19**0.5), (False, stats.norm.isf(0.05))])
def test_it_has_its_own_power(calibrate, bar):
    design = ht.Design([0, 1, 2], 50, [50] * 10, 0.2, 0.01)
    frame, rows = design.sample(), design._truth(0.4).draw(np.random.default_rng((0, 0)), 60)
    expected = np.mean([plain_z(frame.assign(tumors=row)) >= bar for row in rows])
    assert design.power(0.4, "HM", calibrate=calibrate, n_simulations=60)["power"][0] == expected
    assert 0 < expected < 1


def test_the_command_line_finds_it(mice, capsys):
    assert main(["test", "pivalolactone", "--method", "hm", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["statistic"] == pytest.approx(plain_z(mice))


def test_what_it_does_not_take_is_refused(mice):
    with pytest.raises(ht.DataError, match=r"HM.* takes no covariates"):
        ht.trend_test("tumors ~ dose + x | historical", mice.assign(x=mice.index % 2), method="HM")


@pytest.mark.parametrize("part", PARTS)
def test_a_method_that_lacks_a_field_cannot_be_made(part):
    with pytest.raises(TypeError, match=part):
        HistoricalMean(**{name: value for name, value in PARTS.items() if name != part})


@pytest.mark.parametrize("part", ["background", "pvalue"])
def test_a_method_that_lacks_a_step_cannot_be_made(part):
    steps = {name: vars(HistoricalMean)[name] for name in {"background", "pvalue"} - {part}}
    with pytest.raises(TypeError, match=part):
        type("Partial", (Method,), steps)(**PARTS)


def test_a_method_that_claims_covariates_must_score_them(mice):
    registry.METHODS[-1] = HistoricalMean(**PARTS | {"takes": frozenset({"covariates"})})
    with pytest.raises(NotImplementedError, match="claims covariates"):
        ht.trend_test("tumors ~ dose + x | historical", mice.assign(x=mice.index % 2), method="HM")
