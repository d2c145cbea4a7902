"""Predictions, with their standard errors and intervals."""

from typing import Any

import numpy as np
import pandas as pd

from htcontrol import arguments
from htcontrol.errors import DataError
from htcontrol.families.links import LOG, LOGIT, BorrowedLink, Link
from htcontrol.numerics.arrays import Array
from htcontrol.numerics.tails import critical_value
from htcontrol.regression.own_background import current_shift
from htcontrol.regression.specification import Specification
from htcontrol.storage import Stored
from htcontrol.study.covariates import gaps, plain_column
from htcontrol.study.table import Table

WHICH = ("mean", "current", "linear")
_STORED_LINKS = {"linear": None, "log": LOG, "logit": LOGIT}


def new_design(spec: Specification, exog: Any, transform: bool) -> tuple[Array, Any]:
    """Return the design matrix of new rows, NaN where one is incomplete, and their labels."""
    terms, columns = spec.study.terms, len(spec.study.terms.names)
    if isinstance(exog, pd.Series):
        exog = (
            exog.to_frame().T if terms.scale.name in exog.index else exog.to_frame(terms.scale.name)
        )
    elif isinstance(exog, dict) and not any(map(np.ndim, exog.values())):
        exog = {name: [value] for name, value in exog.items()}
    framed = isinstance(exog, pd.DataFrame | dict) or hasattr(exog, "to_pandas")
    if not (framed and transform):
        values, variables = np.asarray(exog), [terms.scale.name, *terms.covariates]
        if values.ndim < 2:
            values = values.reshape((-1, 1) if len(variables) == 1 and transform else (1, -1))
        if values.shape[1] == columns and (values[:, 0] == 1).all():
            return values.astype(float), exog.index if isinstance(exog, pd.DataFrame) else None
        if not transform or values.shape[1] != len(variables):
            raise DataError(
                f"exog must be a frame with {arguments.listing(variables)}, or a design matrix "
                f"with the columns {arguments.listing(terms.names)}."
            )
        exog = dict(zip(variables, values.T, strict=True))
    if not terms.rowwise:
        raise DataError(
            "A term of the formula depends on the other rows, so new rows cannot be coded alike. "
            "Use center() or standardize(), or compute it as a column of the data."
        )
    table = Table(exog, {})
    doses = terms.scale.read(table)
    absent = [np.isnan(doses), *(gaps(table.column(name)) for name in terms.covariates)]
    keep = ~np.logical_or.reduce(absent)
    covariates = {}
    for name in terms.covariates:
        column = table.column(name)[keep]
        # A categorical's own list of levels need not be the fitted one.
        plain = column.astype(object) if isinstance(column.dtype, pd.CategoricalDtype) else column
        covariates[name] = plain_column(plain)
    design = np.full((len(table), columns), np.nan)
    if keep.any():
        design[keep] = terms.design(doses[keep], covariates)
    return design, table.frame.index if framed else None


def row_terms(
    spec: Specification, exposure: Any, offset: Any, own_rows: bool, count: int
) -> tuple[Array, Array]:
    """Return each row's offset, and what multiplies its rate: those given, the data's, or none."""
    shift = spec.layout.known[spec.cell] if own_rows else np.zeros(count)
    factor = spec.family.response_factor(spec.sizes if own_rows else np.ones(count))
    if exposure is not None:
        if "exposure" not in spec.family.options:
            raise DataError("exposure= is for counts. This model predicts proportions.")
        factor = _per_row("exposure", exposure, 0, count)
    if offset is not None:
        shift = _per_row("offset", offset, -np.inf, count)
        if own_rows and exposure is None and "exposure" in spec.family.options:
            raise DataError("The fitted rows' exposure holds their offset. Give exposure= too.")
    return shift, factor


def _per_row(name: str, given: Any, low: float, count: int) -> Array:
    values = arguments.vector(name, given, low)
    if len(values) not in (1, count):
        raise DataError(f"{name} must be one number, or one for each of the {count} rows.")
    return np.broadcast_to(values, count)


