import json
import re

import pandas as pd
import pytest
from markupsafe import escape

import htcontrol as ht
from htcontrol.cli import main
from tests import plain
from tests.examples import REVERTANTS, TUMORS, study

COMMON = [9, 11, 10, 8, 12, 10, 7, 13, 10, 10]


def run(events, history=COMMON, **options):
    return ht.trend_test(TUMORS, study(events, history), **{"on_conflict": "ignore"} | options)


@pytest.mark.parametrize(
    ("events", "alternative", "sign", "level"),
    [
        ([11, 14, 17], "increasing", 1, 0.05),
        ([8, 6, 3], "decreasing", -1, 0.05),
        ([11, 14, 19], "two-sided", 1, 0.025),
        ([8, 6, 2], "two-sided", -1, 0.025),
    ],
)
def test_the_tipping_point_lies_in_the_direction_that_threatens(events, alternative, sign, level):
    test = run(events, alternative=alternative)
    point = test.tipping_point
    assert test.pvalue < 0.05 < test.without_history.pvalue
    assert sign * (point - 1) > 0
    given = events, [50] * 3, [0, 1, 2], COMMON, [50] * 10
    assert plain.two_part(*given, sign=sign, drift=point) == pytest.approx(level, rel=1e-4)
    assert test.sensitivity().tipping_point == point
    assert f"falls if today's background odds are {point:.3g} times" in test.conclusion
    assert ("an increasing" if sign > 0 else "a decreasing") in test.conclusion


def test_a_resampled_tipping_point_is_within_resampling_error(mice):
    test = ht.trend_test(TUMORS, mice, method="B")
    assert test.sensitivity([test.tipping_point]).table["pvalue"][0] == pytest.approx(
        0.05, abs=0.007
    )
    assert test.sensitivity().curve is None


def test_a_finding_that_stands_alone_has_no_number():
    test = run([9, 15, 25])
    assert test.tipping_point is test.sensitivity().tipping_point is None
    assert "stands without history" in test.conclusion
    assert re.search("Tipping point: +stands without history", str(test.summary()))
    assert "stands without history" in test.sensitivity().notes[0]


@pytest.mark.parametrize("method", ["OB", "CA"])
@pytest.mark.parametrize("events", [[10, 10, 10], [10, 11, 14], [0, 0, 0]])
def test_a_large_pvalue_is_not_called_proof(events, method):
    text = run(events, method=method).conclusion
    assert "no significant evidence" in text
    assert "An effect is not ruled out" in text
    assert 2 <= len(re.findall(r"\.(?: |$)", text)) <= 3


def test_history_that_hides_a_trend_is_named():
    test = run([6, 6, 13], [10, 11, 9, 10] * 10)
    assert test.pvalue > 0.05 > test.without_history.pvalue
    assert "the study alone is significant" in test.conclusion


@pytest.mark.parametrize("on_conflict", ["ignore", "drop"])
def test_under_a_conflict_the_conclusion_rests_on_the_study_alone(on_conflict):
    test = run([4, 6, 8], [0, 1, 0, 0] * 10, on_conflict=on_conflict)
    alone = ht.trend_test("tumors ~ dose", study([4, 6, 8]))
    assert "conflicts with history" in test.conclusion
    assert "rests on the test without history" in test.conclusion
    assert "no significant evidence" in test.conclusion
    assert f"p = {alone.pvalue:.4f}" in test.conclusion


def test_one_text_heads_the_summary_the_report_and_the_json(mice, tmp_path, capsys):
    test = ht.trend_test(TUMORS, mice)
    summary, text = test.summary(), test.conclusion
    assert " ".join(summary.as_text().split("=" * 78)[1].split()) == text
    assert "under no trend" in summary.as_text()
    assert all(
        "rests on history" in form
        for form in (summary.as_html(), summary.as_latex(), summary.as_csv())
    )
    assert main(["report", "pivalolactone", "--json", "-o", str(tmp_path / "r.html")]) == 0
    assert f'<p class="finding">{escape(text)}</p>' in (tmp_path / "r.html").read_text("utf-8")
    printed = json.loads(capsys.readouterr().out)
    assert (printed["conclusion"], printed["tipping_point"]) == (text, test.tipping_point)


def test_counts_speak_of_a_rate(ames):
    assert "today's background rate is 1.04" in ht.trend_test(REVERTANTS, ames).conclusion


def test_fdas_rule_is_for_an_increase_without_history():
    frames = {"one": study([0, 0, 1], [0] * 100), "five": study([0, 0, 5], [0] * 100)}
    data = pd.concat(frames, names=["tumor", None]).reset_index(0)
    table = ht.screen(TUMORS, data, "tumor").set_index("tumor")
    assert table.loc["one", "pvalue"] < table.loc["one", "fda_level"] == 0.025
    assert table["fda_significant"].to_dict() == {"one": False, "five": True}
    assert table.loc["one", "tipping_point"] == ht.trend_test(TUMORS, frames["one"]).tipping_point
    assert "stands without history" in table.loc["five", "note"]
    for side in ("decreasing", "two-sided"):
        other = ht.screen(TUMORS, data, "tumor", alternative=side)
        assert other[["fda_level", "fda_significant"]].isna().all(axis=None)


def test_the_command_line_names_the_alternative_and_can_resample(capsys):
    assert main(["test", "pivalolactone", "--all", "--alternative", "less", "--no-calibrate"]) == 0
    assert "Alternative: decreasing" in capsys.readouterr().out
    assert main(["test", "pivalolactone", "--calibrate", "bootstrap", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["pvalue"] == 0.0167
    assert main(["test", "pivalolactone", "--calibrate", "bootstrap", "--no-calibrate"]) == 2
