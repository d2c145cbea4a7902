"""The results of the estimating-equation models."""

from typing import Any, NoReturn

import numpy as np
import pandas as pd

from htcontrol.display.summary import Fact
from htcontrol.errors import UnavailableError
from htcontrol.numerics.figures import figure
from htcontrol.regression.results import Estimate, FitResults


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

    llf = aic = bic = property(_no_likelihood)

    def __init__(self, model: Any, estimate: Estimate) -> None:
        super().__init__(model, estimate)
        self.scale, self._df = model._sample.scale, model._sample.df
        self.use_t = bool(np.isfinite(self._df))
        k = estimate.point[len(self._names) :]
        values = k * model._family.retained(k) * self.scale
        self.dispersion = pd.Series(values, model._levels) if model._levels else float(values[0])

    def _facts(self) -> list[Fact]:
        name = self.model._family.words.moment
        labels = [f"{name}[{level}]" for level in self.model._levels] or [name]
        pairs = zip(labels, np.atleast_1d(self.dispersion), strict=True)
        lines: list[Fact] = [(f"Dispersion ({label})", figure(value)) for label, value in pairs]
        return [*lines, ("Scale", figure(self.scale)), ("Covariance Type", "model-based")]
