"""The results of the estimating-equation models."""

from typing import Any, NoReturn

import numpy as np
import pandas as pd

from htcontrol.display.summary import Fact
from htcontrol.errors import UnavailableError
from htcontrol.numerics.figures import figure
from htcontrol.regression.estimate import Estimate
from htcontrol.regression.results import FitResults


def _no_likelihood(self: Any) -> NoReturn:
    raise UnavailableError("Estimating equations have no likelihood. Fit a likelihood model.")


class GEEResults(FitResults):
    """A model fitted by estimating equations. Its covariance is the model-based one.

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
    llf = aic = bic = property(_no_likelihood)

    def __init__(self, model: Any, estimate: Estimate) -> None:
        super().__init__(model, estimate)
        self.scale, self._df = float(self._spec.fits.scale[0]), float(self._spec.fits.df[0])
        self.use_t = bool(np.isfinite(self._df))
        k = estimate.point[len(self._names) :]
        values = k * self._spec.family.retained(k) * self.scale
        self.dispersion = (
            pd.Series(values, self._spec.levels) if self._spec.levels else float(values[0])
        )

    def _facts(self) -> list[Fact]:
        labels = self._spec.by_level(self._spec.family.words.moment)
        pairs = zip(labels, np.atleast_1d(self.dispersion), strict=True)
        lines: list[Fact] = [(f"Dispersion ({label})", figure(value)) for label, value in pairs]
        return [*lines, ("Scale", figure(self.scale)), ("Covariance Type", "model-based")]
