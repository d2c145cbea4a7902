"""Tables that mean something else than the call supposes, and ordinary ones once refused."""

import io
import json
import pickle
from functools import partial

import numpy as np
import pandas as pd
import patsy
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats
from statsmodels.stats.contingency_tables import StratifiedTable

import htcontrol as ht
from htcontrol.cli import main
from tests import plain
from tests.examples import TUMORS, counts, shared, study, two_sexes

HISTORY = [2, 3, 2, 4, 3, 1, 3, 2, 4, 2]
FREQUENCIES = pd.DataFrame(
    {
        "dose": [10, 20, 40, 80] * 2,
        "tumor": ["yes"] * 4 + ["no"] * 4,
        "count": [5, 6, 10, 12, 35, 29, 28, 27],
    }
)


def z(formula, data, **options):
    return ht.trend_test(formula, data, calibrate=False, on_conflict="ignore", **options).statistic


def repeat(data):
    return data.loc[data.index.repeat(data["w"])].drop(columns="w").reset_index(drop=True)


def test_a_frequency_table_needs_its_weights():
    test = ht.trend_test("tumor ~ dose", FREQUENCIES, weights="count")
    assert (round(test.statistic, 4), round(test.pvalue, 5)) == (2.0603, 0.02346)
    arms = FREQUENCIES.assign(arm=FREQUENCIES["dose"].gt(30), site=FREQUENCIES.index % 2)
    for call in (
        partial(ht.trend_test, "tumor ~ dose"),
        partial(ht.mantel_haenszel, "tumor ~ arm | site"),
    ):
        with pytest.raises(ht.DataError, match="weights='count'"):
            call(arms)
    with pytest.warns(UserWarning, match="weights='rats'"):
        z("tumor ~ dose", FREQUENCIES.rename(columns={"count": "rats"}))
    assert z("tumor ~ dose", FREQUENCIES, weights=1) == 0


def test_litters_with_a_column_of_repeats_are_not_taken_for_one_each():
    litters = ht.datasets.load("simulated_litters")[["dose", "affected", "fetuses"]]
    table = litters.value_counts().reset_index(name="Freq")
    with pytest.raises(ht.DataError, match="weights='Freq'"):
        ht.litter_trend_test("affected / fetuses ~ dose", table)
    weighted = ht.litter_trend_test("affected / fetuses ~ dose", table, weights="Freq")
    assert str(weighted) == str(ht.litter_trend_test("affected / fetuses ~ dose", litters))


def test_body_weights_ids_and_a_frequency_in_percent_are_not_repeats():
    rats = pd.DataFrame({"dose": np.repeat([0, 1], 20), "tumor": np.arange(40) % 7 == 0})
    assert z("tumor ~ dose", rats.assign(weight=np.arange(300, 380, 2), n=np.arange(40))) == z(
        "tumor ~ dose", rats
    )
    assert z("tumors ~ dose", study([1, 2, 6]).assign(frequency=[2, 4, 12])) > 2


@given(st.lists(st.integers(0, 3), min_size=8, max_size=8), st.booleans())
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_weights_equal_repeated_rows(weights, labelled):
    data = study([1, 4, 6, 9], [0, 3, 7, 1]).assign(w=np.add(weights, [1, 0, 0, 1, 1, 1, 0, 0]))
    data["study"] = np.where(data["historical"], data.index, -1)
    formula = "tumors ~ dose | study" if labelled else TUMORS
    for call in (
        ht.trend_test,
        ht.compatibility_test,
        partial(ht.prediction_limits, n_resamples=99),
    ):
        assert str(call(formula, data, weights="w")) == str(call(formula, repeat(data)))
    for model in (ht.BinomialBetaBinomial, ht.QuantalGEE):
        weighted = model.from_formula(formula, data, weights="w").fit()
        assert str(weighted.summary()) == str(
            model.from_formula(formula, repeat(data)).fit().summary()
        )


