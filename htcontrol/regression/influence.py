"""Which historical study moves the answer."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from htcontrol.background.likelihood import Likelihood
from htcontrol.numerics.arrays import Array
from htcontrol.numerics.matrices import independent_columns, invert
from htcontrol.regression.estimate import Estimate
from htcontrol.regression.specification import Specification
from htcontrol.storage import Stored


@dataclass(frozen=True, eq=False)
class Influence(Stored):
    """The result of a fit's `get_influence`. Each historical study is left out, and the fit redone.

    Attributes
    ----------
    params_not_obsi : DataFrame
        The parameters without each study.
    d_params, dfbetas : DataFrame
        What each study adds to them, and the same in standard errors.
    cooks_distance : tuple of ndarray
        The distances over the coefficients, and their p-values, as in statsmodels.

    Examples
    --------
    >>> import htcontrol as ht
    >>> data = ht.datasets.load("pivalolactone")
    >>> fit = ht.BetaBinomial.from_formula("tumors ~ dose | historical", data).fit()
    >>> list(fit.get_influence().summary_frame().columns)
    ['dfb_Intercept', 'dfb_dose', 'dfb_gamma', 'cooks_d']
    """

    params_not_obsi: pd.DataFrame
    d_params: pd.DataFrame
    dfbetas: pd.DataFrame
    cooks_distance: tuple[Array, Array]

    def summary_frame(self) -> pd.DataFrame:
        """Return `dfbetas` and Cook's distance, with a row for each historical study."""
        return self.dfbetas.add_prefix("dfb_").assign(cooks_d=self.cooks_distance[0])


def leave_one_out(
    spec: Specification,
    estimate: Estimate,
    names: list[str],
    refit: Callable[[Likelihood, Array], Array],
) -> Influence:
    """Refit without each historical study. One that alone informs a term has no numbers."""
    layout, study, p = spec.layout, spec.study, spec.columns
    own, firsts = np.unique(study.rows.study, return_index=True)
    without = np.full((int((own > 0).sum()), len(names)), np.nan)
    for row, number in zip(without, layout.study[study.cell[firsts[own > 0]]], strict=True):
        keep = layout.study != number
        if keep.any() and independent_columns(layout.design[keep]).all():
            model = Likelihood(
                layout.cells(keep), spec.link, spec.plain[keep], spec.likelihood.levels
            )
            row[:] = refit(model, study.events[keep])[: len(names)]
    table = pd.DataFrame(without, study.history_table().index, names)
    change, errors = estimate.point[: len(names)] - table, np.sqrt(np.diag(estimate.covariance))
    moves = change.to_numpy()[:, :p]
    distance = (moves @ invert(estimate.covariance[:p, :p]) * moves).sum(axis=1) / p
    pvalues = special.fdtrc(p, max(len(study.cell) - p, 1), distance)
    return Influence(
        table, change, change / np.where(errors > 0, errors, np.nan), (distance, pvalues)
    )
