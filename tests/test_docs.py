"""Every example in the README, the manual and the notebooks runs."""

import doctest
import re
import shlex

import pytest

import htcontrol as ht
from htcontrol.cli import main
from htcontrol.trend.methods.registry import METHODS
from tests.examples import ROOT
from tests.send_packages import FINDINGS, domains, write

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(
        rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.DOTALL | re.MULTILINE
    )


@pytest.mark.parametrize(
    "page", [p for p in PAGES if blocks(p, "pycon")], ids=lambda page: page.name
)
def test_python_examples_print_what_the_page_shows(page):
    examples = doctest.DocTestParser().get_doctest(
        "\n".join(blocks(page, "pycon")), {}, page.name, str(page), 0
    )
    assert doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE).run(examples).failed == 0


@pytest.mark.parametrize(
    "page", [p for p in PAGES if blocks(p, "console")], ids=lambda page: page.name
)
def test_commands_print_what_the_page_shows(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    data = ht.datasets.load("simulated_bioassay").query("organ == 'Kidney'")
    data[data["study"] == "current"].to_excel("study.xlsx", index=False)
    data[data["study"] != "current"].to_excel("controls.xlsx", index=False)
    for name, year in (("study", 2025), ("study2021", 2021), ("study2023", 2023)):
        write(tmp_path / name, domains(name, year, size=10, findings=FINDINGS[:3]))
    for example in "".join(blocks(page, "console")).split("$ htcontrol ")[1:]:
        command, _, shown = example.partition("\n")
        assert main(shlex.split(command)) == 0
        assert capsys.readouterr().out.split() == shown.split()


def test_no_block_escapes_the_tests():
    languages = {
        word
        for page in PAGES
        for word in re.findall(r"^```(\w+)", page.read_text("utf-8"), re.MULTILINE)
    }
    assert languages <= {"pycon", "console", "sh"}


def test_the_manual_lists_every_method_and_public_name():
    methods, reference = (
        (ROOT / "docs" / f"{name}.md").read_text("utf-8") for name in ("methods", "reference")
    )
    assert [m.symbol for m in METHODS if f"`{m.symbol}`" not in methods] == []
    assert [name for name in ht.__all__ if f".{name}\n" not in reference] == ["__version__"]


@pytest.mark.parametrize(
    "path", sorted((ROOT / "notebooks").glob("*.ipynb")), ids=lambda path: path.name
)
def test_a_notebook_runs_and_is_stored_small_with_its_output(path, monkeypatch):
    nbclient, nbformat = pytest.importorskip("nbclient"), pytest.importorskip("nbformat")
    monkeypatch.delenv("MPLBACKEND")
    notebook = nbformat.read(path, 4)
    stored = [cell for cell in notebook.cells if cell.get("outputs")]
    nbclient.NotebookClient(notebook, timeout=120).execute()
    assert stored
    assert all(cell.outputs for cell in stored)
    assert path.stat().st_size < 200_000
