import pickle
from itertools import product

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import stats
from statsmodels.stats.anova import anova_lm
from statsmodels.stats.contingency_tables import StratifiedTable

import htcontrol as ht
from htcontrol.strata.statistics import Strata
from tests.examples import public, public_expected

FORMULA = "successes / episodes ~ arm | site"


def trial(sites=6, patients=5, largest=8, seed=0):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(
        product(range(sites), ["placebo", "drug"], range(patients)), columns=["site", "arm", "id"]
    )
    episodes = rng.integers(min(4, largest), largest + 1, len(data))
    return data.assign(
        episodes=episodes, successes=rng.binomial(episodes, rng.beta(2 + data["arm"].eq("drug"), 3))
    )


def chi2(data, formula=FORMULA, **options):
    return ht.mantel_haenszel(formula, data, **options).tests["chi2"]


def test_heartburn_totals_give_what_they_can():
    test = ht.mantel_haenszel(FORMULA, ht.datasets.load("heartburn"))
    found = [*test.tests["chi2"][:3], test.oddsratio, *test.conf_int(method="L")]
    assert found == pytest.approx([37.529, 37.654, 8.5314, 1.41499, 1.1822, 1.7318], rel=5e-5)
    assert test.chi2 == test.tests.loc["L", "chi2"]
    assert test.tests["note"][3:].str.contains("needs a row for each").all()
    with pytest.warns(UserWarning, match="C_U is undefined"):
        assert np.isnan(test.conf_int()).all()


def test_the_respiratory_trial_matches_the_reference():
    test = ht.mantel_haenszel("good / visits ~ treat | center", public("respiratory_patients"))
    found = [
        *test.tests.loc[["MH", "Cochran", "L", "P", "U"], "chi2"],
        test.oddsratio,
        *test.conf_int(),
    ]
    assert found == pytest.approx(public_expected("respiratory_patients").tolist(), rel=1e-6)


def test_mantel_haenszel_equals_statsmodels():
    data = trial().eval("failures = episodes - successes")
    tables = (
        data.groupby(["site", "arm"])[["successes", "failures"]].sum().to_numpy().reshape(-1, 2, 2)
    )
    peer, test = StratifiedTable(list(tables)), ht.mantel_haenszel(FORMULA, data)
    assert [test.tests.loc["MH", "chi2"], test.oddsratio] == pytest.approx(
        [peer.test_null_odds().statistic, peer.oddsratio_pooled]
    )


def test_pooled_and_donald_donner_equal_plain_calculations():
    data, score, variance, top, bottom = trial(), 0, 0, 0, 0
    x, n, arms = data["successes"], data["episodes"], data.groupby(["site", "arm"])
    own = arms["successes"].transform("sum") / arms["episodes"].transform("sum")
    between, within = (n * (x / n - own) ** 2).sum() / 48, (x * (n - x) / n).sum() / (n - 1).sum()
    typical = (n.sum() - (n**2 / arms["episodes"].transform("sum")).sum()) / 48
    rho = (between - within) / (between + (typical - 1) * within)
    for _, site in data.groupby("site"):
        x, n, treated = site["successes"], site["episodes"], site["arm"].eq("drug")
        residuals, weights = x - n * x.sum() / n.sum(), treated - n[treated].sum() / n.sum()
        score += residuals[treated].sum()
        variance += (weights**2 * residuals**2 / (1 - n / n.sum())).sum()
        effects = [
            np.average(1 + (n[arm] - 1) * rho, weights=n[arm]) for arm in (treated, ~treated)
        ]
        inflated = n[treated].sum() * effects[1] + n[~treated].sum() * effects[0]
        top += residuals[treated].sum() * n.sum() / inflated
        bottom += (
            n[treated].sum()
            * n[~treated].sum()
            * x.sum()
            * (n - x).sum()
            / (inflated - 1)
            / n.sum() ** 2
        )
    assert chi2(data)[["P", "DD"]].tolist() == pytest.approx([score**2 / variance, top**2 / bottom])


