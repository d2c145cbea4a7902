"""The papers' score tests, each a null model and two choices of variance."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from htcontrol.background.adjusted_fit import AdjustedFit, null_columns
from htcontrol.background.estimators import POOLED, SAMPLE_MOMENTS
from htcontrol.background.fits import Fits
from htcontrol.background.simple_fit import SimpleFit
from htcontrol.numerics.resampling import Tail
from htcontrol.numerics.tails import Alternative
from htcontrol.study.layout import Layout
from htcontrol.trend.method import Method, Outcome, Run
from htcontrol.trend.score import Background, Statistic, mixed_normal_tail
from htcontrol.trend.variances import EXPECTED, OBSERVED_MEAN, PRIOR, AtPrior, Expected

PRENTICE, LEROUX = "Prentice et al. (1992)", "Leroux et al."
MOMENTS_ONLY = ", with only means and variances modelled"


@dataclass(frozen=True, eq=False, kw_only=True)
class ScoreTest(Method):
    """A score test whose p-value is resampled from its null model."""

    place: AtPrior
    uncertainty: Expected

    @classmethod
    def table(cls, name: str, assumption: str, *rows: tuple[Any, ...]) -> list[Method]:
        """Build from rows of symbol, family, paper, estimator, place, uncertainty and any twin."""
        methods: list[Method] = []
        for symbol, family, paper, estimator, place, uncertainty, *twin in rows:
            able = {"scale": estimator.solver.moments_only, "covariates": estimator.solver.adjusted}
            takes = frozenset(["time", *(option for option in able if able[option])])
            words = {"symbol": symbol, "name": name, "paper": paper, "assumption": assumption}
            parts = {"estimator": estimator, "place": place, "uncertainty": uncertainty}
            methods.append(
                cls(**words, **parts, families=(family,), takes=takes, twin="".join(twin))
            )
        return methods

    def background(self, fit: SimpleFit) -> Background:
        unit_variance = self.place.unit_variance(fit)
        extra = self.uncertainty.extra(fit, unit_variance)
        if not self.estimator.current:
            # Estimates that are independent of the current study add to the score's variance.
            extra = np.where(fit.pooled, 1 / (fit.size + fit.controls.sizes.sum()), -extra)
        return Background(fit.rate, unit_variance, fit.posterior_k + extra)

    def pvalue(self, run: Run) -> Tail:
        return run.resampled(self)

    def statistic(self, fits: Fits) -> Statistic:
        statistic = self.unrepaired(fits)
        repaired, variance = statistic.variance < 0, statistic.variance
        if repaired.any():
            twin = replace(self, place=PRIOR, uncertainty=EXPECTED)
            variance = np.where(repaired, twin.unrepaired(fits).variance, variance)
        floor = 0.0
        if not fits.layout.simple:
            # Estimates that run off to infinity leave a variance that is zero but for rounding.
            sizes = fits.layout.sizes[: fits.layout.groups]
            floor = 1e-9 * np.average(fits.layout.doses**2, weights=sizes) * fits.scale
        statistic = statistic._replace(
            variance=np.where(variance > floor, variance, 0.0), repaired=repaired
        )
        return self._pool(statistic, fits) if not fits.layout.simple else statistic

    def unrepaired(self, fits: Fits) -> Statistic:
        """Return the statistic as its formula gives it, even with a negative variance."""
        if fits.layout.simple:
            return super().statistic(fits)
        fit = fits.once(AdjustedFit, self.estimator)
        score, variance = self.uncertainty.adjusted(fit, self.place)
        sizes = fits.layout.sizes[fit.current]
        mean = fit.rates @ sizes / sizes.sum()
        return Statistic(
            score, variance * fits.scale, mean, fit.dispersion, unsettled=~fit.converged
        )

    def _pool(self, statistic: Statistic, fits: Fits) -> Statistic:
        """Where history alone puts the current background at zero or one, use all the data."""
        fit = fits.once(AdjustedFit, self.estimator)
        if not fit.barren.any():
            return statistic
        uncertainty = EXPECTED if self.estimator.solver.moments_only else OBSERVED_MEAN
        joint = replace(
            self, estimator=replace(self.estimator, current=True), uncertainty=uncertainty
        )
        plain = replace(self, estimator=POOLED, place=PRIOR, uncertainty=EXPECTED)
        for twin, members in ((joint, fit.barren & ~fit.blank), (plain, fit.barren & fit.blank)):
            if members.any():
                pairs = zip(twin.statistic(fits), statistic, strict=True)
                statistic = Statistic(*(np.where(members, a, b) for a, b in pairs))
        return statistic._replace(pooled=fit.barren)

    def mixed_normal(self, fits: Fits, outcome: Outcome, alternative: Alternative) -> float | None:
        if not (self.estimator.exchangeable and self.place is PRIOR):
            return None
        if outcome.variance <= 0:
            return outcome.asymptotic
        given = fits.layout.family, outcome.z, outcome.mean, outcome.k * fits.scale[0]
        return mixed_normal_tail(*given, alternative, fits.df[0])

    def refusal(self, layout: Layout) -> str | None:
        past = layout.sizes[layout.groups :]
        if layout.plates and "scale" not in self.takes:
            reason = "rests on the Poisson likelihood, and so takes no scale="
            return f"{self.symbol} {reason}. Use {self.twin}."
        if self.estimator.solver is SAMPLE_MOMENTS:
            subject = f"{self.symbol}, the moment estimator,"
            if not layout.simple:
                return f"{subject} takes no covariates. Use {self.twin}."
            if past.size and np.ptp(past) > 1e-9 * past.max():
                return f"{subject} needs equal historical exposures. Use {self.twin}."
        if past.size and not (self.estimator.current or layout.simple):
            history, everything = (null_columns(layout, layout.study > least) for least in (0, -1))
            if history.sum() < everything.sum():
                return (
                    f"{self.symbol} estimates the background from history alone, which says "
                    "nothing of this study's covariates. Use method='exchangeable'."
                )
        return super().refusal(layout)