def test_weights_reach_the_other_entry_points(tmp_path, capsys):
    trial = pd.DataFrame(
        {
            "site": [1, 1, 2, 2] * 2,
            "arm": ["drug", "placebo"] * 4,
            "y": [1] * 4 + [0] * 4,
            "w": [9, 3, 7, 4, 2, 8, 5, 6],
        }
    )
    found = ht.mantel_haenszel("y ~ arm | site", trial, weights="w")
    assert found.tests.equals(ht.mantel_haenszel("y ~ arm | site", repeat(trial)).tests)
    assert ht.screen("tumor ~ dose", FREQUENCIES.assign(k="a"), "k", weights="count")["pvalue"][
        0
    ] == pytest.approx(0.02346, abs=5e-6)
    FREQUENCIES.to_csv(tmp_path / "a.csv", index=False)
    assert main(["test", str(tmp_path / "a.csv"), "--weights", "count", "--json"]) == 0
    assert round(json.loads(capsys.readouterr().out)["statistic"], 4) == 2.0603


@pytest.mark.parametrize("bad", [-1, 0.5, np.inf])
def test_a_weight_is_a_whole_number(bad):
    with pytest.raises(ht.DataError, match=r"Row 1 has .* in 'weights'"):
        z("tumors ~ dose", study([1, 2]), weights=[1, bad])


def test_replicates_that_vary_too_much_name_the_right_call():
    with pytest.warns(UserWarning, match="litter_trend_test"):
        ht.BetaBinomial.from_formula(
            "affected / fetuses ~ dose", ht.datasets.load("simulated_litters")
        )
    mice = pd.read_csv(shared("studies/micronucleus_mice.csv"))
    with pytest.warns(UserWarning, match="litter_trend_test"):
        z(
            "MN / PCE ~ Dose",
            mice,
            scores={label: i for i, label in enumerate(mice["Dose"].unique())},
        )


def test_person_years_are_not_trials():
    data = {"dose": [0, 1, 2], "cases": [10, 18, 30], "years": [100, 110, 90]}
    with pytest.warns(UserWarning, match="exposure='years'"):
        assert round(z("cases / years ~ dose", data), 2) == 4.03
    assert round(z("cases ~ dose", data, exposure="years"), 2) == 3.62


def labelled(levels):
    return study([6, 6, 6], HISTORY).assign(
        dose=pd.Categorical([*levels, *[None] * 10], levels, True)
    )


def test_the_control_scores_zero_whatever_number_it_is_given():
    scores = {"Control": 1, "Low": 2, "High": 3}
    assert round(z(TUMORS, labelled(list(scores)), scores=scores), 4) == 1.3066
    with pytest.warns(UserWarning, match="No level is scored 0"):
        z(TUMORS, labelled(list("ABC")), scores={"A": 1, "B": 2, "C": 3})


@pytest.mark.parametrize(
    "levels", [[10, 20, 40], ["10 ppm", "20 ppm", "40 ppm"], ["Low", "Mid", "High"]]
)
def test_a_lowest_level_that_is_a_dose_is_not_untreated(levels):
    test = ht.trend_test(TUMORS, labelled(levels))
    assert test.statistic == pytest.approx(z(TUMORS, study([6, 6, 6], HISTORY, doses=[1, 2, 3])))
    assert f"{levels[0]} = 1" in str(test.summary())


def test_a_first_term_that_is_not_the_dose_is_pointed_out():
    data = two_sexes().query("study == 'now'").assign(sex=lambda frame: frame["sex"].eq("M") * 1)
    with pytest.warns(UserWarning, match="term="):
        assert z("events ~ sex + dose", data) == z("events ~ dose + sex", data, term="sex")


def arms(treated, control, rows=((30, 5),), size=50):
    return pd.DataFrame(
        [
            (i, arm, x, size)
            for i, row in enumerate(rows)
            for arm, x in zip((treated, control), row, strict=True)
        ],
        columns=["site", "arm", "x", "n"],
    )


