"""What the likelihood models and the estimating-equation models share."""

from collections import ChainMap
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from htcontrol import arguments
from htcontrol.arguments import Missing
from htcontrol.errors import DataError, issue_warnings
from htcontrol.families.family import Family
from htcontrol.numerics.arrays import Array
from htcontrol.regression.arrays import source_of_arrays
from htcontrol.regression.constraints import read_constraints
from htcontrol.regression.prediction import linear_predictor, row_terms
from htcontrol.regression.specification import Specification
from htcontrol.storage import Stored
from htcontrol.study.reader import Reader
from htcontrol.study.reading import read_study, rebuild_study
from htcontrol.study.rows import Rows
from htcontrol.study.study import Study
from htcontrol.study.table import as_frame, caller_namespace


def _weights(weights: Any, freq_weights: Any) -> Any:
    if weights is not None and freq_weights is not None:
        raise DataError("weights and freq_weights mean the same. Give one of them.")
    return freq_weights if weights is None else weights


def _namespace(eval_env: Any) -> Mapping[str, Any]:
    """As in statsmodels, a number counts frames up from the caller's, and −1 is none."""
    if eval_env is None or isinstance(eval_env, int):
        return {"np": np} if eval_env == -1 else caller_namespace(eval_env or 0)
    variables = getattr(eval_env, "namespace", eval_env)
    if not hasattr(variables, "__getitem__"):
        raise DataError(
            f"eval_env must be a depth, a dict or patsy's environment, not {eval_env!r}."
        )
    return ChainMap(variables, {"np": np})


