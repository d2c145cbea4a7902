"""One self-contained HTML file for a test or a screen."""

import base64
import io
from collections.abc import Callable
from importlib import resources
from typing import Any

import pandas as pd

from htcontrol.bioassay.endpoints import split_endpoints
from htcontrol.display import wording
from htcontrol.errors import require
from htcontrol.families.family import Family
from htcontrol.numerics.figures import figure
from htcontrol.report import printing, prose, trend_plots
from htcontrol.report.request import Request
from htcontrol.study.reader import Source
from htcontrol.study.study import read_study
from htcontrol.trend.result import CONFLICT_LEVEL, TrendTest, run_trend_test
from htcontrol.trend.settings import Settings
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
        test._study.layout.study.any()
    )
    figures = [(_image(trend_plots.dose_response, test), caption + ".")]
    if test._method.borrows and test.variance > 0:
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


def _test(request: Request, source: Source) -> TrendTest:
    """Run one of a table's tests again, for its details. Its warnings were issued before."""
    return run_trend_test(read_study(source), request.method, Settings.read(**request.settings))[0]


def _screen(request: Request, table: pd.DataFrame) -> dict[str, Any]:
    endpoints = split_endpoints(request.source, request.by, [])
    table = table.sort_values("pvalue", kind="stable").fillna({"fda_significant": False})
    names = printing.endpoint_names(table, request.by)
    flagged = table["fda_significant"] | (table["pvalue_adjusted"] <= prose.LEVEL)
    shown = list(table.index[flagged][:_MOST_DETAILS]) or [table.index[0]]
    borrowing = table.index[table["symbol"].notna() & table["symbol"].ne("CA")]
    typical = borrowing[0] if len(borrowing) else shown[0]
    tests = {i: _test(request, endpoints[i].source) for i in {*shown, typical}}
    sections = [_section(tests[i], names[table.index.get_loc(i)]) for i in shown]
    notes = [wording.assumption(tests[typical].method), *table.attrs["notes"]]
    if flagged.sum() > len(shown):
        notes.append(f"Only the {len(shown)} smallest p-values have a section of their own.")
    rows = zip(names, table.assign(flagged=flagged).to_dict("records"), strict=True)
    family = tests[typical]._study.family
    return {
        "finding": prose.screen_finding(table, names, tests[typical].alternative, request.adjust),
        "endpoints": [_screen_row(name, row, family) for name, row in rows],
        "by": ", ".join(request.by),
        "sections": sections,
        "notes": notes + printing.grouped_notes(names, table["note"]),
        "methods": prose.screen_methods(tests[typical], request.adjust),
        "dose_name": tests[typical]._study.rows.dose_name,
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
            result = _test(request, request.source)
        section = _section(result, "Result")
        content |= {
            "finding": section.pop("finding"),
            "sections": [section],
            "methods": prose.methods(result),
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
