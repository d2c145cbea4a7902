"""Read clusters of binary outcomes: litters by dose, or patients by arm and stratum."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from htcontrol.data.arguments import listing, suggestion
from htcontrol.data.formula import column_name, parse
from htcontrol.data.history import read_labels
from htcontrol.data.response import Response, occupied_rows, read_response
from htcontrol.data.table import Table, complete_rows, label_key
from htcontrol.data.terms import Terms
from htcontrol.errors import DataError, Note
from htcontrol.kernels.arrays import Array
from htcontrol.kernels.families import BINOMIAL

_CONTROL = {
    "control",
    "ctrl",
    "placebo",
    "p",
    "vehicle",
    "untreated",
    "sham",
    "no",
    "false",
    "standard",
}
_TREATED = {"treatment", "treated", "active", "drug", "test", "exposed", "yes", "true"}
_CLUSTER_COUNTS = ("patients", "subjects", "clusters", "litters")


class LitterRows(NamedTuple):
    """Litters, sorted by dose."""

    response: str
    term: str
    labels: list[str]  # of the dose groups
    doses: Array  # their scores
    counts: Array  # their litters
    events: Array
    sizes: Array
    notes: list[Note]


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


def _kept(
    table: Table, response: Response, absent: dict[str, Array], missing: str, notes: list[Note]
) -> Array:
    absent = absent | {response.size_name or "trials": np.isnan(response.sizes)}
    absent[response.name] = np.isnan(response.events)
    keep = occupied_rows(table, response, complete_rows(table, absent, missing, notes), notes)
    if not keep.any():
        raise DataError("There are no complete rows to test. Check the data for empty columns.")
    return keep


def _pool(
    response: Response, keep: Array, group: Array, ids: Array | None
) -> tuple[Array, Array, Array]:
    """Return each cluster's group, events and size. Its id may recur in other groups."""
    events, sizes = response.events[keep], response.sizes[keep]
    if ids is None:
        return group, events, sizes
    width = int(ids.max()) + 1
    cluster, keys = pd.factorize(group * width + ids[keep])
    return keys // width, np.bincount(cluster, events), np.bincount(cluster, sizes)


def _ids(table: Table, cluster: str | None, absent: dict[str, Array]) -> Array | None:
    if cluster is None:
        return None
    if not isinstance(cluster, str):
        raise DataError("cluster must be the name of a column.")
    ids = read_labels(table, (cluster,))[0]
    absent[cluster] = ids < 0
    return ids


def _single_outcomes(sizes: Array, unit: str, group: str, notes: list[Note]) -> None:
    if sizes.max() == 1:
        text = (
            f"Each row is one {unit} and counts as independent. If several share a {group}, pass "
            "cluster=."
        )
        notes.append(Note(text))


def read_litters(
    formula: str,
    data: Any,
    trials: Any,
    cluster: str | None,
    scores: Any,
    missing: str,
    namespace: Mapping[str, Any],
) -> LitterRows:
    """Read `affected / fetuses ~ dose`."""
    parts, table, notes = parse(formula), Table(data, namespace), list[Note]()
    if parts.groups:
        raise DataError(
            f"The litter tests take no historical controls or strata. Remove '| "
            f"{' + '.join(parts.groups)}' from the formula, and any historical rows from the data."
        )
    terms = Terms(parts.terms, table, None, scores, notes)
    response = read_response(table, parts.response, trials, None, BINOMIAL, notes)
    doses = terms.scale.read(table)
    absent = {terms.scale.name: np.isnan(doses)}
    ids = _ids(table, cluster, absent)
    keep = _kept(table, response, absent, missing, notes)
    levels, firsts, group = np.unique(doses[keep], return_index=True, return_inverse=True)
    rows = np.flatnonzero(keep)
    design = (
        None
        if terms.covariates
        else terms.learn(doses[keep], {}, False, lambda i: table.row(rows[i]))
    )
    if design is None or design.shape[1] > 2:
        raise DataError(
            f"The litter tests take the dose alone, not {parts.terms!r}. For curvature, pass "
            "degree=."
        )
    values, place = np.unique(design[firsts, 1], return_inverse=True)
    if len(values) < 2:
        raise DataError(f"There is nothing to test: every row has the same {terms.scale.name!r}.")
    group, events, sizes = _pool(response, keep, place[group], ids)
    _single_outcomes(sizes, "fetus", "litter", notes)
    order = np.lexsort([events, sizes, group])
    labels = [", ".join(map(terms.scale.label, levels[place == i])) for i in range(len(values))]
    groups = labels, values, np.bincount(group)
    return LitterRows(response.name, terms.tested, *groups, events[order], sizes[order], notes)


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
    votes = [(key in _TREATED) - (key in _CONTROL) for key in keys]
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
    notes.append(Note(text))
    return later


def read_trial(
    formula: str,
    data: Any,
    trials: Any,
    treated: Any,
    cluster: str | None,
    missing: str,
    namespace: Mapping[str, Any],
) -> TrialRows:
    """Read `successes / episodes ~ arm | strata`."""
    parts, table, notes = parse(formula), Table(data, namespace), list[Note]()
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
    ids = _ids(table, cluster, absent)
    keep = _kept(table, response, absent, missing, notes)
    present = np.flatnonzero(np.bincount(arm[keep]))
    if len(present) != 2:
        third = (
            f"{table.row(int(np.argmax(keep & (arm == present[-1]))))} has "
            f"{str(arms[present[-1]])!r}"
        )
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
    cell, events, sizes = _pool(response, keep, cell, ids)
    _single_outcomes(sizes, "outcome", "patient", notes)
    counts = (c for c in _CLUSTER_COUNTS if c in table.frame.columns and c not in table.used)
    totals = next(
        (c for c in counts if pd.to_numeric(table.frame[c], errors="coerce").gt(1).any()), None
    )
    labels = arms[present[first]], arms[present[1 - first]], strata
    return TrialRows(response.name, *labels, cell, events, sizes, totals, notes)
