"""What every HTML page is made of: a template, embedded figures, and its provenance."""

import base64
import io
import warnings
from collections.abc import Callable
from typing import Any

from htcontrol.bioassay.findings import Highlight
from htcontrol.errors import require
from htcontrol.numerics.figures import figure
from htcontrol.regression.benchmark import BenchmarkDose
from htcontrol.report import prose, trend_plots
from htcontrol.report.request import Provenance
from htcontrol.version import __version__

MOST_SECTIONS = 12
_OF_SURVIVAL = ("k", "continuity")


def image(plot: Callable[..., Any], result: Any, **options: Any) -> str:
    """Draw without pyplot, so that no window opens and no backend is chosen."""
    sheet = require("matplotlib.figure", "report").Figure((4.8, 3.5))
    sheet.subplots_adjust(left=0.15, bottom=0.14, right=0.97, top=0.8)
    plot(result, sheet.subplots(), **options)
    stream = io.BytesIO()
    with (
        require("matplotlib", "report").rc_context(
            {"svg.hashsalt": "htcontrol", "svg.fonttype": "none"}
        ),
        warnings.catch_warnings(),
    ):
        warnings.filterwarnings("ignore", "Glyph")  # the browser draws the text, with its own fonts
        sheet.savefig(
            stream, format="svg", metadata=dict.fromkeys(["Date", "Creator", "Format", "Type"])
        )
    return "data:image/svg+xml;base64," + base64.b64encode(stream.getvalue()).decode()


def potency_text(found: BenchmarkDose) -> str:
    """State a benchmark dose, beside that without history."""
    text, alone = found.conclusion, found.without_history
    if alone is not None and alone is not found:
        text += f" Without history they are {figure(alone.bmd, 3)} and {figure(alone.lower, 3)}."
    return " ".join([text, *found.notes])


def section(found: Highlight) -> dict[str, Any]:
    """Return a test's conclusion, figures and summary."""
    test = found.test
    caption = "The dose groups and the fitted trend" + ", beside the historical controls" * bool(
        len(test.history)
    )
    if found.benchmark is not None and found.benchmark.without_history is not found.benchmark:
        caption += ". The benchmark dose is that of history’s mean background"
    figures = [(image(trend_plots.dose_response, test, benchmark=found.benchmark), caption + ".")]
    if found.history is not None:
        figures.append((image(trend_plots.control_chart, found.history), found.history.conclusion))
    elif test.without_history is not test and test.variance > 0:
        drift = test.sensitivity()
        figures.append(
            (image(trend_plots.sensitivity, drift), f"Sensitivity to drift. {drift.notes[0]}")
        )
    return {
        "title": found.title,
        "finding": test.conclusion,
        "potency": found.benchmark and potency_text(found.benchmark),
        "summary": test.summary(),
        "figures": figures,
    }


def option_text(options: dict[str, Any]) -> str:
    """List the options that were in force."""
    hidden = ("rng", *_OF_SURVIVAL * (not options.get("time")))
    return ", ".join(
        f"{name} = {value}"
        for name, value in options.items()
        if value is not None and name not in hidden
    )


def render(template: str, source: Provenance, content: dict[str, Any]) -> str:
    """Fill a template. Every value is escaped."""
    jinja = require("jinja2", "report")
    loader = jinja.PackageLoader("htcontrol.report")
    environment = jinja.Environment(
        loader=loader, autoescape=True, trim_blocks=True, lstrip_blocks=True
    )
    return environment.get_template(f"{template}.html.jinja").render(
        content,
        source=source,
        options=option_text(source.options),
        references=prose.references(content["methods"]),
        version=__version__,
    )