def linear_predictor(
    spec: Specification, params: Array, design: Array, which: str
) -> tuple[Array, float]:
    """Return the predictor and, for the current study's own background, its posterior variance."""
    eta = design @ params[: design.shape[1]]
    if arguments.choice("which", which, WHICH) != "current" or spec.background == "fixed":
        return eta, 0.0
    if not spec.layout.groups:
        raise DataError("which='current' needs a current study, but this is history alone.")
    if len(params) == design.shape[1]:
        raise DataError("which='current' needs a distribution of backgrounds: fit by likelihood.")
    shift, variance = current_shift(spec.layout, spec.link, spec.study.events, params)
    return eta + shift, variance


def predictor_error(
    spec: Specification, params: Array, covariance: Array, design: Array, which: str
) -> tuple[Array, Array]:
    """Return the predictor and its standard error, by the delta method.

    For the current study's background, the posterior variance is added (Kass and Steffey 1989).
    """
    eta, variance = linear_predictor(spec, params, design, which)
    gradient = np.pad(design, ((0, 0), (0, len(params) - design.shape[1])))
    if variance:
        steps = 1e-5 * np.sqrt(np.diag(covariance))
        for j in np.flatnonzero(steps):
            moved = params + steps * (np.arange(len(params)) == j)
            gradient[:, j] = (linear_predictor(spec, moved, design, which)[0] - eta) / steps[j]
    return eta, np.sqrt(np.maximum(((gradient @ covariance) * gradient).sum(axis=1), 0) + variance)


class Prediction(Stored):
    """The result of a fit's `get_prediction`. Intervals are formed on the link's scale.

    Attributes
    ----------
    predicted_mean, se_mean : ndarray

    Examples
    --------
    >>> import htcontrol as ht
    >>> data = ht.datasets.load("pivalolactone")
    >>> fit = ht.BetaBinomial.from_formula("tumors ~ dose | historical", data).fit()
    >>> list(fit.get_prediction({"dose": [0, 1]}).summary_frame().columns)
    ['mean', 'mean_se', 'mean_ci_lower', 'mean_ci_upper']
    """

    def __init__(
        self, eta: Array, error: Array, link: Link | None, factor: Array, df: float, index: Any
    ) -> None:
        self._eta, self._error, self._link, self._factor = eta, error, link, factor
        self._df, self.row_labels = df, index
        self.predicted_mean = self.predicted = self._response(eta)
        slope = 1.0 if link is None else np.abs(link.mean(eta)[1]) * factor
        self.se_mean = self.se = error * np.where(np.isinf(error), 1.0, slope)

    def _response(self, eta: Array) -> Array:
        if self._link is None:
            return eta + np.log(self._factor)
        mean = np.exp(np.minimum(eta, 700)) if self._link is LOG else self._link.mean(eta)[0]
        return np.select([mean <= 1e-60, mean > 1e300], [0, np.inf], mean) * self._factor

    def conf_int(self, alpha: float = 0.05) -> Array:
        """Return the lower and the upper limit of each prediction."""
        reach = critical_value(arguments.number("alpha", alpha, 0, 1), self._df) * self._error
        ends = [self._response(self._eta - reach), self._response(self._eta + reach)]
        return np.sort(np.column_stack(ends), axis=1)

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return the predictions, their standard errors and their intervals."""
        values = np.column_stack([self.predicted_mean, self.se_mean, self.conf_int(alpha)])
        columns = ["mean", "mean_se", "mean_ci_lower", "mean_ci_upper"]
        return pd.DataFrame(values, self.row_labels, columns)

    def _state(self) -> dict[str, Any]:
        if isinstance(self._link, BorrowedLink):
            link = self._link.link
        else:
            link = next(name for name, known in _STORED_LINKS.items() if known is self._link)
        state = {"eta": self._eta, "error": self._error, "link": link, "factor": self._factor}
        return state | {"df": self._df, "index": self.row_labels}

    @classmethod
    def _restored(cls, state: dict[str, Any]) -> "Prediction":
        link: Any = state["link"]
        link = _STORED_LINKS[link] if isinstance(link, str) else BorrowedLink(link)
        return cls(**state | {"link": link})
