import hashlib
import json

import openpyxl
import pandas as pd
import pytest
from scipy import stats

import htcontrol as ht
from htcontrol.cli import main
from tests.examples import shared
from tests.send_packages import FINDINGS, domains, many_findings, write

LABEL, BY = "=1+1 <script>document.title='run'</script>", ["sex", "organ", "finding"]


@pytest.fixture(scope="module")
def folders(tmp_path_factory):
    root, findings = (
        tmp_path_factory.mktemp("send"),
        [*FINDINGS[:4], ("SKIN", LABEL, "BENIGN", 0.1, 1, False)],
    )
    strains = {2025: "HAN", 2019: "HAN", 2021: "HAN", 2023: "F344"}
    return [
        str(write(root / str(year), domains(f"S{year}", year, findings=findings, strain=strain)))
        for year, strain in strains.items()
    ]


def report(folders, target, *flags):
    assert main(["report", folders[0], "--history", *folders[1:], *flags, "-o", str(target)]) == 0
    return target


def test_the_tables_hold_the_screen_and_the_ntps_rates(folders, tmp_path, capsys):
    table = pd.read_csv(report(folders, tmp_path / "a.csv"))
    assert "'S2023' was left out of history: its strain is F344" in capsys.readouterr().err
    frame = ht.read_send(folders[:3])
    wanted = ht.screen("affected ~ dose | study", frame, BY, "min-p", current="S2025", time="day")
    assert list(table)[: wanted.shape[1]] == list(wanted)
    numbers = ["pvalue", "pvalue_without_history", "pvalue_adjusted", "historical_rate"]
    assert table[numbers].to_numpy() == pytest.approx(wanted[numbers].to_numpy())
    assert "'" + LABEL in set(table["finding"])

    book = report(folders, tmp_path / "a.xlsx")
    sheets = pd.read_excel(book, sheet_name=None, engine="openpyxl")
    assert sheets["findings"][numbers].to_numpy() == pytest.approx(table[numbers].to_numpy())
    cells = [
        cell
        for sheet in openpyxl.load_workbook(book)
        for row in sheet
        for cell in row
        if cell.value == LABEL
    ]
    assert {cell.data_type for cell in cells} == {"s"}
    assert sheets["studies"]["left_out"].tolist()[1:] == [
        "300 dosed",
        "300 dosed",
        "all: its strain is F344, not HAN",
    ]
    animals = frame[frame["study"] == "S2025"].set_index([*BY, "dose"]).sort_index()
    for row in sheets["by dose"].itertuples(index=False):
        own, control = animals.loc[row[:4]], animals.loc[(*row[:3], 0)]
        end = own[own["fate"] == "TERMINAL SACRIFICE"]
        sizes = [
            each["affected"].sum() + ((each["day"][~each["affected"]] / 728) ** 3).sum()
            for each in (own, control)
        ]
        plain = (
            own["affected"].sum(),
            len(own),
            sizes[0],
            end["affected"].sum(),
            len(end),
            own["day"][own["affected"]].min(),
        )
        assert row[4:10] == pytest.approx(plain, nan_ok=True)
        pair = [
            [x, round(n) - x]
            for x, n in zip((plain[0], control["affected"].sum()), sizes, strict=True)
        ]
        assert not row.dose or row.pvalue_without_history == pytest.approx(
            stats.fisher_exact(pair, "greater")[1]
        )


def test_pairs_that_are_tested_together_have_their_own_pvalues(tmp_path):
    folders = [
        str(write(tmp_path / str(year), domains(f"S{year}", year, findings=many_findings(12))))
        for year in (2025, 2019, 2021, 2023)
    ]
    found = pd.read_excel(report(folders, tmp_path / "a.xlsx"), "by dose", engine="openpyxl")
    found = found[found["dose"] > 0]
    assert len(found) > 40  # enough for a batch
    endpoints = ht.read_send(folders).query("study == 'S2025' or dose == 0").groupby(BY)
    for key, own in found.groupby(BY):
        options = {"current": "S2025", "time": "day", "on_conflict": "ignore"}
        test = ht.trend_test("affected ~ dose | study", endpoints.get_group(key), **options)
        assert own["pvalue"].tolist() == pytest.approx(test.pairwise()["pvalue"].tolist())


def test_the_page_opens_with_what_matters_and_records_its_inputs(folders, tmp_path):
    combine = "Adenoma or carcinoma=ADENOMA, HEPATOCELLULAR+CARCINOMA, HEPATOCELLULAR"
    text = report(folders, tmp_path / "a.html", "--combine", combine).read_text("utf-8")
    opening = text[: text.index("findings by organ")]
    tumors, others = opening.split("<h3>Other findings</h3>")
    assert "LIVER: Adenoma or carcinoma" in tumors
    assert "HYPERTROPHY" not in tumors
    assert "HYPERTROPHY" in others
    assert "benchmark dose for 10% extra risk" in tumors
    for folder in folders:
        with open(f"{folder}/mi.xpt", "rb") as file:
            assert hashlib.sha256(file.read()).hexdigest() in text
    assert folders[0] not in text


def test_petos_test_uses_the_cause_of_death(folders, capsys):
    assert main(["test", folders[0], "--method", "peto", "--json"]) == 0
    row = next(
        r for r in json.loads(capsys.readouterr().out) if r["finding"].startswith("CARCINOMA")
    )
    own = ht.read_send(folders[0]).merge(pd.DataFrame([row])[BY])
    assert own["fatal"].any()
    assert (
        row["pvalue"]
        == ht.trend_test("affected ~ dose", own, method="peto", time="day", fatal="fatal").pvalue
    )


def test_of_two_controls_the_vehicle_is_used_unless_another_is_named(capsys):
    def sizes(*flags):
        status = main(["test", str(shared("send/instem")), "--json", *flags])
        out, err = capsys.readouterr()
        return status or max(
            int(row["incidences"].split(",")[0].split("/")[1]) for row in json.loads(out)
        ), err

    (vehicle, warned), (pooled, also) = sizes(), sizes("--control", "all")
    assert pooled == vehicle + sizes("--control", "negative control")[0]
    assert "Only 'Vehicle Control' is used" in warned
    assert "Negative Control" in also
    assert sizes("--control", "water")[0] == 2


def test_a_browser_shows_300_findings_and_runs_nothing(tmp_path, page):
    findings = [*many_findings(299), ("SKIN", LABEL, "BENIGN", 0.5, 1, False)]
    folder = write(tmp_path / "a", domains("BIG", size=12, findings=findings))
    assert main(["report", str(folder), "-o", str(tmp_path / "a.html")]) == 0
    page.get((tmp_path / "a.html").as_uri())
    seen = ht.read_send(folder).groupby(BY)["affected"].any().sum()
    assert (
        page.execute_script("return document.querySelectorAll('.rates tbody').length") == seen > 300
    )
    assert page.title == "Trend analysis of BIG"
    assert LABEL in page.execute_script("return document.body.innerText")
    assert page.execute_script(
        "return [...document.links].every(a => document.getElementById(a.hash.slice(1)))"
    )
    assert page.execute_script(
        "return [...document.images].every(image => image.naturalWidth > 100)"
    )
    assert page.execute_script(
        "const e = document.documentElement; return e.scrollWidth <= e.clientWidth"
    )
    page.find_element("link text", "Survival").click()
    assert (
        0
        <= page.execute_script(
            "return document.getElementById('survival').getBoundingClientRect().top"
        )
        < 900
    )
