"""The results of the estimating-equation models."""

from typing import Any, NoReturn

import numpy as np
import pandas as pd

from htcontrol.background.equations import Equations
from htcontrol.background.likelihood import Likelihood
from htcontrol.display.summary import Fact
from htcontrol.errors import UnavailableError
from htcontrol.numerics.arrays import Array
from htcontrol.numerics.figures import figure
from htcontrol.regression.estimate import Estimate
from htcontrol.regression.results import FitResults


def _no_likelihood(self: Any) -> NoReturn:
    raise UnavailableError("Estimating equations have no likelihood. Fit a likelihood model.")


class GEEResults(FitResults):
    """A model fitted by estimating equations. By default its covariance is the model-based one.

    It answers as `LikelihoodResults` does, except where a likelihood is needed.

    Attributes
    ----------
    dispersion : float or Series
        ρ for proportions and φ for counts; one for each level of ``dispersion_by``.
    scale : float

    Examples
    --------
    >>> import htcontrol as ht
    >>> data = ht.datasets.load("coal_tar")
    >>> ht.CountGEE.from_formula("revertants ~ dose | historical", data).fit().dispersion > 0
    True
    """

    _method_suffix, _curve_at = "-gee", "mean"
    llf = aic = bic = bic_llf = llnull = llr = llr_pvalue = prsquared = property(_no_likelihood)
    info_criteria = pseudo_rsquared = llf_scaled = hessv = score_obsv = df_modelwc = llf
    covjac = covjhj = bsejac = bsejhj = bootstrap = get_nlfun = benchmark_dose = llf

    def __init__(self, model: Any, estimate: Estimate) -> None:
        super().__init__(model, estimate)
        k = estimate.point[len(self._names) :]
        values = k * self._spec.family.retained(k) * self.scale
        self.dispersion = (
            pd.Series(values, self._spec.levels) if self._spec.levels else float(values[0])
        )

    def _facts(self) -> list[Fact]:
        labels = self._spec.by_level(self._spec.family.words.moment)
        pairs = zip(labels, np.atleast_1d(self.dispersion), strict=True)
        lines: list[Fact] = [(f"Dispersion ({label})", figure(value)) for label, value in pairs]
        return [
            *lines,
            ("Scale", figure(self.scale)),
            ("Covariance Type", self.cov_type.replace("nonrobust", "model-based")),
        ]

    def _refit(self, likelihood: Likelihood, events: Array) -> Array:
        return Equations.of(likelihood).solve(events[None], self._spec.fits.scale).params[0]
