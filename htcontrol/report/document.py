"""One self-contained HTML file for a test or a screen."""

import base64
import io
import warnings
from collections.abc import Callable
from importlib import resources
from typing import Any

import pandas as pd

from htcontrol.background.agreement import CONFLICT_LEVEL
from htcontrol.bioassay.endpoints import split_endpoints
from htcontrol.display import wording
from htcontrol.errors import require
from htcontrol.families import FAMILIES
from htcontrol.families.family import Family
from htcontrol.numerics.figures import figure
from htcontrol.report import printing, prose, trend_plots
from htcontrol.report.request import Request
from htcontrol.study.reader import Reader
from htcontrol.trend.api import trend_test
from htcontrol.trend.drift import LEVEL
from htcontrol.trend.result import TrendTest
from htcontrol.version import __version__

_MOST_DETAILS = 12


def _image(plot: Callable[..., Any], result: Any) -> str:
    """Draw without pyplot, so that no window opens and no backend is chosen."""
    sheet = require("matplotlib.figure", "report").Figure((4.8, 3.5), layout="constrained")
    plot(result, sheet.subplots())
    stream = io.BytesIO()
    with require("matplotlib", "report").rc_context({"svg.hashsalt": "htcontrol"}):
        sheet.savefig(
            stream, format="svg", metadata=dict.fromkeys(["Date", "Creator", "Format", "Type"])
        )
    return "data:image/svg+xml;base64," + base64.b64encode(stream.getvalue()).decode()


def _section(test: TrendTest, title: str) -> dict[str, Any]:
    caption = "The dose groups and the fitted trend" + ", beside the historical controls" * bool(
        len(test.history)
    )
    figures = [(_image(trend_plots.dose_response, test), caption + ".")]
    if test.without_history is not test and test.variance > 0:
        drift = test.sensitivity()
        figures.append(
            (_image(trend_plots.sensitivity, drift), f"Sensitivity to drift. {drift.notes[0]}")
        )
    return {
        "title": title,
        "finding": test.conclusion,
        "summary": test.summary(),
        "figures": figures,
    }


def _screen_row(name: str, row: dict[str, Any], family: Family) -> dict[str, Any]:
    rates = (family.format_rate(row[f"historical_{part}"]) for part in ("rate", "min", "max"))
    history = "none" if pd.isna(row["historical_rate"]) else "{} ({}–{})".format(*rates)
    numbers = ("pvalue", "pvalue_without_history", "pvalue_adjusted", "pvalue_compatibility")
    return {
        "name": name,
        "incidences": "not tested" if pd.isna(row["pvalue"]) else row["incidences"],
        "history": "" if pd.isna(row["pvalue"]) else history,
        "pvalues": [wording.probability(row[column]) for column in numbers],
        "conflict": row["pvalue_compatibility"] < CONFLICT_LEVEL,
        "tipping_point": figure(row["tipping_point"], 3),
        "level": figure(row["fda_level"]),
        "flagged": row["flagged"],
        "met": row["fda_significant"],
    }


def _test(request: Request, data: pd.DataFrame, history: pd.DataFrame | None) -> TrendTest:
    """Run one of a table's tests again, for its details. Its warnings were issued before."""
    options: dict[str, Any] = (
        request.reading | request.settings | {"history": history, "method": request.method}
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        return trend_test(request.formula, data, **options)


def _screen(request: Request, table: pd.DataFrame) -> dict[str, Any]:
    endpoints = split_endpoints(
        Reader(request.formula, request.data, **request.reading), request.by
    )
    table = table.sort_values("pvalue", kind="stable").fillna({"fda_significant": False})
    names = printing.endpoint_names(table, request.by)
    flagged = table["fda_significant"] | (table["pvalue_adjusted"] <= LEVEL)
    shown = list(table.index[flagged][:_MOST_DETAILS]) or [table.index[0]]
    borrowing = table.index[table["symbol"].notna() & table["symbol"].ne("CA")]
    typical = borrowing[0] if len(borrowing) else shown[0]
    tests = {
        i: _test(request, *map(endpoints[i].reading.get, ("data", "history")))
        for i in {*shown, typical}
    }
    sections = [_section(tests[i], names[table.index.get_loc(i)]) for i in shown]
    notes = [tests[typical].summary().notes[0], *table.attrs["notes"]]
    if flagged.sum() > len(shown):
        notes.append(f"Only the {len(shown)} smallest p-values have a section of their own.")
    rows = zip(names, table.assign(flagged=flagged).to_dict("records"), strict=True)
    groups, fda = tests[typical].groups, table["fda_level"].notna().any()
    family = FAMILIES[groups.attrs["family"]]
    return {
        "finding": prose.screen_finding(table, names, tests[typical].alternative, request.adjust),
        "endpoints": [_screen_row(name, row, family) for name, row in rows],
        "by": ", ".join(request.by),
        "sections": sections,
        "notes": notes + printing.grouped_notes(names, table["note"]),
        "methods": prose.screen_methods(tests[typical], request.adjust, fda),
        "dose_name": groups.index.name,
    }


def render(request: Request, result: TrendTest | pd.DataFrame) -> str:
    """Return the report of a test, a comparison of tests, or a screen."""
    jinja = require("jinja2", "report")
    if request.by:
        content = _screen(request, result)
    else:
        content = {}
        if not isinstance(result, TrendTest):
            content["comparison"] = printing.comparison(result)
            result = _test(request, request.data, request.reading["history"])
        section = _section(result, "Result")
        content |= {
            "finding": section.pop("finding"),
            "sections": [section],
            "methods": result.description,
        }
    settings = request.settings | {k: v for k, v in request.reading.items() if k != "history"}
    given = {
        name: value
        for name, value in settings.items()
        if value is not None and name not in ("rng", "k", "continuity")
    }
    if request.reading["time"]:
        given |= {name: settings[name] for name in ("k", "continuity")}
    template = (resources.files("htcontrol.report") / "report.html.jinja").read_text("utf-8")
    environment = jinja.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True)
    return environment.from_string(template).render(
        content,
        request=request,
        references=prose.references(content["methods"]),
        options=", ".join(
            f"{name} = {value}" for name, value in {"method": request.method, **given}.items()
        ),
        version=__version__,
    )
