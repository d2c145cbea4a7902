"""A whole study's results as tables, for a workbook or a CSV file."""

from collections.abc import Callable
from typing import Any

import pandas as pd

from htcontrol.bioassay.whole import BY, WholeStudy
from htcontrol.report.pages import option_text
from htcontrol.report.request import Provenance
from htcontrol.version import __version__


def _by_dose(rates: list[dict[str, float]]) -> dict[str, str]:
    def joined(spell: Callable[[dict[str, float]], str]) -> str:
        return ", ".join(map(spell, rates))

    return {
        "doses": joined(lambda own: f"{own['dose']:g}"),
        "adjusted_rates": joined(lambda own: f"{own['affected'] / own['adjusted_size']:.4f}"),
        "terminal_incidences": joined(
            lambda own: "{terminal_affected:.0f}/{terminal_examined:.0f}".format(**own)
        ),
        "first_incidence": joined(lambda own: f"{own['first_day']:g}".replace("nan", "none")),
        "pairwise": joined(lambda own: f"{own['pvalue']:.4g}".replace("nan", "none")),
        "pairwise_without_history": joined(
            lambda own: f"{own['pvalue_without_history']:.4g}".replace("nan", "none")
        ),
    }


def _findings(study: WholeStudy) -> pd.DataFrame:
    more: dict[int, dict[str, Any]] = {
        row: dict(_by_dose(rates)) for row, rates in study.rates.items()
    }
    for row, evaluation in study.evaluations.items():
        more[row] |= {"borrowed": evaluation.borrowed, "history_verdict": evaluation.conclusion}
    for row, found in study.highlights.items():
        more.setdefault(row, {})["conclusion"] = found.test.conclusion
        if found.benchmark is not None:
            more[row] |= {"bmd": found.benchmark.bmd, "bmd_lower": found.benchmark.lower}
    table = study.table.join(pd.DataFrame.from_dict(more, orient="index"))
    table.attrs.update(study.table.attrs)
    return table


def sheets(study: WholeStudy, source: Provenance) -> dict[str, pd.DataFrame]:
    """Return the report's tables. The first has a row for each finding, with all its numbers."""
    labels = study.table[BY].to_dict("index")
    rates = [labels[row] | own for row, groups in study.rates.items() for own in groups]
    history = [
        labels[row] | own
        for row, evaluation in study.evaluations.items()
        for own in evaluation.studies.reset_index().to_dict("records")
    ]
    survival = [
        {"sex": sex} | own | {"pvalue_trend": deaths.pvalue}
        for sex, deaths in study.mortality.items()
        for own in deaths.groups.to_dict("records")
    ]
    record = [
        ("Software", f"htcontrol {__version__}", ""),
        ("Options", option_text(source.options), ""),
        *(file[:3] for file in source.files),
    ]
    tables = {
        "findings": _findings(study),
        "by dose": pd.DataFrame(rates),
        "survival": pd.DataFrame(survival),
        "studies": study.selection.account,
        "history": pd.DataFrame(history),
        "provenance": pd.DataFrame(record, columns=["what", "name", "sha256"]),
    }
    return {name: table for name, table in tables.items() if len(table)}
