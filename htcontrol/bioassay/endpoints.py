"""Split a long table into its endpoints, each with its own history."""

import re
from dataclasses import fields
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from htcontrol.arguments import suggestion
from htcontrol.errors import DataError, Note
from htcontrol.io.labels import label_key
from htcontrol.study.reader import Reader
from htcontrol.study.table import Table, complete_rows, distinct


class Endpoint(NamedTuple):
    """One endpoint's labels and rows."""

    labels: tuple[Any, ...]
    reading: dict[str, Any]  # the arguments of its `Reader`
    note: str


def _groups(
    table: Table, by: list[str], missing: str, notes: list[Note]
) -> dict[tuple[str, ...], tuple[tuple[Any, ...], pd.DataFrame]]:
    """Return each endpoint's labels and rows, under a key that ignores case and padding."""
    columns = [distinct(table.column(name)) for name in by]
    absent = {name: codes < 0 for name, (codes, _) in zip(by, columns, strict=True)}
    rows = np.flatnonzero(complete_rows(table, absent, missing, notes))
    group = np.zeros(len(rows), int)
    for codes, values in columns:
        merged = pd.factorize(np.array([label_key(value) for value in values], object))[0]
        group = pd.factorize(group * len(values) + merged[codes[rows]])[0]
    ordered, found = rows[np.argsort(group, kind="stable")], {}
    frame, ends = table.frame.take(ordered), np.bincount(group).cumsum()
    for start, end in zip([0, *ends], ends, strict=False):
        labels = tuple(values[codes[ordered[start]]] for codes, values in columns)
        found[tuple(map(label_key, labels))] = labels, frame.iloc[start:end]
    return found


def split_endpoints(source: Reader, by: list[str]) -> list[Endpoint]:
    """Return the endpoints in the order of the data."""
    if not by or not all(isinstance(name, str) for name in by) or len(set(by)) < len(by):
        raise DataError("by must be a column's name, or a list of different names.")
    for name in ("trials", "exposure", "time", "weights"):
        if np.ndim(getattr(source, name)):
            raise DataError(f"In a screen, {name} must be a column's name or a number.")
    # Workers get only the variables that the formula can name.
    words = set(re.findall(r"[^\W\d]\w*", source.parsed.text))
    tables, notes = source.tables, source.notes
    words = {word for word in words if word in source.namespace and word not in tables[0].frame}
    shared = {each.name: getattr(source, each.name) for each in fields(source)}
    shared["namespace"] = {word: source.namespace[word] for word in words}
    current = _groups(tables[0], by, source.missing, notes)
    past = _groups(tables[1], by, source.missing, notes) if tables[1:] else {}
    if not current:
        raise DataError("There are no rows to screen.")
    unmatched = [" / ".join(map(str, past[key][0])) for key in past if key not in current]
    endpoints = []
    for key, (labels, rows) in current.items():
        history, note = None, ""
        if key in past:
            history = past[key][1]
        elif tables[1:]:
            note = "The history has no such endpoint." + suggestion(
                " / ".join(map(str, labels)), unmatched
            )
            history = tables[1].frame.iloc[:0]
        endpoints.append(Endpoint(labels, shared | {"data": rows, "history": history}, note))
    return endpoints
