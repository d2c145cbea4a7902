"""Further endpoints, such as adenoma or carcinoma, in which an animal counts once."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from htcontrol.arguments import suggestion
from htcontrol.errors import DataError
from htcontrol.io.labels import animal_column, find_header, label_key
from htcontrol.numerics.arrays import Array
from htcontrol.study.covariates import gaps
from htcontrol.study.formula import column_name
from htcontrol.study.reader import Reader
from htcontrol.study.response import SIZE_COLUMNS
from htcontrol.study.table import Table, distinct


def animal_keys(table: Table, animal: str | None, purpose: str) -> list[str]:
    """Return the columns that tell animals apart. An id may restart in each study, sex or dose."""
    animal = animal or animal_column(table.frame)
    if animal is None:
        raise DataError(
            f"{purpose} needs a row for each animal, and their ids. Name that column with animal=."
        )
    table.refuse(gaps(table.column(animal)), lambda _: f"has no id in {animal!r}. Give it one.")
    return [*filter(None, (find_header(table.frame, name) for name in (animal, "sex")))]


def combined(
    reader: Reader, index: int, by: list[str], combine: Mapping[str, Any], animal: str | None
) -> pd.DataFrame:
    """Return one frame with the rows of the combined endpoints added."""
    table, response = reader.tables[index], column_name(reader.parsed.response)
    if not isinstance(combine, Mapping):
        raise DataError(
            'combine must map names to lists, as in {"Adenoma or carcinoma": ["Adenoma", '
            '"Carcinoma"]}.'
        )
    sizes = (
        [name for name in SIZE_COLUMNS if table.has(name)]
        or reader.trials
        or reader.exposure
        or reader.weights
    )
    if (
        response is None
        or (sizes and not (table.numbers(response) <= 1).all())
        or not (animal or animal_column(table.frame))
    ):
        raise DataError(
            "combine= needs a row for each animal, with its id (animal=): totals cannot show "
            "which have both."
        )
    keys = animal_keys(table, animal, "combine=")
    keys += [
        header
        for name in (*reader.parsed.groups, *reader.terms().covariates, reader.terms().scale.name)
        if (header := find_header(table.frame, name))
    ]
    labels = {name: distinct(table.column(name)) for name in by}
    flags = [name for name in (response, reader.fatal) if isinstance(name, str) and table.has(name)]
    frame = table.frame.assign(
        **{find_header(table.frame, name) or name: table.numbers(name) for name in flags}
    )
    flags, parts = [find_header(frame, name) or name for name in flags], [frame]
    for title, items in combine.items():
        rows, named = _members(
            labels, [items] if isinstance(items, str) else items, strict=not index
        )
        named = [find_header(frame, name) or name for name in named]
        own = frame[rows].astype(dict.fromkeys(named, object))
        if own.empty:
            continue
        own[flags[1:]] = own[flags[1:]].where(own[flags[0]] == 1, 0, axis=0)
        for name in named[:-1]:
            own[name] = own[name] if own[name].nunique() == 1 else "Several"
        own[named[-1]] = title
        columns = list(dict.fromkeys([*keys, *(find_header(frame, name) or name for name in by)]))
        groups = own.groupby(columns, observed=True, sort=False, dropna=False)
        own[flags] = groups[flags].transform("max")
        parts.append(own[~own.duplicated(columns)])
    result = pd.concat(parts)
    result.attrs.update(table.frame.attrs)
    return result


def _members(
    labels: dict[str, tuple[Array, list[Any]]], items: Iterable[Any], strict: bool
) -> tuple[Array, list[str]]:
    """Mark the rows of some findings, each a label or a tuple of labels; and name their columns."""
    rows, named = np.zeros(len(next(iter(labels.values()))[0]), bool), set()
    for item in items:
        own = np.ones_like(rows)
        for label in item if isinstance(item, tuple | list) else [item]:
            homes = {
                name: [i for i, v in enumerate(values) if label_key(v) == label_key(label)]
                for name, (_, values) in labels.items()
            }
            home = next((name for name in reversed(homes) if homes[name]), None)
            if home is None and strict:
                known = [value for _, values in labels.values() for value in values]
                raise DataError(
                    f"combine= names {label!r}, which no endpoint "
                    f"has.{suggestion(str(label), known)}"
                )
            own &= home is not None and np.isin(labels[home][0], homes[home])
            named |= {home}
        rows |= own
    return rows, [name for name in labels if name in named]
