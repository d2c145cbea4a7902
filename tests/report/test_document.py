import hashlib
import re

import pytest

import htcontrol as ht
from htcontrol.cli import main

LABEL = r"<script>document.title='run'</script> $\bad$ {{ 7 * 7 }}"


def report(folder, *arguments):
    assert (
        main(["report", *arguments, "--n-resamples", "999", "-o", str(folder / "report.html")]) == 0
    )
    return (folder / "report.html").read_text("utf-8")


def test_a_report_states_the_finding_and_its_provenance(tmp_path, mice):
    mice.to_csv(tmp_path / "mice.csv", index=False)
    page = report(tmp_path, str(tmp_path / "mice.csv"), "--seed", "77", "--all")
    checksum = hashlib.sha256((tmp_path / "mice.csv").read_bytes()).hexdigest()
    for text in (
        "there is significant evidence of an increasing trend",
        "rests on history",
        "Biometrics 48",
        checksum,
        ht.__version__,
        "<dd>77</dd>",
        "OE-historical",
    ):
        assert text in page
    assert not re.search(r'(src|href)="(?!data:)', page)
    assert str(tmp_path) not in page
    assert page == report(tmp_path, str(tmp_path / "mice.csv"), "--seed", "77", "--all")


@pytest.mark.parametrize(
    ("arguments", "text"),
    [
        (["benzanthracene"], "conflicts with history"),
        (["fibrosarcoma", "--method", "CA"], "There is no significant evidence"),
        (["simulated_bioassay", "--method", "EB"], "Of 20 endpoints tested"),
    ],
)
def test_other_reports_say_what_matters(tmp_path, arguments, text):
    assert text in report(tmp_path, *arguments)


def test_a_browser_shows_the_report_and_runs_nothing_from_the_file(tmp_path, page):
    data = ht.datasets.load("simulated_bioassay").replace("Kidney", LABEL)
    data.loc[0, "affected"] = 99
    data.to_excel(tmp_path / "study.xlsx", index=False)
    report(tmp_path, str(tmp_path / "study.xlsx"), "--by", "sex,organ,tumor")

    page.get((tmp_path / "report.html").as_uri())
    text = page.find_element("tag name", "body").text
    assert page.title == "Trend analysis of study.xlsx"
    assert LABEL in text
    assert "1 endpoint could not be tested" in text
    assert len(page.find_elements("css selector", ".screen tbody tr")) == 20
    widths = page.execute_script("return [...document.images].map(image => image.naturalWidth)")
    assert len(widths) >= 4
    assert min(widths) > 100
    assert page.execute_script(
        "const e = document.documentElement; return e.scrollWidth <= e.clientWidth"
    )
    assert page.print_page().startswith("JVBER")  # a PDF, in base 64
