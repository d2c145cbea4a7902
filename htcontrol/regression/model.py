"""What the likelihood models and the estimating-equation models share."""

from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from htcontrol.arguments import Missing
from htcontrol.errors import issue_warnings
from htcontrol.families.family import Family
from htcontrol.numerics.arrays import Array
from htcontrol.regression.arrays import source_of_arrays
from htcontrol.regression.prediction import linear_predictor, row_exposure
from htcontrol.regression.specification import Specification
from htcontrol.storage import Stored
from htcontrol.study.reader import Reader
from htcontrol.study.reading import read_study, rebuild_study
from htcontrol.study.rows import Rows
from htcontrol.study.study import Study
from htcontrol.study.table import as_frame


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
        **options: Any,
    ) -> None:
        given = {"trials": trials, "exposure": exposure, "current": current, "missing": missing}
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
        *,
        trials: Any = None,
        exposure: Any = None,
        history: Any = None,
        current: Any = None,
        term: str | None = None,
        scores: Mapping[Any, float] | None = None,
        dispersion_by: str | None = None,
        missing: Missing = "drop",
        **options: Any,
    ) -> Any:
        """Build the model from ``response ~ terms | history``.

        The other arguments are those of `trend_test`.

        Parameters
        ----------
        subset : array_like, optional
            The rows to keep, as a mask or as labels.
        dispersion_by : str, optional
            A column whose levels each get their own dispersion.
        **options
            `link`; for the estimating-equation models also `background` and, for counts, `scale`.
        """
        if subset is not None:
            data = as_frame(data).loc[subset]
        given = formula, data, trials, exposure, history, current, term, scores, missing
        source = Reader(*given, dispersion_by=dispersion_by)
        model = cls._of_study(read_study(source, cls._family), labelled=True, **options)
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
        endog = pd.Series(rows.events, rows.index, name=rows.response)
        exog = pd.DataFrame(layout.design[study.cell], rows.index, study.terms.names)
        extras = {"extra_params_names": dispersions} if extra else {}
        super().__init__(endog, exog, hasconst=True, **extras)  # type: ignore[call-arg]
        self.formula = rows.formula
        self.historical = rows.study > 0
        setattr(self, study.family.words.size_argument, rows.sizes)
        self.initialize()

    def initialize(self) -> None:
        """Count the degrees of freedom by the parameters, dispersions included."""
        # statsmodels counts columns by a rank that depends on the unit of dose.
        rows, columns = self.data.exog.shape
        self.df_model, self.df_resid = columns - 1.0, float(rows - len(self.data.xnames))

    def predict(
        self, params: Any, exog: Any = None, which: str = "mean", exposure: Any = None
    ) -> Array:
        """Predict from parameters and a design matrix; the results' `predict` takes a frame."""
        design = self.data.exog if exog is None else np.atleast_2d(np.asarray(exog, float))
        eta = linear_predictor(self._spec, np.asarray(params, float), design, which)[0]
        factor = row_exposure(self._spec, exposure, exog is None, len(design))
        return eta + np.log(factor) if which == "linear" else self._spec.link.mean(eta)[0] * factor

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
