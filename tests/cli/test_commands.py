"""The commands other than a single trend test, and tables that must be reshaped."""

import json

import pandas as pd
import pytest
from scipy import stats

import htcontrol as ht
from tests.examples import shared
from tests.send_packages import write

CELLS = "micronucleated / cells ~ dose | study"
CALLS = {
    "history simulated_micronucleus": (ht.evaluate_history, {"year": "year"}, "borrowed"),
    "limits coal_tar --size 3 --alternative upper": (
        ht.prediction_limits,
        {"size": 3, "alternative": "upper"},
        "upper",
    ),
    "litters simulated_litters --degree 2": (ht.litter_trend_test, {"degree": 2}, "chi2"),
    "litters simulated_micronucleus": (ht.litter_trend_test, {}, "pvalue"),
    "clusters heartburn": (ht.mantel_haenszel, {}, "oddsratio"),
}


@pytest.mark.parametrize("command", CALLS)
def test_each_command_gives_the_functions_answer_in_every_form(run, command, tmp_path):
    (function, options, field), words = CALLS[command], command.split()
    data = ht.datasets.load(words[1])
    wanted = function(data.attrs["formula"], data, **options)
    assert run(*words) == (0, f"{wanted}\n", "")
    found = json.loads(run(*words, "--json")[1])
    assert (found["format_version"], found[field]) == (1, getattr(wanted, field))
    for name in ("a.csv", "a.xlsx", "a.html"):
        assert run(*words, "-o", name)[0] == 0
    for table in (pd.read_csv("a.csv"), pd.read_excel("a.xlsx", engine="openpyxl")):
        assert table[field][0] == pytest.approx(getattr(wanted, field))
    assert wanted.summary().title in (tmp_path / "a.html").read_text("utf-8")


def test_the_usual_headers_need_no_formula(run):
    for name, command in (
        ("heartburn", "clusters"),
        ("simulated_litters", "litters"),
        ("coal_tar", "limits"),
    ):
        assert run(command, str(ht.datasets.path(name))) == run(command, name)


def test_history_is_judged_for_each_endpoint(run):
    data = ht.datasets.load("simulated_bioassay").query("study != 'current'").drop(columns="dose")
    data.to_csv("past.csv", index=False)
    rows = json.loads(run("history", "past.csv", "--by", "sex,organ,tumor", "--json")[1])
    assert len(rows) == 20
    own = data.merge(pd.DataFrame(rows[:1])[["sex", "organ", "tumor"]])
    chi2 = stats.chi2_contingency([own["affected"], own["animals"] - own["affected"]])[0]
    assert rows[0]["heterogeneity"]["statistic"] == pytest.approx(chi2)


def test_history_may_come_before_the_source(run, mice):
    mice[:3].to_csv("now.csv", index=False)
    mice[3:].to_csv("past.csv", index=False)
    assert run("test", "--history", "past.csv", "now.csv") == run("test", "pivalolactone")
    assert "one --history" in run("test", "now.csv", "--history", "past.csv", "past.csv")[2]


def test_a_printed_table_is_made_long_unasked(run, tmp_path):
    (tmp_path / "a.csv").write_text(
        "Lesion,Control,10 ppm\nAdenoma,1/50,9/50\nCarcinoma,0/50,2/49\n"
    )
    (tmp_path / "b.csv").write_text("Lesion,study,tumors\nAdenoma,a,1/50\nAdenoma,b,2/50\n")
    rows = json.loads(run("test", "a.csv", "--history", "b.csv", "--json")[1])
    assert [(row["lesion"], row["historical_studies"]) for row in rows] == [
        ("Adenoma", 2),
        ("Carcinoma", 0),
    ]
    assert rows[0]["pvalue_without_history"] == pytest.approx(
        stats.fisher_exact([[9, 41], [1, 49]], "greater")[1]
    )


def test_a_column_for_each_tumor_is_screened_unasked(run):
    path = shared("studies/ntp491_female_mice.csv")
    assert "pass --time death" in run("test", str(path))[2]
    flags = ["--time", "death", "--combine", "both=t24+t29", "--adjust", "min-p", "--json"]
    rows, wide = json.loads(run("test", str(path), *flags)[1]), pd.read_csv(path)
    either = (wide["t24"] | wide["t29"]).groupby(wide["group"]).sum()
    assert (len(rows), rows[-1]["incidences"]) == (90, ", ".join(f"{x}/50" for x in either))


def test_petos_flags(run):
    flags = [
        "--method",
        "peto",
        "--time",
        "week",
        "--fatal",
        "fatal",
        "--intervals",
        "90",
        "--json",
    ]
    pd.read_csv(shared("studies/peto_example.csv")).eval("fatal = s1 == 2").eval(
        "s1 = s1 > 0"
    ).to_csv("a.csv", index=False)
    assert json.loads(run("test", "a.csv", "--formula", "s1 ~ dose", *flags)[1])[
        "pvalue"
    ] == pytest.approx(0.06808259)


@pytest.mark.parametrize(
    ("revertants", "words"),
    [
        ([60, 75, 110, 160], "is clearly positive"),
        ([60, 58, 63, 61], "is clearly negative"),
        ([35, 45, 55, 68], "criteria disagree"),
    ],
)
def test_the_report_of_plates_gives_the_guidelines_call(run, tmp_path, revertants, words):
    data = {
        "dose": [0, 1, 2, 4] + [0] * 12,
        "revertants": revertants + [48, 60, 72, 55, 66, 59] * 2,
        "plates": 3,
    }
    pd.DataFrame(data).assign(historical=lambda own: own.index > 3).to_csv("a.csv", index=False)
    assert run("report", "a.csv", "-o", "a.html")[0] == 0
    assert words in (tmp_path / "a.html").read_text("utf-8")


@pytest.mark.parametrize("command", ["litters", "report"])
def test_the_report_of_cells_gives_it_too(run, tmp_path, command):
    data = ht.datasets.load("simulated_micronucleus")
    data.to_csv("a.csv", index=False)
    data[data["study"] == "current"].to_csv("b.csv", index=False)
    for name, words in (("a.csv", "is clearly positive"), ("b.csv", "give no call")):
        assert run(command, name, "--formula", CELLS, "-o", "a.html")[0] == 0
        assert words in (tmp_path / "a.html").read_text("utf-8")


def test_reshaping_never_pools_findings_or_takes_a_named_column_for_one(run):
    wide = pd.DataFrame({"dose": [0, 1] * 4, "lab": [0] * 4 + [1] * 4, "a": [0, 1] * 4})
    wide.to_csv("one.csv", index=False)
    wide.assign(b=1).to_csv("two.csv", index=False)
    assert len(json.loads(run("test", "one.csv", "--by", "lab", "--json")[1])) == 2
    flags = ["--by", "lab", "--formula", "affected ~ dose", "--json"]
    assert [row["finding"] for row in json.loads(run("test", "two.csv", *flags)[1])] == list("aabb")


def test_with_a_formula_a_tumor_file_is_a_plain_table(run, tmp_path):
    write(tmp_path / "a", {"tumor": pd.DataFrame({"DOSEGP": [0, 1], "X": [1, 9], "N": 50})})
    found = json.loads(run("test", "a/tumor.xpt", "--formula", "x / n ~ dosegp", "--json")[1])
    assert found["pvalue"] == pytest.approx(stats.fisher_exact([[9, 41], [1, 49]], "greater")[1])
