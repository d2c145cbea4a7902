"""Tables as reports print them, made long."""

import fnmatch
import re
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from htcontrol.arguments import listing
from htcontrol.errors import DataError, Note, issue_warnings
from htcontrol.io.cells import DASHES, MISSING, is_incidence
from htcontrol.io.labels import INCIDENCE, SPELLING, animal_column, find_header, label_key
from htcontrol.io.spellings import Spellings
from htcontrol.numerics.arrays import Array
from htcontrol.study.table import YES_NO, Table

_NO_DOSE = re.compile(r"histori|total|overall|\ball\b|range", re.IGNORECASE)


def incidence_columns(frame: pd.DataFrame) -> list[Any]:
    """Return the columns that hold cells such as 3/50."""
    texts = (name for name, column in frame.items() if column.dtype.kind not in "biuf")
    return [name for name in texts if any(map(is_incidence, frame[name].dropna().head(200)))]


def outcome_columns(frame: pd.DataFrame) -> list[Any]:
    """Return the columns that hold only 0 and 1, or yes and no."""
    known = {label_key(0), label_key(1), *YES_NO, "present", "absent"}
    found = {
        name: {label_key(value) for value in column.dropna().unique()}
        for name, column in frame.items()
    }
    return [name for name, keys in found.items() if keys and keys <= known]


def to_long(table: Any, findings: str | Sequence[str] | None = None) -> pd.DataFrame:
    """Reshape a table that has a column for each dose, or one for each tumor.

    Parameters
    ----------
    table : DataFrame
        It is not changed.
    findings : list of str, or a pattern such as ``"t*"``, optional
        The columns of tumors, in a table with a row for each animal. Without it, the table has a
        column for each dose, whose header is the dose and whose cells are typed as ``3/50``.

    Returns
    -------
    DataFrame
        The other columns, then `dose`, `affected` and `animals`; or, given `findings`, `finding`
        and `affected`, with an `animal` column if there was no id. An empty cell has no row.

    Examples
    --------
    >>> import htcontrol as ht
    >>> ht.to_long({"tumor": ["Adenoma"], "Control": ["1/50"], "10 ppm": ["6/49"]})
         tumor  dose  affected  animals
    0  Adenoma   0.0         1       50
    1  Adenoma  10.0         6       49
    """
    source = Table(table, {})
    frame = _by_dose(source) if findings is None else _by_finding(source, findings)
    issue_warnings(source.notes)
    frame.attrs.update(
        source.frame.attrs,
        notes=[*source.frame.attrs.get("notes", []), *(n.text for n in source.notes)],
    )
    return frame


def _stacked(
    table: Table, wide: list[Any], columns: dict[str, Array], keep: Array, rows: Array
) -> pd.DataFrame:
    others = table.frame.drop(columns=wide)
    if clash := [name for name in columns if find_header(others, name)]:
        raise DataError(
            f"The table already has a column {clash[0]!r}. Rename it, or if the table is long "
            "already, use it as it is."
        )
    return (
        others.iloc[rows[keep]]
        .reset_index(drop=True)
        .assign(**{name: own[keep] for name, own in columns.items()})
    )


def _by_dose(table: Table) -> pd.DataFrame:
    wide = incidence_columns(table.frame)
    groups = [name for name in wide if not _NO_DOSE.search(str(name))]
    if len(groups) < 2:
        raise DataError(
            "The table has no two columns of cells such as 3/50. If it has a row for each animal, "
            "name the tumors' columns with findings=."
        )
    if left := [name for name in wide if name not in groups]:
        text = (
            f"{listing(left)} is no dose group, and was left out. History needs a row for each "
            "study."
        )
        table.notes.append(Note(text, UserWarning))
    spelled = Spellings("the headers", groups, True, *table.frame.attrs.get(SPELLING, (None, "")))
    table.notes += [] if spelled.doubts else spelled.notes
    doses = (
        np.array(groups, object)
        if spelled.doubts
        else np.array([spelled.numbers[name] for name in groups], float)
    )

    def pair(cell: Any, side: int) -> float | None:
        match = INCIDENCE.fullmatch(str(cell))
        return (
            float(match[side])
            if match
            else np.nan
            if str(cell).lower() in MISSING | DASHES | {"ne"}
            else None
        )

    advice = "Type it as 3/50, or leave it empty."
    events, sizes = (
        np.column_stack(
            [
                table.numbers(name, table.frame[name], partial(pair, side=side), advice)
                for name in groups
            ]
        ).ravel()
        for side in (1, 2)
    )
    columns = {"dose": np.tile(doses, len(table)), "affected": events, "animals": sizes}
    frame = _stacked(
        table, wide, columns, ~np.isnan(events), np.arange(len(table)).repeat(len(groups))
    )
    return frame.astype({"affected": np.int64, "animals": np.int64})


def _by_finding(table: Table, findings: str | Sequence[str]) -> pd.DataFrame:
    frame = table.frame
    if isinstance(findings, str):
        findings = [name for name in frame.columns if fnmatch.fnmatchcase(str(name), findings)] or [
            findings
        ]
    wide = list(dict.fromkeys(find_header(frame, name) or name for name in findings))
    if not wide:
        raise DataError("findings must name at least one column.")
    outcomes = np.concatenate([table.numbers(name) for name in wide])
    for name, own in zip(wide, outcomes.reshape(len(wide), -1), strict=True):
        table.refuse(np.isfinite(own) & (own != 0) & (own != 1), partial(_no_outcome, name, own))
    rows = np.tile(np.arange(len(table)), len(wide))
    columns = {} if animal_column(frame.drop(columns=wide)) else {"animal": rows + 1}
    columns |= {
        "finding": np.array(wide, object).repeat(len(table)),
        "affected": np.nan_to_num(outcomes).astype(np.int64),
    }
    return _stacked(table, wide, columns, ~np.isnan(outcomes), rows)


def _no_outcome(name: str, values: Array, row: int) -> str:
    return f"has {values[row]:g} in {name!r}, but an animal has a finding or has not. Give 0 or 1."
