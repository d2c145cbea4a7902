"""Turn the command line's options into frames, a formula and arguments."""

import hashlib
import os
import sys
from argparse import Namespace

import pandas as pd

from htcontrol.arguments import listing, suggestion
from htcontrol.datasets import catalog
from htcontrol.errors import DataError, issue_warnings, no_effect
from htcontrol.io.labels import find_header
from htcontrol.io.reading import parse_table, read_bytes
from htcontrol.report.request import Input, Request
from htcontrol.study.formula import quote
from htcontrol.study.response import SIZE_COLUMNS

_RESPONSES = (
    "tumors",
    "tumours",
    "revertants",
    "affected",
    "incidence",
    "events",
    "colonies",
    "count",
    "counts",
)
_DOSES = ("dose", "concentration", "conc")
_HISTORY = ("historical", "study", "experiment")
_ENDPOINTS = (
    "sex",
    "organ",
    "tissue",
    "tumor",
    "tumour",
    "lesion",
    "finding",
    "endpoint",
    "strain",
)


def _read(source: str, sheet: str | None, options: Namespace) -> Input:
    path, entry, name = None, None, os.path.basename(source)
    if source == "-":
        content, name = read_bytes(getattr(sys.stdin, "buffer", sys.stdin)), "standard input"
    elif source in catalog.CATALOG and not os.path.isfile(source):
        content, entry = catalog.content(source), catalog.CATALOG[source]
    elif os.path.exists(source) or os.path.splitext(source)[1]:
        content, path = read_bytes(source), source
    else:
        raise DataError(
            f"{source!r} is neither a file nor a bundled data set."
            f"{suggestion(source, catalog.CATALOG)} The data sets are {listing(catalog.CATALOG)}."
        )
    name += f" [{sheet}]" if sheet else ""
    frame, notes = parse_table(content, name, sheet, options.encoding, options.decimal)
    issue_warnings(notes)
    return Input(name, path, hashlib.sha256(content).hexdigest(), frame, notes, entry)


def _guess_formula(frames: list[pd.DataFrame], by: list[str], options: Namespace) -> str:
    """Write the formula from the usual headers, where they leave no doubt."""
    frame = frames[0]
    taken = {
        find_header(frame, n)
        for n in [*by, options.trials, options.exposure, options.time, options.weights]
        if n
    }

    def present(names: tuple[str, ...], among: list[pd.DataFrame] = frames[:1]) -> list[str]:
        return [n for n in names if any(find_header(f, n) not in taken | {None} for f in among)]

    doses, responses, bar = present(_DOSES), present(_RESPONSES), present(_HISTORY, frames)
    if not responses:
        known = {find_header(frame, name) for name in (*_DOSES, *_HISTORY, *SIZE_COLUMNS)}
        responses = [str(name) for name in frame.columns if name not in known | taken]
    if len(doses) != 1 or len(responses) != 1:
        raise DataError(
            f"The headers do not show what to test: {listing(frame.columns)}. Name the columns, "
            'as in --formula "tumors / animals ~ dose | historical".'
        )
    for name in present(_ENDPOINTS):
        if name != responses[0] and frame[find_header(frame, name)].nunique() > 1:
            raise DataError(
                f"The rows differ in {name!r}. Pass --by {name} to test each, or --formula to "
                "pool them."
            )
    # Several rows of one historical study are told apart only by its label.
    if bar[:1] == ["historical"] and present(tuple(bar[1:2])):
        flags = frame[find_header(frame, "historical")]
        studies = frame.groupby(find_header(frame, bar[1]))[flags.name]
        bar = bar[1:] if len(studies) > 2 and studies.nunique().max() == 1 else bar
    return f"{quote(responses[0])} ~ {doses[0]}" + (f" | {bar[0]}" if bar else "")


def _column_or_number(text: str | None) -> str | float | None:
    try:
        return None if text is None else float(text)
    except ValueError:
        return text


def _scores(text: str | None) -> dict[str, float] | None:
    try:
        pairs = [] if text is None else [pair.rsplit("=", 1) for pair in text.split(",")]
        return {label: float(value) for label, value in pairs} or None
    except ValueError:
        raise DataError(f"--scores takes pairs such as Control=0,Low=1, not {text!r}.") from None


def read_request(options: Namespace) -> Request:
    """Read the files, and settle the formula."""
    if options.calibrate and options.no_calibrate:
        raise DataError("--calibrate and --no-calibrate contradict each other. Give one of them.")
    inputs = [_read(options.source, options.sheet, options)]
    if options.history or options.history_sheet:
        inputs.append(_read(options.history or options.source, options.history_sheet, options))
        if inputs[0].frame.equals(inputs[1].frame):
            raise DataError(
                "The history is the same table as the study. Name another file or --history-sheet."
            )
    frames, entry = [each.frame for each in inputs], inputs[0].bundled
    by = [
        n.strip()
        for text in options.by or []
        for n in ([text] if find_header(frames[0], text) else text.split(","))
    ]
    by = by or (list(entry.by) if entry else [])
    formula = options.formula or (entry.formula if entry else _guess_formula(frames, by, options))
    reading = {
        "trials": _column_or_number(options.trials),
        "exposure": _column_or_number(options.exposure),
        "history": frames[1] if len(frames) > 1 else None,
        "current": options.current,
        "term": options.term,
        "scores": _scores(options.scores),
        "time": options.time,
        "weights": _column_or_number(options.weights),
    }
    settings = {
        "alternative": options.alternative,
        "calibrate": options.calibrate or not options.no_calibrate,
        "n_resamples": options.n_resamples,
        "rng": options.seed,
        "on_conflict": options.on_conflict,
        "scale": _column_or_number(options.scale),
        "k": options.k,
        "study_length": options.study_length,
        "continuity": options.continuity,
    }
    if not by and (options.adjust != "holm" or options.jobs != 1):
        issue_warnings(
            [no_effect("--jobs" if options.jobs != 1 else "--adjust", "there is no --by")]
        )
    if options.all and options.command == "test" and options.method != "exchangeable":
        issue_warnings([no_effect("--method", "--all compares every method")])
    adjust = None if options.adjust.lower() == "none" else options.adjust
    return Request(inputs, formula, by, adjust, reading, options.method, settings)
