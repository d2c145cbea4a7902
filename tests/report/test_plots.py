import io

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import stats

import htcontrol as ht
from tests.examples import REVERTANTS, TUMORS, study, two_sexes


def drawn(plot, result):
    """Draw on given axes, render, and return the lines by their labels."""
    figure = Figure(layout="constrained")
    assert plot(result, ax=figure.subplots()) is figure
    figure.savefig(io.BytesIO(), format="png")
    return {line.get_label(): line.get_xydata() for line in figure.axes[0].lines} | {
        "ax": figure.axes[0]
    }


def test_dose_response_shows_the_data_and_a_likelihood_ratio_band():
    data = study([2, 9], [1, 4, 3])
    lines = drawn(ht.plots.dose_response, ht.trend_test(TUMORS, data, method="CA"))
    assert lines["this study"].tolist() == [[0, 0.04], [1, 0.18]]
    assert lines["historical groups"][:, 1].tolist() == [0.02, 0.06, 0.08]
    band = lines["ax"].collections[0].get_paths()[0].vertices
    ends = np.unique(band[band[:, 0] == 1, 1])
    assert 2 * (stats.binom.logpmf(9, 50, 0.18) - stats.binom.logpmf(9, 50, ends)) == pytest.approx(
        [3.84] * 2, abs=0.01
    )


@pytest.mark.parametrize("model", [ht.BetaBinomial, ht.QuantalGEE])
def test_dose_response_takes_a_fit_with_covariates(model):
    fit = model.from_formula("events ~ np.sqrt(dose) + sex | study", two_sexes()).fit()
    which = "current" if model is ht.BetaBinomial else "mean"
    wanted = fit.predict({"dose": [2], "sex": ["F"]}, which=which)[0]
    assert drawn(ht.plots.dose_response, fit)["fit, with 95% band"][-1] == pytest.approx(
        [2, wanted]
    )


def test_a_label_cannot_break_math_text_and_no_events_draw_no_curve():
    name = r"$\broken{$"
    test = ht.trend_test(
        f"tumors ~ Q({name!r}) | historical", study([0, 0], [0]).rename(columns={"dose": name})
    )
    assert "fit, with 95% band" not in drawn(ht.plots.dose_response, test)


def test_the_other_plots_show_their_results(mice, ames):
    limits = ht.prediction_limits(REVERTANTS, ames)
    assert (
        drawn(ht.plots.control_chart, limits)["95% limits for a group of 2"][0, 1]
        == limits.upper / 2
    )
    drift = ht.trend_test(TUMORS, mice, calibrate=False).sensitivity()
    assert drawn(ht.plots.sensitivity, drift)["p-value"].tolist() == drift.table.to_numpy().tolist()
    fit = ht.EmpiricalBayes.from_formula(TUMORS, mice).fit(999)
    assert drawn(ht.plots.shrinkage, fit)["mean"][0, 1] == fit.mu
    assert sum(bar.get_height() for bar in drawn(ht.plots.bootstrap, fit)["ax"].patches) == 999
    table = ht.Design([0, 1], 50, [50] * 5, 0.1, 0.02).power([0, 1], calibrate=False)
    assert drawn(ht.plots.power, table)["ax"].get_legend_handles_labels()[1] == ["OB", "CA"]
    litters = ht.litter_trend_test(
        "affected / fetuses ~ dose", ht.datasets.load("simulated_litters")
    )
    assert len(drawn(ht.plots.litters, litters)["ax"].collections[0].get_offsets()) == 100
    data = ht.datasets.load("heartburn")
    data.loc[0, "successes"] = 0
    trial = ht.mantel_haenszel(data.attrs["formula"], data)
    assert drawn(ht.plots.forest, trial)["common, 95% interval (C_L)"][0, 0] == trial.oddsratio


def test_the_wrong_result_is_refused(mice):
    with pytest.raises(ht.DataError, match="prediction_limits"):
        ht.plots.control_chart(mice)
