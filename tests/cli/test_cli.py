import io
import json
import os
import subprocess
import sys

import openpyxl
import pandas as pd
import pytest

import htcontrol as ht
from tests.examples import TUMORS


def test_the_installed_module_prints_the_main_example():
    done = subprocess.run(
        [sys.executable, "-m", "htcontrol", "test", "pivalolactone"], capture_output=True, text=True
    )
    assert (done.returncode, done.stderr) == (0, "")
    assert " 4.02 " in done.stdout
    assert " 1.60 " in done.stdout


@pytest.mark.parametrize("name", ht.datasets.names())
def test_every_bundled_data_set_runs(run, name):
    status, out, err = run("test", name, "--no-calibrate")
    assert (status, "p-value" in out) == (0, True)
    assert ("warning" in err) == (name == "benzanthracene")


def test_all_prints_lerouxs_table_5(run):
    rows = {
        line.split()[0]: line.split()[1:]
        for line in run("test", "coal_tar", "--all")[1].splitlines()
    }
    assert rows["PO"][:5] + rows["PO"][6:] == [
        "54.22",
        "3.359",
        "248.4",
        "9,081",
        "2.607",
        "0.0046",
    ]
    assert len(json.loads(run("test", "coal_tar", "--all", "--json", "--no-calibrate")[1])) == 14


def test_json_has_the_results_fields_and_a_version(run, mice):
    found, test = json.loads(run("test", "pivalolactone", "--json")[1]), ht.trend_test(TUMORS, mice)
    assert found.pop("format_version") == 1
    assert found.pop("without_history")["pvalue"] == test.without_history.pvalue
    assert found == {name: getattr(test, name) for name in found}
    assert {
        "statistic",
        "chi2",
        "score",
        "variance",
        "pvalue",
        "mean",
        "dispersion",
        "borrowed",
        "notes",
    } < set(found)


def test_files_sheets_and_standard_input_give_the_same_digits(run, mice, monkeypatch):
    shouting = mice.rename(columns=lambda name: f" {name.upper()} ")
    shouting.to_csv("all.csv", index=False, sep=";", decimal=",")
    mice[:3].drop(columns="historical").to_csv("now.csv", index=False)
    mice[3:][["tumors", "animals"]].to_excel("past.xlsx", index=False)
    with pd.ExcelWriter("both.xlsx") as book:
        mice[:3].to_excel(book, sheet_name="now", index=False)
        mice[3:].to_excel(book, sheet_name="past", index=False)
    monkeypatch.setattr(
        sys, "stdin", io.TextIOWrapper(io.BytesIO(mice.to_csv(index=False).encode()))
    )
    wanted = run("test", "pivalolactone", "--json")
    for source in (
        ["all.csv"],
        ["all.csv", "--formula", "Tumors ~ Dose | Historical", "--trials", "Animals"],
        ["now.csv", "--history", "past.xlsx"],
        ["both.xlsx", "--sheet", "now", "--history-sheet", "past"],
        ["-"],
    ):
        status, text, warned = run("test", *source, "--json")
        assert (status, text.replace("with Dose", "with dose"), warned) == wanted


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["test", "pivalolacton"], "Did you mean 'pivalolactone'"),
        (["test", "none.csv"], "cannot be opened"),
        (["test", "bad.csv"], "Row 3 has 60 tumors"),
        (["test", "bad.csv", "--formula", "x ~"], "empty side"),
        (["test", "long.csv"], "Pass --by sex"),
        (["test", "coal_tar", "--method", "OB"], "--method 'OB' is for proportions"),
        (["test", "coal_tar", "--seed", "x"], "invalid int"),
        (["report", "bad.csv", "-o", "./bad.csv"], "never overwritten"),
        (["report", "bad.csv", "-o", "link.csv"], "never overwritten"),
        (["report", "coal_tar", "-o", "a.pdf"], "must end in"),
        (["report", "coal_tar", "-o", "no/a.html"], "folder that exists"),
    ],
)
def test_bad_input_exits_with_2_and_one_message(run, tmp_path, arguments, message):
    (tmp_path / "bad.csv").write_text("dose,tumors,animals\n0,1,50\n1,60,50\n")
    (tmp_path / "long.csv").write_text("sex,dose,tumors\nF,0,1/50\nM,1,6/50\n")
    os.link(tmp_path / "bad.csv", tmp_path / "link.csv")
    status, out, err = run(*arguments)
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert message in err


def test_a_header_is_never_evaluated(run, tmp_path):
    (tmp_path / "a.csv").write_text("dose,\"open('made','w') or 1\"\n0,1/50\n1,6/50\n")
    assert run("test", "a.csv")[0] == 0
    assert not (tmp_path / "made").exists()


def test_a_table_is_written_with_labels_that_cannot_become_formulas(run, tmp_path):
    (tmp_path / "a.csv").write_text("organ,dose,tumors\n=1+1,0,1/50\n=1+1,1,6/50\n")
    for name in ("out.csv", "out.xlsx"):
        assert run("report", "a.csv", "--by", "Organ", "-o", name)[0] == 0
    assert pd.read_csv("out.csv").iloc[0].tolist()[:2] == ["'=1+1", "1/50, 6/50"]
    cell = openpyxl.load_workbook("out.xlsx").active["A2"]
    assert (cell.value, cell.data_type) == ("=1+1", "s")


def test_a_failed_write_leaves_the_old_file_and_no_other(run, tmp_path, monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    (tmp_path / "out.csv").write_text("old")
    monkeypatch.setattr(os, "fsync", full)
    assert run("report", "coal_tar", "--no-calibrate", "-o", "out.csv")[0] == 2
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("out.csv", "old")]
