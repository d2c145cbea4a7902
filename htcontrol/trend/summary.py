"""Lay out a trend test on one screen."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from htcontrol.display import wording
from htcontrol.display.summary import Block, Fact, Summary, facts
from htcontrol.numerics.figures import figure
from htcontrol.study.layout import Layout
from htcontrol.study.study import Study
from htcontrol.trend.notes import how_found, reported_dispersion
from htcontrol.trend.sensitivity import LEVEL, stands_alone

if TYPE_CHECKING:
    from htcontrol.trend.result import TrendTest

_MOST_GROUPS = 12


def dose_table(study: Study, adjusted: Layout | None = None) -> Block:
    """List the dose groups, then history as one row. `adjusted` holds poly-k sizes."""
    family, rows = study.family, study.rows
    doses, events, sizes = study.dose_groups
    labels = [study.terms.scale.label(dose) for dose in doses]
    if study.layout.study.any():
        labels.append("all history")
        events, sizes = (
            np.append(a, b.sum()) for a, b in zip((events, sizes), study.history, strict=True)
        )
    size_name = rows.size_name
    if size_name in (None, rows.response) or " + " in str(size_name):
        size_name = family.words.size
    header, columns = [rows.dose_name, rows.response, str(size_name)], [events, sizes]
    adjusted_sizes = None
    if adjusted is not None:
        current = adjusted.study == 0
        sizes = np.bincount(np.searchsorted(doses, study.doses[current]), adjusted.sizes[current])
        sizes = adjusted_sizes = np.append(sizes, adjusted.sizes[~current].sum())[: len(labels)]
        header, columns = [*header, "adjusted"], [*columns, sizes]
    table = [
        [
            label,
            *(f"{round(c[i], 2) if c is adjusted_sizes else c[i]:,.10g}" for c in columns),
            family.format_rate(events[i] / sizes[i]),
        ]
        for i, label in enumerate(labels)
    ]
    if len(table) > _MOST_GROUPS + 1:
        half = _MOST_GROUPS // 2
        table[half:-half] = [[f"({len(table) - 2 * half} more)", *[""] * len(header)]]
    return Block([*header, family.words.rate], table)


def _tipping_point(test: "TrendTest") -> str:
    if stands_alone(test._outcome, test.without_history._outcome, LEVEL):
        return "stands without history"
    return "none" if test.tipping_point is None else f"{test.tipping_point:.3g}"


def _history(test: "TrendTest") -> Block:
    study, family = test._study, test._study.family
    left: list[Fact] = [("Historical studies", len(study.history[0]))]
    if study.layout.study.any():
        left.append(
            ("Historical range", wording.rate_range(study.family, np.divide(*study.history)))
        )
    if test.pvalue_compatibility is not None:
        left.append(("Control vs history, p", wording.probability(test.pvalue_compatibility)))
    right: list[Fact] = []
    if test._method.borrows:
        left.append(("Tipping point", _tipping_point(test)))
        name = reported_dispersion(test._sample, test._method, 0.0)[0]
        right.append(("Background mean", family.format_rate(test.mean)))
        right.append((f"Dispersion ({name})", figure(test.dispersion, 3)))
        if isinstance(test._sample.prior, str):
            pooled = test._method.estimator.source == "all" or test._outcome.pooled
            right.append(("Both estimated", "under no trend" if pooled else "from history alone"))
    right.append((f"Borrowed {study.unit}", figure(test.borrowed, 3)))
    return facts(left, right)


def _label(test: "TrendTest") -> str:
    if test._method.borrows:
        return f"With history ({test.symbol})"
    symbol = "CA" if test._sample.animals is None else f"poly-{test._settings.k:g}"
    return f"Without history ({symbol})"


def _row(test: "TrendTest") -> list[str]:
    tail = test._outcome.tail
    statistics = wording.fixed(test.statistic, 3), wording.fixed(test.chi2, 2)
    if not test._settings.calibrate:
        return [_label(test), *statistics, wording.pvalue(tail)]
    asymptotic = wording.probability(test.pvalue_asymptotic)
    return [_label(test), *statistics, asymptotic, wording.pvalue(tail), wording.precision(tail)]


def notes_of(test: "TrendTest") -> list[str]:
    """Return the assumption, the test's own notes, and how its p-values were found."""
    alone, seed = test.without_history, test._settings.seed
    notes = [wording.assumption(test.method), *test.notes]
    if alone is not test:
        notes += [f"Without history: {note[0].lower()}{note[1:]}" for note in alone.notes]
    if test.variance > 0:
        subject = "The p-value with history" if alone is not test else "The p-value"
        text = how_found(test._outcome.tail, seed, subject)
        if test._outcome.parts:
            text += f" z, chi2 and the asymptotic p are those of {test._method.paper.rstrip('.')}."
        if alone is not test and alone._outcome.tail.kind == "conditional":
            text += " " + how_found(alone._outcome.tail, seed, "The one without")
        notes.append(text)
    return notes


def summarize(test: "TrendTest") -> Summary:
    """Build the summary."""
    study, alone = test._study, test.without_history
    left: list[Fact] = [("Response", study.response), ("Tested term", study.terms.tested)]
    others = [term for term in study.terms.slices if term != study.terms.tested]
    if others:
        left.append(("Adjusted for", ", ".join(others)))
    sides = "" if test.alternative == "two-sided" else " (one-sided)"
    right = [
        ("Method", f"{test.method} ({test.symbol})"),
        ("Alternative", test.alternative + sides),
    ]
    adjusted = None if test._sample.animals is None else test._sample.layout
    if adjusted is not None and test._outcome.parts and test._sample.unrounded is not None:
        adjusted = replace(adjusted, sizes=test._sample.unrounded)
    blocks = [facts(left, right), dose_table(study, adjusted)]
    if study.layout.study.any() or test._method.borrows:
        blocks.append(_history(test))
    header = ["", "z", "chi2", "p-value"]
    if test._settings.calibrate:
        resampled = test._outcome.tail.resamples or alone._outcome.tail.resamples
        header[3:] = ["asymptotic p", "p-value", "MC error" if resampled else "found by"]
    blocks.append(Block(header, [_row(each) for each in dict.fromkeys([test, alone])]))
    title = "Trend Test" + " with Historical Controls" * test._method.borrows
    return Summary(title, blocks, notes_of(test), test.conclusion)
