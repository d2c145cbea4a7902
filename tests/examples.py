"""Data for the tests: the papers' expected values, outside studies, and small built tables."""

import io
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest

ROOT = Path(__file__).parents[1]
TUMORS, REVERTANTS = "tumors ~ dose | historical", "revertants ~ dose | historical"


def expected(name):
    """Rows that a separate, slow implementation of the papers computed."""
    table = pd.read_csv(ROOT / "tests" / "expected" / f"expected_{name}.csv")
    return [
        pytest.param(row, id="-".join(v for v in row[:2] if isinstance(v, str)))
        for row in table.itertuples(index=False)
    ]


def shared(name):
    """Return the path of data that may not ship with the project, or skip."""
    path = ROOT.parent / "shared" / "data" / name
    if not path.exists():
        pytest.skip("needs the outside data in ../shared/data")
    return path


def public(name):
    return pd.read_csv(shared(f"public/{name}.csv"))


def public_expected(name):
    return public("expected").query("dataset == @name").set_index("quantity")["value"]


def study(events, history=(), size=50, doses=None, names=("tumors", "animals")):
    doses = np.arange(len(events)) if doses is None else doses
    columns = {"dose": [*doses, *[0] * len(history)], names[0]: [*events, *history], names[1]: size}
    return pd.DataFrame(columns).assign(historical=lambda frame: frame.index >= len(events))


def counts(events, history=(), size=3, doses=None):
    return study(events, history, size, doses, ("revertants", "plates"))


def two_sexes(seed=0, exposure=False):
    """A covariate within studies (sex), and one between them (lab)."""
    rng = np.random.default_rng(seed)
    cells = [("now", dose, "a") for dose in (0, 1, 2)] + [
        (f"s{i}", 0, "ab"[i % 2]) for i in range(10)
    ]
    data = pd.DataFrame(
        [(*cell, sex) for cell in cells for sex in "FM"], columns=["study", "dose", "lab", "sex"]
    )
    shift = rng.normal(0, 0.6, 11)[pd.factorize(data["study"])[0]] * data["study"].ne("now")
    odds = np.exp(
        -1.8 + shift + 0.4 * data["dose"] + 0.5 * data["sex"].eq("M") + 0.5 * data["lab"].eq("b")
    )
    if exposure:
        return data.assign(events=rng.poisson(150 * odds), plates=3)
    return data.assign(events=rng.binomial(40, odds / (1 + odds)), animals=40)


def workbook(change=None, **sheets):
    book, stream = openpyxl.Workbook(), io.BytesIO()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    if change:
        change(sheet)
    book.save(stream)
    return stream.getvalue()