class StudyModel(Stored):
    """Comes before a statsmodels model class, and gives it a study's arrays."""

    _family: ClassVar[Family]
    background: str
    data: Any

    def __init__(
        self,
        endog: Any,
        exog: Any,
        *,
        trials: Any = None,
        exposure: Any = None,
        historical: Any = None,
        current: Any = None,
        dispersion_by: Any = None,
        missing: Missing = "drop",
        offset: Any = None,
        freq_weights: Any = None,
        weights: Any = None,
        **options: Any,
    ) -> None:
        given = {"trials": trials, "exposure": exposure, "current": current, "missing": missing}
        given |= {"offset": offset, "weights": _weights(weights, freq_weights)}
        source = source_of_arrays(endog, exog, historical, dispersion_by, **given)
        labelled = any(isinstance(array, pd.Series | pd.DataFrame) for array in (endog, exog))
        self._setup(read_study(source, self._family), labelled=labelled, **options)
        issue_warnings(self._spec.notes)

    @classmethod
    def from_formula(
        cls,
        formula: str,
        data: Any,
        subset: Any = None,
        drop_cols: Sequence[str] | None = None,
        *,
        trials: Any = None,
        exposure: Any = None,
        history: Any = None,
        current: Any = None,
        term: str | None = None,
        scores: Mapping[Any, float] | None = None,
        dispersion_by: str | None = None,
        missing: Missing = "drop",
        offset: Any = None,
        freq_weights: Any = None,
        weights: Any = None,
        eval_env: Any = None,
        **options: Any,
    ) -> Any:
        """Build the model from ``response ~ terms | history``.

        ``tumors ~ 1`` fits history alone. The other arguments are those of `trend_test`.

        Parameters
        ----------
        subset : array_like, optional
            The rows to keep, as a mask or as labels.
        drop_cols : list of str, optional
            Columns of the design matrix to leave out.
        offset : str or array_like, optional
            Added to the linear predictor.
        freq_weights : str or array_like, optional
            statsmodels' name for `weights`.
        eval_env : int, dict or patsy.EvalEnvironment, optional
            Where the formula finds variables: by default the caller's.
        dispersion_by : str, optional
            A column whose levels each get their own dispersion.
        **options
            `link`; for the estimating-equation models also `background` and, for counts, `scale`.
        """
        weights = _weights(weights, freq_weights)
        if subset is not None:
            whole = as_frame(data)
            rows = pd.Series(np.arange(len(whole)), whole.index).loc[subset].to_numpy()
            data = whole.iloc[rows]
            offset, weights = (
                np.asarray(value)[rows] if np.shape(value) == (len(whole),) else value
                for value in (offset, weights)
            )
        given = formula, data, trials, exposure, history, current, term, scores, missing
        dropped = [drop_cols] if isinstance(drop_cols, str) else list(drop_cols or ())
        reader = Reader(*given, None, weights, dispersion_by, offset, dropped, _namespace(eval_env))
        model = cls._of_study(
            read_study(reader, cls._family, dose_needed=False), labelled=True, **options
        )
        issue_warnings(specification(model).notes)
        return model

    @classmethod
    def _of_study(cls, study: Study, **options: Any) -> Any:
        model = cls.__new__(cls)
        cls._setup(model, study, **options)
        return model

    def _setup(self, study: Study, *, labelled: bool, **options: Any) -> None:
        """Read the subclass's options, then call `_attach`."""
        raise NotImplementedError

    def _attach(
        self, study: Study, labelled: bool, link: Any, scale: float | str | None, extra: bool
    ) -> None:
        """Set the arrays and the names. With `extra`, the dispersions are parameters."""
        self._spec = Specification(study, labelled, link, self.background, scale)
        self.link, layout, rows = self._spec.given_link, study.layout, study.rows
        dispersions = self._spec.by_level(study.family.words.dispersion)
        spec = self._spec
        endog = pd.Series(spec.events, spec.index, name=rows.response)
        exog = pd.DataFrame(layout.design[spec.cell], spec.index, study.terms.names)
        extras = {"extra_params_names": dispersions} if extra else {}
        super().__init__(endog, exog, hasconst=True, **extras)  # type: ignore[call-arg]
        self.formula = rows.formula
        self.historical, self.freq_weights = layout.study[spec.cell] > 0, spec.weights
        setattr(self, study.family.words.size_argument, spec.sizes)
        self.initialize()

    def initialize(self) -> None:
        """Count the degrees of freedom by the parameters, dispersions included."""
        # statsmodels counts columns by a rank that depends on the unit of dose.
        rows, columns = self._spec.weights.sum(), self._spec.columns
        self.df_model, self.df_resid = columns - 1.0, float(rows - len(self.data.xnames))

    def predict(
        self, params: Any, exog: Any = None, which: str = "mean", exposure: Any = None
    ) -> Array:
        """Predict from parameters and a design matrix; the results' `predict` takes a frame."""
        design = self.data.exog if exog is None else np.atleast_2d(np.asarray(exog, float))
        eta = linear_predictor(self._spec, np.asarray(params, float), design, which)[0]
        shift, factor = row_terms(self._spec, exposure, None, exog is None, len(design))
        eta = eta + shift
        return eta + np.log(factor) if which == "linear" else self._spec.link.mean(eta)[0] * factor

    def fit_constrained(self, constraints: Any, start_params: Any = None, **options: Any) -> Any:
        """Fit under linear constraints, such as ``"dose = 0"``, in any form that `t_test` takes."""
        matrix, values = read_constraints(list(self.data.xnames), constraints)
        steps = arguments.whole("maxiter", options.pop("maxiter", 500))
        options.pop("method", None)
        return self._fit((matrix, values), None, steps, options)

    def _fit(self, constraints: Any, start: Any, steps: int, options: dict[str, Any]) -> Any:
        raise NotImplementedError

    def _options(self) -> dict[str, Any]:
        return {"link": None if self._spec.canonical else self.link}

    def _state(self) -> dict[str, Any]:
        options = self._options() | {"labelled": self._spec.labelled}
        return {"rows": self._spec.study.rows.state(), "options": options}

    @classmethod
    def _restored(cls, state: dict[str, Any]) -> Any:
        return cls._of_study(rebuild_study(Rows.restored(state["rows"])), **state["options"])


def specification(model: StudyModel) -> Specification:
    """Return what a model shares with its fits, and keeps from its users."""
    return model._spec  # noqa: SLF001 (of this module)
