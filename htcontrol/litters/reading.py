"""Read litters by dose."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from htcontrol.errors import DataError, Note
from htcontrol.families.binomial import BINOMIAL
from htcontrol.numerics.arrays import Array
from htcontrol.study.clusters import cluster_ids, kept_rows, note_single_outcomes, pool_clusters
from htcontrol.study.formula import parse
from htcontrol.study.reader import Reader
from htcontrol.study.response import read_response
from htcontrol.study.roles import check_roles
from htcontrol.study.table import Table, caller_namespace, distinct
from htcontrol.study.terms import Terms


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


class PastLitters(NamedTuple):
    """Historical litters. Their studies are numbered from 0."""

    labels: list[Any]
    study: Array
    events: Array
    sizes: Array


def read_with_history(reader: Reader, cluster: str | None) -> tuple[LitterRows, PastLitters]:
    """Read `affected / fetuses ~ dose | study`."""
    terms = reader.terms()
    if reader.parsed.offset:
        raise DataError("This test takes no offset. Remove it from the formula.")
    if terms.covariates or not terms.tested:
        raise _not_dose_alone(reader.parsed.terms)
    rows = reader.rows(terms, BINOMIAL)
    check_roles(reader, rows, terms.scale)
    reader.refuse(rows.sizes % 1 > 0, "has a size that is not whole. Give a whole number.")
    design = terms.learn(rows.doses, {}, rows.study == 0, reader.name)
    if design.shape[1] != 2:
        raise _not_dose_alone(reader.parsed.terms)
    table = pd.DataFrame(
        {"study": rows.study, "score": design[:, 1], "litter": np.arange(len(design))}
    )
    if cluster is not None:
        table["litter"] = distinct(reader.column(cluster))[0]
        reader.refuse(table["litter"].to_numpy() < 0, f"has no id in {cluster!r}. Give it one.")
    table = (
        table.assign(sizes=rows.sizes, events=rows.events)
        .groupby(list(table), as_index=False)
        .sum()
    )
    table = table.sort_values(["study", "score", "sizes", "events"])
    note_single_outcomes(table["sizes"].to_numpy(), "fetus", "litter", reader.notes)
    now, past = table[table["study"] == 0], table[table["study"] > 0]
    single = ~past["study"].duplicated(keep=False)
    if len(past) and (single.all() or (past["sizes"][single] > 3 * now["sizes"].max()).any()):
        raise DataError(
            "Some historical study has one row. History needs a row for each litter or animal, "
            "and a column of study labels after the '|', to tell the two kinds of variation apart."
        )
    values, counts = np.unique(now["score"], return_counts=True)
    if len(values) < 2:
        raise DataError(
            f"There is nothing to test: every current row has the same {terms.scale.name!r}."
        )
    labels = [terms.scale.label(rows.doses[np.argmax(design[:, 1] == value)]) for value in values]
    own = (now[name].to_numpy() for name in ("events", "sizes"))
    history = past["study"].to_numpy() - 1, past["events"].to_numpy(), past["sizes"].to_numpy()
    if past.empty:
        reader.notes.append(Note("No row is historical, so nothing is borrowed."))
    return (
        LitterRows(
            rows.response, terms.tested, labels, values, counts, next(own), next(own), reader.notes
        ),
        PastLitters(list(rows.labels or ()), *history),
    )


def _not_dose_alone(terms: str) -> DataError:
    return DataError(
        f"The litter tests take the dose alone, not {terms!r}. For curvature, pass degree=."
    )


def read_litters(
    formula: str,
    data: Any,
    trials: Any,
    cluster: str | None,
    scores: Any,
    missing: str,
    weights: Any,
) -> LitterRows:
    """Read `affected / fetuses ~ dose`."""
    parts, table = parse(formula), Table(data, caller_namespace())
    notes = table.notes
    if parts.offset:
        raise DataError("This test takes no offset. Remove it from the formula.")
    terms = Terms(parts.terms, table, None, scores, notes)
    terms.scale.skip_positive_controls(table)
    response = read_response(table, parts.response, trials, None, BINOMIAL, notes)
    doses = terms.scale.read(table)
    absent = {terms.scale.name: np.isnan(doses)}
    ids = cluster_ids(table, cluster, absent)
    keep = kept_rows(table, response, absent, missing, weights)
    levels, firsts, group = np.unique(doses[keep], return_index=True, return_inverse=True)
    design = None
    if not terms.covariates:
        design = terms.learn(doses[keep], {}, keep >= 0, lambda i: table.row(keep[i]))
    if design is None or design.shape[1] != 2:
        raise _not_dose_alone(parts.terms)
    values, place = np.unique(design[firsts, 1], return_inverse=True)
    if len(values) < 2:
        raise DataError(f"There is nothing to test: every row has the same {terms.scale.name!r}.")
    group, events, sizes = pool_clusters(response, keep, place[group], ids)
    note_single_outcomes(sizes, "fetus", "litter", notes)
    order = np.lexsort([events, sizes, group])
    labels = [", ".join(map(terms.scale.label, levels[place == i])) for i in range(len(values))]
    groups = labels, values, np.bincount(group)
    return LitterRows(response.name, terms.tested, *groups, events[order], sizes[order], notes)
