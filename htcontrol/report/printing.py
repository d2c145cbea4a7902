"""Tables of tests, as summaries."""

import pandas as pd

from htcontrol.display import wording
from htcontrol.display.summary import Block, Summary
from htcontrol.numerics.figures import figure


def grouped_notes(labels: list[str], notes: pd.Series) -> list[str]:
    """Give each sentence once, after the rows that it concerns."""
    rows: dict[str, list[str]] = {}
    for label, note in zip(labels, notes, strict=True):
        if note:
            rows.setdefault(note, []).append(label)
    return [f"{'; '.join(names)}: {note}" for note, names in rows.items()]


def _sides(table: pd.DataFrame) -> str:
    alternative = table.attrs["alternative"]
    return f"Alternative: {alternative}" + " (one-sided)" * (alternative != "two-sided")


def comparison(table: pd.DataFrame) -> Summary:
    """Lay out the frame of `compare_tests`."""
    rows = [
        [
            row.symbol,
            *map(figure, (row.mean, row.dispersion, row.score)),
            figure(row.variance),
            wording.fixed(row.statistic, 3),
            *map(wording.probability, (row.pvalue, row.pvalue_asymptotic)),
        ]
        for row in table.itertuples()
    ]
    header = ["", "mean", "dispersion", "T", "V", "z", "p-value", "asymptotic p"]
    names = table.groupby("method", sort=False)["symbol"].agg(", ".join)
    key = "; ".join(f"{name}: {symbols}" for name, symbols in names.items())
    notes = [
        *table.attrs["notes"],
        *grouped_notes(list(table["symbol"]), table["note"]),
        f"Methods. {key}.",
    ]
    return Summary("Comparison of Trend Tests", [Block(header, rows)], notes, _sides(table))


def endpoint_names(table: pd.DataFrame, by: list[str]) -> list[str]:
    """Join each row's labels."""
    return [", ".join(map(str, labels)) for labels in table[by].itertuples(index=False)]


def screening(table: pd.DataFrame, by: list[str]) -> Summary:
    """Lay out the frame of `screen`, by rising p-value."""
    table = table.sort_values("pvalue", kind="stable")
    names = endpoint_names(table, by)
    numbers = ["pvalue", "pvalue_without_history", "pvalue_adjusted"]
    rows = [
        [
            name,
            row["incidences"] if isinstance(row["incidences"], str) else "not tested",
            figure(row["historical_rate"], 3),
            *(wording.probability(row[column]) for column in numbers),
            figure(row["tipping_point"], 3),
            "yes" * (row["fda_significant"] is True),
        ]
        for name, row in zip(names, table.to_dict("records"), strict=True)
    ]
    header = [
        ", ".join(by),
        "incidences",
        "history",
        "p-value",
        "no history",
        "adjusted",
        "tipping point",
        "FDA rule",
    ]
    notes = [*table.attrs["notes"], *grouped_notes(names, table["note"])]
    return Summary("Screen of Endpoints", [Block(header, rows)], notes, _sides(table))
