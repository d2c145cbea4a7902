"""Do rows that the model pools vary as little as it supposes?"""

import numpy as np
from scipy import special

from htcontrol.errors import Note
from htcontrol.families.family import Family
from htcontrol.numerics.arrays import Array, divide
from htcontrol.study.study import Study

_LEVEL = 0.001


def pearson_test(
    family: Family, events: Array, sizes: Array, cell: Array
) -> tuple[float, float, float]:
    """Return Pearson's χ² among the rows of each cell, its degrees of freedom and its p-value.

    Its reference is the scaled χ² with its mean and variance (Haldane 1937), since with few events
    it is far more variable than a χ² is.
    """
    rows, size = np.bincount(cell), np.bincount(cell, sizes)
    rates = np.bincount(cell, events) / size
    unit = family.variance(rates)
    used = (rows > 1) & (unit > 0)
    if not used.any():
        return 0.0, 0.0, 1.0
    chi2 = divide((events - sizes * rates[cell]) ** 2, sizes * unit[cell]).sum()
    rows, size, unit = rows[used], size[used], unit[used]
    df = ((rows - 1) * size / np.maximum(size - 1, 1)).sum()
    kurtosis = np.maximum(1 / unit - 6, 0)
    spread = np.maximum(np.bincount(cell, 1 / sizes)[used] - rows**2 / size, 0)
    stretch = 1 + (kurtosis * (spread + (rows - 1) / size)).sum() / (2 * df)
    return float(chi2), float(df), float(special.chdtrc(df / stretch, chi2 / stretch))


def excess_variation(family: Family, events: Array, sizes: Array, cell: Array) -> float | None:
    """Return that χ² over its degrees of freedom, if it is too large."""
    chi2, df, pvalue = pearson_test(family, events, sizes, cell)
    return chi2 / df if pvalue < _LEVEL else None


def cluster_correlation(family: Family, events: Array, sizes: Array, cell: Array) -> float:
    """Estimate ρ, or φ, among the clusters of each cell, as a ratio of sums over all of them."""
    size = np.bincount(cell, sizes)[cell]
    rates = np.bincount(cell, events)[cell] / size
    expected = family.variance(rates) * (1 - sizes / size)
    excess = ((events - sizes * rates) ** 2 / sizes - expected).sum()
    return float(np.clip(divide(excess, expected @ family.partners(sizes)), 0, family.ceiling))


def design_effects(family: Family, sizes: Array, group: Array, correlation: float) -> Array:
    """Return the variance of each group's total over that of independent units."""
    partners = np.bincount(group, sizes * family.partners(sizes))
    return 1 + correlation * divide(partners, np.bincount(group, sizes))


def replicate_notes(study: Study) -> list[Note]:
    """Warn of groups of animals or cells that differ more than independent ones would."""
    rows = study.rows
    if len(rows.sizes) == len(study.events) or study.family.individuals(rows.sizes):
        return []
    ratio = excess_variation(study.family, rows.events, rows.sizes, study.cell)
    text = (
        "Rows that share a study and a dose vary {:.1f} times as much as binomial ones do, so "
        "this analysis overstates the evidence. If each is a litter or an animal, use "
        "litter_trend_test. If they differ in sex or the like, put that in the formula."
    )
    return [] if ratio is None else [Note(text.format(ratio), UserWarning)]
