"""Read litters by dose."""

from typing import Any, NamedTuple

import numpy as np

from htcontrol.errors import DataError, Note
from htcontrol.families.binomial import BINOMIAL
from htcontrol.numerics.arrays import Array
from htcontrol.study.clusters import cluster_ids, kept_rows, note_single_outcomes, pool_clusters
from htcontrol.study.formula import parse
from htcontrol.study.response import read_response
from htcontrol.study.table import Table, caller_namespace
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
    if parts.groups:
        raise DataError(
            f"The litter tests take no historical controls or strata. Remove '| "
            f"{' + '.join(parts.groups)}' from the formula, and any historical rows from the data."
        )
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
        raise DataError(
            f"The litter tests take the dose alone, not {parts.terms!r}. For curvature, pass "
            "degree=."
        )
    values, place = np.unique(design[firsts, 1], return_inverse=True)
    if len(values) < 2:
        raise DataError(f"There is nothing to test: every row has the same {terms.scale.name!r}.")
    group, events, sizes = pool_clusters(response, keep, place[group], ids)
    note_single_outcomes(sizes, "fetus", "litter", notes)
    order = np.lexsort([events, sizes, group])
    labels = [", ".join(map(terms.scale.label, levels[place == i])) for i in range(len(values))]
    groups = labels, values, np.bincount(group)
    return LitterRows(response.name, terms.tested, *groups, events[order], sizes[order], notes)