def test_anova_is_the_type_3_f_test():
    data = trial().drop(index=[0, 1, 17])
    peer = anova_lm(
        smf.ols("I(successes / episodes) ~ C(site, Sum) * C(arm, Sum)", data).fit(), typ=3
    ).loc["C(arm, Sum)"]
    assert ht.mantel_haenszel(FORMULA, data).tests.loc["ANOVA"].tolist()[:2] == pytest.approx(
        [peer["F"], peer["PR(>F)"]]
    )


def test_the_unpooled_variance_is_unbiased_at_any_odds_ratio():
    sizes, means = np.array([2, 3, 2, 2, 2, 1.0]), np.repeat([4 / 7, 0.25], 3)
    events = np.array(list(product(*(range(int(n) + 1) for n in sizes))), float)
    chances = stats.betabinom.pmf(events, sizes, 2 * means, 2 * (1 - means)).prod(axis=1)
    strata = Strata(events, sizes, np.repeat([0, 1], 3))
    score = strata.estimating_function() @ [1, -4]
    assert chances @ strata.unpooled_variance() @ [1, 4, 16] == pytest.approx(chances @ score**2)


def test_pooled_is_liang_for_pairs_and_mantel_haenszel_for_single_outcomes():
    pairs, single = chi2(trial(30, 1)), chi2(trial(8, 6, largest=1))
    assert pairs["P"] == pytest.approx(pairs["L"])
    assert [single["P"], single["DD"]] == pytest.approx([single["MH"]] * 2)


@pytest.mark.parametrize("method", ["U", "L"])
def test_an_interval_ends_where_its_test_rejects(method):
    test = ht.mantel_haenszel(FORMULA, trial(20))
    assert [
        test.test_oddsratio(end, method)["pvalue"] for end in test.conf_int(0.1, method)
    ] == pytest.approx([0.1, 0.1])
    assert test.test_oddsratio(1, method)["chi2"] == test.tests.loc[method, "chi2"]


def test_a_set_that_is_not_an_interval_says_what_it_is():
    with pytest.warns(UserWarning, match="not a closed interval"):
        ends = ht.mantel_haenszel(FORMULA, trial(2)).conf_int(method="L")
    assert (tuple(ends), ends.pieces) == ((0, np.inf), ((0, np.inf),))


def test_episodes_with_restarting_ids_and_split_strata_give_the_same_tests():
    data = trial()
    episodes = data.loc[data.index.repeat(data["episodes"])].assign(
        a=lambda d: d["site"] // 2, b=lambda d: d["site"] % 2
    )
    episodes["relief"] = episodes.groupby(level=0).cumcount() < episodes["successes"]
    assert chi2(episodes, "relief ~ arm | a + b", cluster="id").tolist() == pytest.approx(
        chi2(data).tolist()
    )
    assert chi2(data, "successes / episodes ~ arm").equals(chi2(data.assign(site=1)))


def test_strata_with_one_arm_or_no_events_add_nothing():
    data, extra = trial(), trial(2, 1).assign(site=[10, 11, 12, 12], successes=[1, 2, 0, 0])
    test = ht.mantel_haenszel(FORMULA, pd.concat([extra, data]))
    assert test.tests["chi2"].tolist() == pytest.approx(chi2(data).tolist())
    assert test.notes == [
        "2 strata have one arm, and add nothing.",
        "1 stratum has no successes, or nothing else, and adds nothing.",
    ]


@pytest.mark.parametrize("clusters", [1, 5])
def test_a_trial_without_successes_rejects_no_odds_ratio(clusters):
    test = ht.mantel_haenszel(FORMULA, trial(4, clusters).assign(successes=0))
    assert (test.tests["pvalue"] == 1).all()
    with pytest.warns(UserWarning, match="0 to inf"):
        assert test.conf_int() == (0, np.inf)


def test_a_dominant_cluster_leaves_the_other_tests_standing():
    tests = ht.mantel_haenszel(FORMULA, trial(6, 2)).tests
    assert tests.index[tests["chi2"].isna()].tolist() == ["U"]
    assert "half of its arm" in tests.loc["U", "note"]


