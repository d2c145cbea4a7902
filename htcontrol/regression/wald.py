"""statsmodels' Wald tests, kept away from parameters that have no standard error."""

from typing import Any, NoReturn

import numpy as np
import pandas as pd
from statsmodels.base.model import LikelihoodModelResults
from statsmodels.stats.contrast import WaldTestResults

from htcontrol.arguments import listing
from htcontrol.errors import DataError, UnavailableError
from htcontrol.numerics.arrays import Array
from htcontrol.regression.constraints import read_constraints
from htcontrol.regression.specification import Specification


class WaldTests:
    """Comes before a statsmodels results class."""

    model: Any
    _spec: Specification
    params: Any
    normalized_cov_params: Array
    _names: list[str]
    _regular: Array
    _df: float

    def _plain(self) -> LikelihoodModelResults:
        """Return statsmodels' own results, with zeros where ours have no number."""
        params = np.where(self._regular, self.params, 0.0)
        plain = LikelihoodModelResults(
            self.model, params, np.nan_to_num(self.normalized_cov_params)
        )
        plain.use_t = bool(np.isfinite(self._df))
        plain.df_resid = self._df if plain.use_t else self.model.df_resid
        return plain

    def _constraints(self, r_matrix: Any) -> tuple[Array, Array]:
        matrix, values = read_constraints(self._names, r_matrix)
        if (unusable := matrix.any(axis=0) & ~self._regular).any():
            raise DataError(
                f"{listing(np.array(self._names)[unusable])} is fixed, at a bound or infinite, "
                "and has "
                "no Wald test. Use lr_test(), trend_test() or conf_int(method='profile')."
            )
        return matrix, values

    def cov_params(
        self,
        r_matrix: Any = None,
        column: Any = None,
        scale: Any = None,
        cov_p: Any = None,
        other: Any = None,
    ) -> Any:
        """Return the covariance of the estimates; NaN for one that is at a bound or infinite."""
        if r_matrix is not None:
            for matrix in (r_matrix, *([] if other is None else [other])):
                self._constraints(matrix)
            return self._plain().cov_params(r_matrix, column, scale, cov_p, other)
        covariance = self.normalized_cov_params * (scale or 1) if cov_p is None else cov_p
        if column is None:
            return self._spec.label(covariance, self._names, self._names)
        return self._plain().cov_params(column=column, cov_p=np.asarray(covariance))

    def t_test(self, r_matrix: Any, cov_p: Any = None, use_t: bool | None = None) -> Any:
        """Test each linear constraint, as statsmodels does."""
        return self._plain().t_test(self._constraints(r_matrix), cov_p=cov_p, use_t=use_t)

    def wald_test(
        self, r_matrix: Any, cov_p: Any = None, invcov: Any = None, **options: Any
    ) -> Any:
        """Test linear constraints jointly, as statsmodels does."""
        plain, (matrix, values) = self._plain(), self._constraints(r_matrix)
        if invcov is None:
            # statsmodels judges rank on the raw covariance, which depends on the unit of dose.
            errors = np.sqrt(np.diag(plain.cov_params(matrix, cov_p=cov_p)))[:, None]
            matrix, values = matrix / errors, values / errors
        return plain.wald_test((matrix, values), cov_p, invcov, **{"scalar": True} | options)

    def wald_test_terms(
        self,
        skip_single: bool = False,
        extra_constraints: Any = None,
        combine_terms: Any = None,
        scalar: bool = True,
    ) -> WaldTestResults:
        """Test each term of the formula, with all its columns."""
        identity = np.eye(len(self._names))
        slices = {"Intercept": slice(1)} | self._spec.study.terms.slices
        terms = {name: identity[columns] for name, columns in slices.items()}
        tests = {name: rows for name, rows in terms.items() if len(rows) > 1 or not skip_single}
        for part in combine_terms or []:
            tests[part] = np.vstack([rows for name, rows in terms.items() if part in name])
        tests |= dict(extra_constraints or [])
        finite, rows = np.isfinite(self._df), []
        for test in map(self.wald_test, tests.values()):
            degrees = [test.df_num, test.df_denom] if finite else [test.df_denom]
            rows.append([test.statistic, float(test.pvalue), *map(int, degrees)])
        columns = ["statistic", "pvalue", "df_constraint", *["df_denom"] * int(finite)]
        table = pd.DataFrame(rows, list(tests), columns)
        return WaldTestResults(None, "F" if finite else "chi2", None, table=table)

    def t_test_pairwise(self, *args: Any, **kwargs: Any) -> NoReturn:
        """Refuse: the design matrix is shifted to dose zero, so patsy's contrasts do not hold."""
        raise UnavailableError("t_test_pairwise is not supported. Give the contrasts to t_test.")