@pytest.mark.parametrize(
    "labels",
    [
        ("Test article", "Vehicle control"),
        ("Aspirin", "Saline control"),
        ("exposed", "not exposed"),
        ("5 mg", "0 mg"),
        ("Drug A", "Standard care"),
        ("Treatment", "No treatment"),
    ],
)
def test_the_control_arm_is_told_by_its_words(labels):
    assert ht.mantel_haenszel("x / n ~ arm", arms(*labels)).oddsratio == pytest.approx(13.5)


def test_arms_that_no_word_tells_apart_are_warned_of():
    with pytest.warns(UserWarning, match="treated="):
        ht.mantel_haenszel("x / n ~ arm", arms("A", "B"))


def test_a_plain_table_leads_with_mantel_haenszel():
    test = ht.mantel_haenszel("x / n ~ arm", arms("drug", "placebo"))
    assert test.symbol == "MH"
    assert test.pvalue == pytest.approx(
        stats.chi2.sf(stats.chi2_contingency([[30, 20], [5, 45]], False)[0] * 0.99, 1)
    )
    assert "no clusters" in str(test.summary())
    assert test.conf_int() == pytest.approx(
        StratifiedTable([[[30, 20], [5, 45]]]).oddsratio_pooled_confint(), rel=0.1
    )


def test_an_empty_control_arm_has_a_finite_lower_limit():
    lower, upper = ht.mantel_haenszel(
        "x / n ~ arm | site", arms("drug", "placebo", [(4, 0), (3, 0), (5, 0)], 20)
    ).conf_int()
    mean = variance = 0
    for total in (4, 3, 5):
        x = np.arange(total + 1)
        chance = special.binom(20, x) * special.binom(20, total - x) * lower**x
        chance /= chance.sum()
        mean, variance = mean + chance @ x, variance + chance @ x**2 - (chance @ x) ** 2
    assert ((12 - mean) ** 2 / variance, upper) == (pytest.approx(3.841459), np.inf)


def test_matched_pairs_give_mcnemars_test():
    outcomes = [(0, 1)] * 15 + [(1, 0)] * 6 + [(1, 1)] * 5 + [(0, 0)] * 4
    data = {"y": np.ravel(outcomes), "dose": [0, 1] * 30, "pair": np.repeat(range(30), 2)}
    test = ht.trend_test("y ~ dose + C(pair)", data, alternative="two-sided")
    assert test.pvalue_asymptotic == pytest.approx(stats.chi2.sf(81 / 21, 1))
    assert test.pvalue == pytest.approx(stats.binomtest(15, 21).pvalue)


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        ("np.log(dose + 1)", "log(dose + 1)"),
        ("I(dose ** 2)", "I(dose^2)"),
        ("np.sqrt(dose)", "sqrt(dose)"),
        ("dose", "I(dose - dose.mean())"),
        ("dose", "I(dose / max(dose))"),
    ],
)
def test_rs_spellings_and_summaries_of_the_dose_work(mice, ours, theirs):
    log = "a variable of the caller's that is no function"  # noqa: F841
    fits = [
        ht.BetaBinomial.from_formula(f"tumors ~ {terms} | historical", mice).fit()
        for terms in (ours, theirs)
    ]
    new = {"dose": [0, 1.5]}
    assert pickle.loads(pickle.dumps(fits[1])).predict(new).tolist() == pytest.approx(
        fits[0].predict(new).tolist()
    )
    assert z(f"tumors ~ {theirs} | historical", mice) == pytest.approx(
        z(f"tumors ~ {ours} | historical", mice)
    )


def test_a_term_that_depends_on_other_rows_is_refused_where_it_would_mislead(mice):
    with pytest.raises(ht.DataError, match="center"):
        z("tumors ~ stats.zscore(dose) | historical", mice)
    fit = ht.BetaBinomial.from_formula("tumors ~ stats.rankdata(dose)", mice[:3]).fit()
    with pytest.raises(ht.DataError, match="center"):
        fit.predict({"dose": [1.5]})