def test_the_treated_arm_is_named_and_can_be_chosen():
    usual, turned = (ht.mantel_haenszel(FORMULA, trial(), treated=arm) for arm in (None, "Placebo"))
    assert "Treated (drug)" in str(usual.summary())
    assert turned.oddsratio == pytest.approx(1 / usual.oddsratio)
    with pytest.raises(ht.DataError, match="two arms, but 'id' has 5"):
        ht.mantel_haenszel("successes / episodes ~ id | site", trial())


def test_power_and_sample_size_match_the_paper():
    assert ht.cluster_power(0.5, 0.4, 400, 1, 0) == pytest.approx(0.8152, abs=5e-5)
    assert ht.cluster_power(0.5, 0.4, 150, 10, 0.3) == pytest.approx(0.8203, abs=5e-5)
    equation_4 = 100 * 3.7 / 20 * stats.norm.ppf([0.8, 0.975]).sum() ** 2
    assert ht.cluster_sample_size(0.5, 0.4, 0.8, 10, 0.3, conservative=True) == np.ceil(equation_4)


def test_power_with_unequal_strata_and_arms_is_equation_2():
    treated, control, n, ratio = np.array([[0.5, 0.3], [0.4, 0.25], [30, 90], [2, 0.5]])
    t, c = 4 * n, 4 * n * ratio
    variance = (
        1.6
        * (c**2 * t * treated * (1 - treated) + t**2 * c * control * (1 - control))
        / (t + c) ** 2
    )
    z = (t * c / (t + c)) @ (treated - control) / variance.sum() ** 0.5
    power = ht.cluster_power(treated, control, n, 4, 0.2, ratio=ratio)
    assert power == pytest.approx(stats.norm.cdf(z - stats.norm.isf(0.025)))
    assert (
        ht.cluster_sample_size(treated, control, power, 4, 0.2, ratio=ratio, shares=[1, 3]) == 120
    )
    with pytest.raises(ht.DataError, match="cannot be reached"):
        ht.cluster_sample_size(0.4, 0.4)
    with pytest.raises(ht.DataError, match="rho"):
        ht.cluster_power(0.5, 0.4, 10, 5, -0.1)


def test_strata_of_several_columns_stay_apart_when_their_words_run_together():
    data = trial(2, 5)
    first = data["site"] == data["site"].iloc[0]
    data["city"] = np.where(first, "York North", "York")
    data["ward"] = np.where(first, "East", "North East")
    joint = ht.mantel_haenszel(FORMULA.replace("site", "city + ward"), data)
    assert len(joint.strata) == 2
    pd.testing.assert_frame_equal(joint.tests, ht.mantel_haenszel(FORMULA, data).tests)


@pytest.mark.parametrize("strata", [4, 300])
def test_an_array_of_tables_is_read_as_statsmodels_reads_it(strata):
    cells = np.random.default_rng(0).integers(0, 9, (strata, 2, 2))
    cells[0] = 0
    frame = pd.DataFrame(cells.reshape(-1, 2), columns=["x", "y"])[2:]
    frame = frame.assign(site=frame.index // 2, arm=1 - frame.index % 2)
    wanted, peer = (
        ht.mantel_haenszel("x + y ~ arm | site", frame[frame["x"] + frame["y"] > 0]),
        StratifiedTable(list(cells[1:])),
    )
    for tables in (list(cells), cells.transpose(1, 2, 0).copy()):
        test = ht.mantel_haenszel(tables)
        tables[1] = 0  # the result is no view of the user's array
        assert (test.symbol, test.pvalue) == (wanted.symbol, pytest.approx(wanted.pvalue))
        assert test.oddsratio == pytest.approx(peer.oddsratio_pooled)
        assert test.tests.loc["MH", "chi2"] == pytest.approx(peer.test_null_odds().statistic)
        assert str(pickle.loads(pickle.dumps(test))) == str(test)


@pytest.mark.parametrize(
    ("tables", "message"),
    [([[1, 2], [3, 0.5]], "Table 0 has 0.5 in row 1, column 1"), (np.ones((5, 2, 2)), "shape")],
)
def test_a_bad_array_is_refused(tables, message):
    with pytest.raises(ht.DataError, match=message):
        ht.mantel_haenszel(tables)
