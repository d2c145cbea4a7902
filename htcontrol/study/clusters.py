"""What reading litters and reading patients have in common."""

from typing import Any

import numpy as np
import pandas as pd

from htcontrol.errors import DataError, Note
from htcontrol.numerics.arrays import Array
from htcontrol.study.frequencies import check_unweighted, read_weights, repeated
from htcontrol.study.membership import read_labels
from htcontrol.study.response import Response, occupied_rows
from htcontrol.study.table import Table, complete_rows


def kept_rows(
    table: Table, response: Response, absent: dict[str, Array], missing: str, weights: Any
) -> Array:
    """Return the positions of the rows that are complete and not empty, as often as each counts."""
    absent, sizes = absent | response.gaps(), response.sizes
    table.refuse(
        sizes % 1 > 0,
        lambda i: f"has {sizes[i]:g} in {response.size_name or 'trials'!r}. Give a whole number.",
    )
    counts = read_weights(table, weights, absent)
    keep = complete_rows(table, absent, missing, table.notes)
    keep = occupied_rows(table, response, keep, table.notes)
    if weights is None:
        check_unweighted(table, response, keep, table.notes)
    if not (counts * keep).any():
        raise DataError("There are no complete rows to test. Check the data for empty columns.")
    return repeated(keep, counts)


def pool_clusters(
    response: Response, keep: Array, group: Array, ids: Array | None
) -> tuple[Array, Array, Array]:
    """Return each cluster's group, events and size. Its id may recur in other groups."""
    events, sizes = response.events[keep], response.sizes[keep]
    if ids is None:
        return group, events, sizes
    width = int(ids.max()) + 1
    cluster, keys = pd.factorize(group * width + ids[keep])
    return keys // width, np.bincount(cluster, events), np.bincount(cluster, sizes)


def cluster_ids(table: Table, cluster: str | None, absent: dict[str, Array]) -> Array | None:
    """Return each row's cluster, and add the rows without one to `absent`."""
    if cluster is None:
        return None
    if not isinstance(cluster, str):
        raise DataError("cluster must be the name of a column.")
    ids = read_labels(table, (cluster,))[0]
    absent[cluster] = ids < 0
    return ids


def note_single_outcomes(sizes: Array, unit: str, group: str, notes: list[Note]) -> None:
    """Ask after `cluster=` where every cluster has one outcome."""
    if sizes.max() == 1:
        text = (
            f"Each row is one {unit} and counts as independent. If several share a {group}, pass "
            "cluster=."
        )
        notes.append(Note(text))
