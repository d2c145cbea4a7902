"""What the likelihood models and the estimating-equation models share."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from statsmodels.genmod.families import links

from htcontrol.arguments import Missing
from htcontrol.errors import DataError, issue_warnings
from htcontrol.families.family import Family
from htcontrol.families.links import BorrowedLink
from htcontrol.numerics.arrays import Array
from htcontrol.regression.arrays import source_of_arrays
from htcontrol.regression.prediction import linear_predictor, row_exposure
from htcontrol.storage import Stored
from htcontrol.study.reader import Source
from htcontrol.study.rows import Record
from htcontrol.study.study import Study, read_study, rebuild_study
from htcontrol.study.table import as_frame, caller_namespace
from htcontrol.trend.settings import Settings, make_sample


def _read_link(family: Family, link: Any) -> Any:
    natural = getattr(links, family.link.name)
    link = natural if link is None else link
    link = link() if isinstance(link, type) else link
    if not isinstance(link, links.Link):
        raise DataError(f"link must be a statsmodels link, such as links.Probit(), not {link!r}.")
    if "link" not in family.options and type(link) is not natural:
        raise DataError("link= is for proportions. The models for counts have the log link.")
    return link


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
        issue_warnings(self._notes)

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
        source = Source(*given, dispersion_by=dispersion_by, namespace=caller_namespace())
        model = cls._of_study(read_study(source, cls._family), labelled=True, **options)
        issue_warnings(model._notes)
        return model

    @classmethod
    def _of_study(cls, study: Study, **options: Any) -> Any:
        model = cls.__new__(cls)
        model._setup(study, **options)
        return model

    def _setup(self, study: Study, *, labelled: bool, **options: Any) -> None:
        """Read the subclass's options, then call `_attach`."""
        raise NotImplementedError

    def _attach(
        self, study: Study, labelled: bool, link: Any, scale: float | str | None, extra: bool
    ) -> None:
        """Set the arrays and the names. With `extra`, the dispersions are parameters."""
        self._study, self._labelled, self.link = study, labelled, _read_link(study.family, link)
        self._canonical = type(self.link) is getattr(links, study.family.link.name)
        self._link = study.family.link if self._canonical else BorrowedLink(self.link)
        self._sample, notes = make_sample(study, Settings(scale=scale))
        self._notes = [*study.rows.notes, *notes]

        layout, rows = study.layout, study.rows
        self._plain = (layout.study == 0) & (self.background == "fixed")
        used = np.unique(layout.level[~self._plain] if not self._plain.all() else layout.level)
        level = np.minimum(np.searchsorted(used, layout.level), len(used) - 1)
        self._layout = replace(layout, level=level)
        self._levels = [study.levels[i] for i in used] if study.levels else []
        name = study.family.words.dispersion
        dispersions = [f"{name}[{level}]" for level in self._levels] or [name]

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

    def _label(self, values: Array, index: Any, columns: Any = None) -> Any:
        """Label an answer, unless the model was built from bare arrays."""
        if not self._labelled:
            return values
        return pd.Series(values, index) if columns is None else pd.DataFrame(values, index, columns)

    def predict(
        self, params: Any, exog: Any = None, which: str = "mean", exposure: Any = None
    ) -> Array:
        """Predict from parameters and a design matrix; the results' `predict` takes a frame."""
        design = self.data.exog if exog is None else np.atleast_2d(np.asarray(exog, float))
        eta = linear_predictor(self, np.asarray(params, float), design, which)[0]
        factor = row_exposure(self, exposure, exog is None, len(design))
        return eta + np.log(factor) if which == "linear" else self._link.mean(eta)[0] * factor

    def _options(self) -> dict[str, Any]:
        return {"link": None if self._canonical else self.link}

    def _state(self) -> dict[str, Any]:
        options = self._options() | {"labelled": self._labelled}
        return {"rows": self._study.rows.state(), "options": options}

    @classmethod
    def _restored(cls, state: dict[str, Any]) -> Any:
        return cls._of_study(rebuild_study(Record.restored(state["rows"])), **state["options"])