def test_an_offset_is_an_exposure_and_a_random_effect_is_explained(ames):
    data = ames.assign(plates=np.arange(len(ames)) % 2 * 0.1 + 2)
    expected = z("revertants ~ dose | historical", data)
    assert z("revertants ~ dose + offset(log(plates)) | historical", data) == pytest.approx(
        expected
    )
    with pytest.raises(ht.DataError, match=r"'tumors ~ dose \| study'"):
        z("tumors ~ dose + (1 | study)", data)


@pytest.mark.parametrize("words", [("absent", "present"), ("-", "+"), ("Neg", "POS")])
def test_outcomes_in_words_and_a_dose_in_the_index(words):
    rats = pd.DataFrame({"dose": np.repeat([0, 1, 2], 6), "y": np.arange(18) ** 2 % 17 > 8})
    worded = rats.assign(y=np.where(rats["y"], words[1], words[0]))
    saved = ht.read_table(io.StringIO(worded.to_csv(index=False)))
    assert z("y ~ dose", worded.set_index("dose")) == z("y ~ dose", saved) == z("y ~ dose", rats)


def test_published_poly_3_sizes_are_taken_as_they_are():
    events, sizes, past = [1, 3, 8], [44.2, 41.7, 35.9], [43.5, 46.1, 40.8, 45.0]
    data = study(events, [0, 3, 1, 5], [*sizes, *past])
    assert ht.trend_test(TUMORS, data).pvalue == pytest.approx(
        plain.two_part(events, sizes, [0, 1, 2], [0, 3, 1, 5], past), rel=1e-5
    )
    table = ht.compare_tests(TUMORS, data).set_index("symbol")
    near = ht.compare_tests(TUMORS, data.round()).set_index("symbol")
    assert "whole numbers" in table.loc["EB", "note"]
    assert (table["pvalue"] - near["pvalue"]).abs().max() < 0.01


@pytest.mark.parametrize("formula", ["tumors ~ 1", "tumors ~ 1 | historical"])
def test_history_alone_gives_its_mean_and_dispersion(formula):
    data = ht.datasets.load("mammary_adenoma")
    past = data[data["historical"]]
    fit = ht.BetaBinomial.from_formula(formula, data if "|" in formula else past).fit()
    mean, gamma = plain.null_fit(past["tumors"].to_numpy(), past["animals"].to_numpy(), False)
    assert fit.params.tolist() == pytest.approx([special.logit(mean), gamma], rel=1e-4)
    assert "Mean rate" in str(pickle.loads(pickle.dumps(fit)).summary())
    with pytest.raises(ht.DataError, match="history alone"):
        ht.trend_test(formula, past)


def test_a_splines_knots_come_from_the_current_doses():
    data = counts([20, 26, 35, 41, 40, 33, 30], [21, 18, 25, 19] * 5)
    fit = ht.PoissonNegativeBinomial.from_formula(
        "revertants ~ bs(dose, df=4) | historical", data
    ).fit()
    basis = patsy.dmatrix("bs(dose, df=4)", data[:7])
    assert fit.model.exog[:7] == pytest.approx(np.array(basis))


def test_an_ames_table_as_it_is_printed():
    text = "Dose (µg/plate),Revertants,Plates\nDMSO,15 ± 1,3\n10,18 ± 4,3\n"
    text += "33,27 ± 3*,3\nPositive control,612 ± 40,3\n"
    test = ht.trend_test("revertants ~ dose", ht.read_table(io.StringIO(text)))
    assert (
        test.pvalue
        == ht.trend_test("revertants ~ dose", counts([45, 54, 81], doses=[0, 10, 33])).pvalue
    )
    assert "positive control" in " ".join(test.notes)
    with pytest.warns(UserWarning, match="standard deviations"):
        z("revertants ~ dose", ht.read_table(io.StringIO(text.replace("± 4,", "± 19,"))))
    with pytest.raises(ht.DataError, match="exposure="):
        z("revertants ~ dose", ht.read_table(io.StringIO(text)).drop(columns="plates"))
