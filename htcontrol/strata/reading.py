"""Read the clusters of a two-arm trial, by stratum and arm."""

import re
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from htcontrol.arguments import listing, suggestion
from htcontrol.errors import DataError, Note
from htcontrol.families.binomial import BINOMIAL
from htcontrol.io.labels import folded, label_key
from htcontrol.numerics.arrays import Array
from htcontrol.study.clusters import cluster_ids, kept_rows, note_single_outcomes, pool_clusters
from htcontrol.study.dose import amount
from htcontrol.study.formula import column_name, parse
from htcontrol.study.membership import read_labels
from htcontrol.study.response import read_response
from htcontrol.study.table import Table, caller_namespace

_CONTROL = {"control", "controls", "ctrl", "placebo", "pbo", "vehicle", "saline", "sham"}
_CONTROL |= {"standard", "usual", "reference", "comparator"}
_TREATED = {"treatment", "treated", "active", "drug", "test", "exposed", "intervention"}
_TREATED |= {"experimental", "new", "positive"}
_NEGATIONS = {"no", "non", "not", "none", "without", "untreated", "unexposed", "nonexposed"}
_SHORT = {"p": -1, "false": -1, "-": -1, "yes": 1, "true": 1, "+": 1}
_CLUSTER_COUNTS = ("patients", "subjects", "clusters", "litters")


class TrialRows(NamedTuple):
    """Clusters, each in a stratum and an arm."""

    response: str
    treated: Any
    control: Any
    strata: list[Any]
    cell: Array  # twice the stratum, plus one for the control arm
    events: Array
    sizes: Array
    totals: str | None  # the column which shows that a row holds several clusters
    notes: list[Note]


def _vote(arm: Any) -> int:
    """Return 1 or more if a label's words speak of treatment, and −1 or less if of a control."""
    label = folded(arm)
    if label in _SHORT or not isinstance(arm, str):
        return _SHORT.get(label, 0)
    words = set(re.findall(r"[^\W\d_]+", label))
    if words & _NEGATIONS or amount(arm) == 0:
        return -2
    return bool(words & _TREATED or amount(arm)) - bool(words & _CONTROL)


def _treated_arm(column: pd.Series, arms: list[Any], treated: Any, notes: list[Note]) -> int:
    """Return which of the two labels is the treated arm's."""
    keys = [label_key(int(arm) if isinstance(arm, bool) else arm) for arm in arms]
    if treated is not None:
        wanted = label_key(int(treated) if isinstance(treated, bool | np.bool_) else treated)
        if wanted not in keys:
            raise DataError(
                f"No row has treated={treated!r} in {column.name!r}."
                f"{suggestion(str(treated), arms)} The arms are {listing(arms)}."
            )
        return keys.index(wanted)
    votes = [_vote(arm) for arm in arms]
    if votes[0] != votes[1]:
        return int(votes[1] > votes[0])
    if all(isinstance(arm, int | float) for arm in arms):
        return int(arms[1] > arms[0])
    order = sorted(keys)
    if isinstance(column.dtype, pd.CategoricalDtype):
        order = [label_key(level) for level in column.dtype.categories]
    later = int(order.index(keys[1]) > order.index(keys[0]))
    text = (
        f"{str(arms[later])!r} counts as treated only because it is the later level. Pass treated=."
    )
    notes.append(Note(text, UserWarning))
    return later


def read_trial(
    formula: str,
    data: Any,
    trials: Any,
    treated: Any,
    cluster: str | None,
    missing: str,
    weights: Any,
) -> TrialRows:
    """Read `successes / episodes ~ arm | strata`."""
    parts, table = parse(formula), Table(data, caller_namespace())
    notes = table.notes
    if parts.offset:
        raise DataError("This test takes no offset. Remove it from the formula.")
    name = column_name(
        parts.terms.removeprefix("C") if parts.terms.startswith("C(") else parts.terms
    )
    if name is None:
        raise DataError(
            f"After the '~' comes the column of arms, not {parts.terms!r}. Put strata after a '|'."
        )
    response = read_response(table, parts.response, trials, None, BINOMIAL, notes)
    arm, arms = read_labels(table, (name,))
    stratum, strata = read_labels(table, parts.groups) if parts.groups else (0 * arm, ["all"])
    absent = {name: arm < 0, " + ".join(parts.groups): stratum < 0}
    ids = cluster_ids(table, cluster, absent)
    keep = kept_rows(table, response, absent, missing, weights)
    present = np.flatnonzero(np.bincount(arm[keep]))
    if len(present) != 2:
        third = f"{table.row(int(np.argmax(arm == present[-1])))} has {str(arms[present[-1]])!r}"
        raise DataError(
            f"The test compares two arms, but {name!r} has {len(present)}: "
            f"{listing(arms[i] for i in present)}. "
            + (f"{third}. Keep the rows of two arms." if len(present) > 2 else "Add the other arm.")
        )
    first = _treated_arm(table.column(name), [arms[i] for i in present], treated, notes)
    cell = 2 * stratum[keep] + (arm[keep] != present[first])
    if ids is not None:
        clusters = len(pd.unique(cell * (ids.max() + 1) + ids[keep]))
        if clusters > len(pd.unique(cell // 2 * (ids.max() + 1) + ids[keep])):
            text = (
                f"Some ids in {cluster!r} occur in both arms of a stratum, and count as two "
                "independent clusters. If they are one patient, make the patient the stratum."
            )
            notes.append(Note(text))
    cell, events, sizes = pool_clusters(response, keep, cell, ids)
    note_single_outcomes(sizes, "outcome", "patient", notes)
    counts = (c for c in _CLUSTER_COUNTS if c in table.frame.columns and c not in table.used)
    totals = next(
        (c for c in counts if pd.to_numeric(table.frame[c], errors="coerce").gt(1).any()), None
    )
    labels = arms[present[first]], arms[present[1 - first]], strata
    return TrialRows(response.name, *labels, cell, events, sizes, totals, notes)
