"""Find the same animal in each endpoint, so that all its findings are permuted together."""

import numpy as np
import pandas as pd

from htcontrol.arguments import listing
from htcontrol.bioassay.combining import animal_keys
from htcontrol.bioassay.endpoints import Endpoint
from htcontrol.bioassay.multiplicity import tarone_holm, westfall_young
from htcontrol.errors import Note
from htcontrol.io.labels import animal_column
from htcontrol.numerics.arrays import Array
from htcontrol.numerics.resampling import Resampling
from htcontrol.study.reader import Reader
from htcontrol.study.table import distinct, joint_codes
from htcontrol.trend.analysis import Analysis
from htcontrol.trend.settings import Settings


def min_p(
    reader: Reader,
    pairs: list[tuple[Analysis, Endpoint]],
    settings: Settings,
    animal: str | None,
    notes: list[Note],
) -> Array:
    """Adjust by permutation if the animals can be told apart, and else by Tarone's rule."""
    tests, table = [test for test, _ in pairs], reader.tables[0]
    single = all(
        t.study.family.individuals(t.study.rows.sizes[t.study.rows.study == 0]) for t in tests
    )
    if not single or reader.weights is not None or not (animal or animal_column(table.frame)):
        why = "the animals have no ids (animal=)" if single else "the rows are groups"
        notes.append(
            Note(
                f"pvalue_without_history is adjusted by Tarone's discrete Bonferroni, since {why}."
            )
        )
        return tarone_holm(tests)
    name, *sex = animal_keys(table, animal, "adjust='min-p'")
    columns = [*sex, *tests[0].study.terms.covariates]
    strata = joint_codes(len(table), (distinct(table.column(column))[0] for column in columns))
    # Ids and doses are ranked, so that the order of the rows changes no permutation.
    keys = [
        np.unique(np.array([str(value) for value in values]), return_inverse=True)[1][codes]
        for codes, values in (
            distinct(table.column(c)) for c in (*columns, tests[0].study.rows.dose_name, name)
        )
    ]
    positions = [
        endpoint.rows[0][test.study.rows.positions[test.study.rows.study == 0]]
        for test, endpoint in pairs
    ]
    used = np.unique(np.concatenate(positions))
    code = np.zeros(len(used), np.int64)
    for key in keys:
        code = np.unique(code * (key.max() + 1) + key[used], return_inverse=True)[1]
    numbers = [code[np.searchsorted(used, own)] for own in positions]
    for own, rows in zip(numbers, positions, strict=True):
        twice = np.zeros(len(table), bool) if len(np.unique(own)) < len(own) else None
        if twice is not None:
            twice[rows[pd.Series(own).duplicated().to_numpy()]] = True
            table.refuse(
                twice,
                lambda _: (
                    f"repeats an id of {name!r} within one endpoint. Give each animal one row."
                ),
            )
    of_animal = pd.factorize(strata[used][np.unique(code, return_index=True)[1]])[0]
    plan = Resampling(settings.n_resamples or 9999, settings.seed)
    text = (
        f"pvalue_without_history is adjusted by min-p, on {plan.count:,} permutations of the "
        "animals"
    )
    notes.append(Note(f"{text}{f' within {listing(columns)}' * bool(columns)} (seed {plan.seed})."))
    return westfall_young(tests, numbers, of_animal, plan)
