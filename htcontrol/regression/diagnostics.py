"""Residuals, and the members that statsmodels' GLM results have beside them."""

from functools import cached_property
from types import SimpleNamespace
from typing import Any, NoReturn

import numpy as np
import pandas as pd

from htcontrol.background.likelihood import Likelihood
from htcontrol.errors import DataError, UnavailableError
from htcontrol.numerics.arrays import Array
from htcontrol.regression.estimate import Estimate
from htcontrol.regression.influence import leave_one_out
from htcontrol.regression.prediction import new_design
from htcontrol.regression.specification import Specification


def _lacking(reason: str) -> property:
    def refuse(self: Any) -> NoReturn:
        raise UnavailableError(reason)

    return property(refuse, doc=f"Not available. {reason}")


class Diagnostics:
    """Comes before a statsmodels results class. At zero dispersion each equals the GLM's."""

    model: Any
    predict: Any
    _spec: Specification
    _estimate: Estimate

    get_hat_matrix_diag = _lacking(
        "A study's rows share a background, so none has a leverage. Use get_influence()."
    )
    plot_added_variable = plot_ceres_residuals = plot_partial_residuals = _lacking(
        "These plots take the rows as independent. Use plots.dose_response, or get_influence()."
    )
    resid_anscombe = resid_anscombe_scaled = resid_anscombe_unscaled = _lacking(
        "Anscombe's transformation is for one distribution, not a mixture. Use resid_deviance."
    )
    fitted_precision = get_distribution_params = _lacking(
        "The precision is infinite at zero dispersion. Use the dispersion, or get_distribution()."
    )
    score_test = _lacking(
        "The score test of the dose is trend_test(). For other terms, use wald_test."
    )
    set_null_options = _lacking("The null model has no options: it is fitted as the full one is.")
    fit_history = _lacking("The steps are not kept. mle_retvals has their number, and converged.")
    bic_deviance = _lacking("A deviance does not compare models of different dispersions. Use bic.")

    @cached_property
    def _moments(self) -> tuple[Array, Array]:
        """Each row's rate, and the factor by which the background inflates its variance."""
        spec, point = self._spec, self._estimate.point
        layout, coefficients = spec.layout, point[: spec.columns]
        rates = spec.link.mean(layout.design @ coefficients + layout.known)[0]
        k = (point[spec.columns + layout.level] * ~spec.plain)[spec.cell]
        sizes = spec.family.exposed(spec.sizes, layout.effects(coefficients)[spec.cell])
        return rates[spec.cell], spec.family.inflation(sizes, k)

    def _by_row(self, values: Array) -> Any:
        return self._spec.label(values, self._spec.index)

    @property
    def fittedvalues(self) -> Any:
        """Each row's proportion, or count, at history's mean background."""
        return self.predict()

    @property
    def resid_response(self) -> Any:
        """Observed less fitted proportions, or counts."""
        spec = self._spec
        observed = spec.events / (spec.sizes / spec.family.response_factor(spec.sizes))
        return self._by_row(observed - np.asarray(self.fittedvalues))

    mu, resid = fittedvalues, resid_response

    @property
    def resid_pearson(self) -> Any:
        """Residuals over their standard deviations, which include the background's dispersion."""
        spec, (rates, inflation) = self._spec, self._moments
        variance = spec.sizes * spec.family.variance(rates) * inflation
        return self._by_row(
            (spec.events - spec.sizes * rates) / np.sqrt(variance * spec.fits.scale[0])
        )

    def _deviances(self, rates: Array) -> Array:
        spec = self._spec
        own = 2 * spec.sizes * spec.family.divergence(spec.events / spec.sizes, rates)
        return np.maximum(own, 0) / self._moments[1]

    @property
    def resid_deviance(self) -> Any:
        """The binomial or Poisson ones, shrunk for the dispersion as the Pearson residuals are."""
        spec, rates = self._spec, self._moments[0]
        roots = np.sqrt(self._deviances(rates) / spec.fits.scale[0])
        return self._by_row(np.sign(spec.events - spec.sizes * rates) * roots)

    @property
    def resid_working(self) -> Any:
        """Residuals on the scale of the linear predictor."""
        spec, rates = self._spec, self._moments[0]
        return self._by_row((spec.events / spec.sizes - rates) * spec.given_link.deriv(rates))

    @property
    def deviance(self) -> float:
        """The sum of the squared deviance residuals, before any scale."""
        return float(self._deviances(self._moments[0]) @ self._spec.weights)

    @property
    def pearson_chi2(self) -> float:
        """The sum of the squared Pearson residuals, before any scale."""
        return float(np.square(self.resid_pearson) @ self._spec.weights * self._spec.fits.scale[0])

    def _refit(self, likelihood: Likelihood, events: Array) -> Array:
        """Fit another model as this one was fitted, and return its parameters."""
        raise NotImplementedError

    @cached_property
    def _null(self) -> tuple[Likelihood, Array]:
        spec = self._spec
        layout = spec.layout.columns(np.arange(spec.columns) == 0)
        model = Likelihood(layout, spec.link, spec.estimable.plain, spec.likelihood.levels)
        return model, self._refit(model, spec.study.events)

    @property
    def null(self) -> Any:
        """The fitted values of the model with only an intercept and the dispersion."""
        spec = self._spec
        rates = spec.link.mean(self._null[1][0] + spec.layout.known[spec.cell])[0]
        return self._by_row(rates * spec.family.response_factor(spec.sizes))

    @property
    def null_deviance(self) -> float:
        """The deviance of `null`, at this fit's dispersion."""
        spec = self._spec
        rates = np.asarray(self.null) / spec.family.response_factor(spec.sizes)
        return float(self._deviances(rates) @ spec.weights)

    @property
    def family(self) -> Any:
        """The statsmodels family of a group, given its background."""
        from statsmodels.genmod import families

        return getattr(families, self._spec.family.name.title())(
            self._spec.given_link, check_link=False
        )

    def _glm(self, sized: bool = True) -> Any:
        """Return the GLM of the same rows."""
        from statsmodels.genmod.generalized_linear_model import GLM  # slow to load

        spec = self._spec
        exog = pd.DataFrame(self.model.exog, spec.index, spec.study.terms.names)
        endog, given = spec.family.glm_arguments(
            spec.events, spec.sizes, spec.layout.known[spec.cell]
        )
        if not sized:
            return GLM(
                pd.Series(spec.events / spec.sizes, spec.index, name=self.model.endog_names),
                exog,
                self.family,
            )
        return GLM(endog, exog, self.family, freq_weights=spec.weights, **given)

    def get_influence(self) -> Any:
        """Find which historical study moves the estimates, by refitting without each.

        Returns
        -------
        Influence
            Without history the rows are the units, and this is statsmodels' `GLMInfluence`.
        """
        if self._estimate.constraints is not None or not self._estimate.converged:
            raise UnavailableError("get_influence needs a fit that converged, without constraints.")
        if not self._spec.layout.study.any():
            return self._glm().fit().get_influence()
        return leave_one_out(self._spec, self._estimate, list(self.model.exog_names), self._refit)

    def get_margeff(
        self,
        at: str = "overall",
        method: str = "dydx",
        atexog: Any = None,
        dummy: bool = False,
        count: bool = False,
    ) -> Any:
        """Return marginal effects on the rate at history's mean background, as a GLM does.

        They are averaged over all the rows, history's included. Those of counts are per unit of
        exposure.
        """
        from statsmodels.discrete.discrete_margins import DiscreteMargins  # slow to load

        spec, p = self._spec, self._spec.columns
        if spec.layout.known.any() or not self._estimate.converged:
            raise UnavailableError("Marginal effects need a fit that converged, without an offset.")
        glm = self._glm(sized=False)
        glm.exog = np.repeat(glm.exog, spec.weights, axis=0)
        fit = SimpleNamespace(model=glm, params=self._estimate.point[:p])
        fit.cov_params = lambda: self._estimate.covariance[:p, :p]
        return DiscreteMargins(fit, (at, method, atexog, dummy, count))

    def get_distribution(
        self, exog: Any = None, exposure: Any = None, n_trials: Any = None, transform: bool = True
    ) -> Any:
        """Return the frozen SciPy distribution of each row's events, in a study not yet seen.

        For proportions it is the beta-binomial with the row's rate and the background's
        dispersion, which is exact at dose zero. `n_trials` is by default the data's, or 1 for new
        rows. The other arguments are those of `predict`.
        """
        spec, point = self._spec, self._estimate.point
        if spec.fits.scale[0] != 1:
            raise UnavailableError("With a scale, the model has no distribution: only two moments.")
        if n_trials is not None and "exposure" in spec.family.options:
            raise DataError("n_trials= is for proportions. For counts, give exposure=.")
        means = np.asarray(self.predict(exog, transform, exposure=exposure))
        design, k = (
            self.model.exog,
            (point[spec.columns + spec.layout.level] * ~spec.plain)[spec.cell],
        )
        if exog is not None:
            design = new_design(spec, exog, transform)[0]
            k = point[spec.columns + spec.layout.level[0]] * ~spec.plain[0]
        base = spec.link.mean((design * ~spec.layout.within) @ point[: spec.columns])[0]
        trials = (spec.sizes if exog is None else 1) if n_trials is None else n_trials
        return spec.family.distribution(means, base, k, trials)
