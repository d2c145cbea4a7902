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
from htcontrol.trend.two_part import Evidence
from tests.benchmarks.screening import endpoints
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


def test_its_refusal_of_one_endpoint_does_not_stop_a_screen(monkeypatch):
    def pvalue(self, run):
        if run.fits.events[0, :4].sum() < 5:
            raise ht.DataError("It needs five tumors.")
        return Tail(0.25, "asymptotic")

    monkeypatch.setattr(HistoricalMean, "pvalue", pvalue)
    data = endpoints(2).eval("tumors = 1 + tumor")
    with pytest.warns(UserWarning, match="1 of 2 endpoints were not tested"):
        table = ht.screen(TUMORS, data, "tumor", method="HM", on_conflict="ignore")
    assert (table["note"][0], table["pvalue"][1]) == ("Not tested. It needs five tumors.", 0.25)


def test_a_batch_of_different_designs_uses_its_own_evidence(monkeypatch):
    def evidence(self, fits, plan):
        usual = Evidence.of(fits)
        return replace(usual, within=usual.within - 1)

    def pvalue(self, run):
        return self.evidence(run.fits, run.plan).parts().tails(run.alternative)[0]

    monkeypatch.setattr(HistoricalMean, "evidence", evidence)
    monkeypatch.setattr(HistoricalMean, "pvalue", pvalue)
    monkeypatch.setattr("htcontrol.bioassay.run._QUICK", ("HM",))  # so that a portion fills a batch
    data = endpoints(36).eval("animals = 50 + tumor")
    options = {"method": "HM", "on_conflict": "ignore"}
    wanted = [ht.trend_test(TUMORS, own, **options).pvalue for _, own in data.groupby("tumor")]
    assert ht.screen(TUMORS, data, "tumor", **options)["pvalue"].tolist() == pytest.approx(wanted)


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
