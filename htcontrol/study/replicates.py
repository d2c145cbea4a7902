"""Do rows that the model pools vary as little as it supposes?"""

import numpy as np
from scipy import special

from htcontrol.errors import Note
from htcontrol.families.family import Family
from htcontrol.numerics.arrays import Array, divide
from htcontrol.study.study import Study

_LEVEL = 0.001


def excess_variation(family: Family, events: Array, sizes: Array, cell: Array) -> float | None:
    """Return Pearson's χ² among replicates over its degrees of freedom, if that is too large.

    Its reference is the scaled χ² with its mean and variance (Haldane 1937), since with few events
    it is far more variable than a χ² is.
    """
    rows, size = np.bincount(cell), np.bincount(cell, sizes)
    rates = np.bincount(cell, events) / size
    unit = family.variance(rates)
    used = (rows > 1) & (unit > 0)
    if not used.any():
        return None
    chi2 = divide((events - sizes * rates[cell]) ** 2, sizes * unit[cell]).sum()
    rows, size, unit = rows[used], size[used], unit[used]
    df = ((rows - 1) * size / np.maximum(size - 1, 1)).sum()
    kurtosis = np.maximum(1 / unit - 6, 0)
    spread = np.maximum(np.bincount(cell, 1 / sizes)[used] - rows**2 / size, 0)
    stretch = 1 + (kurtosis * (spread + (rows - 1) / size)).sum() / (2 * df)
    return float(chi2 / df) if special.chdtrc(df / stretch, chi2 / stretch) < _LEVEL else None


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
