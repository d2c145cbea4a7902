"""The test without history, and its survival-adjusted form."""

from typing import Any

import numpy as np

from htcontrol.background.estimators import CURRENT_ALONE
from htcontrol.background.fits import Fits
from htcontrol.families.binomial import BINOMIAL
from htcontrol.families.poisson import POISSON
from htcontrol.numerics.arrays import Array
from htcontrol.numerics.resampling import Tail
from htcontrol.numerics.tails import normal_tail
from htcontrol.study.layout import Layout
from htcontrol.trend.exact import TooLargeError, exact_pvalue
from htcontrol.trend.method import Method, Run
from htcontrol.trend.methods.score_test import ScoreTest
from htcontrol.trend.poly_k import PolyK
from htcontrol.trend.score import Statistic
from htcontrol.trend.stratified import Tables
from htcontrol.trend.variances import EXPECTED, PRIOR


class CochranArmitage(ScoreTest):
    """Its p-value is exact, given the total number of events."""

    def configured(self, layout: Layout, prior: Any) -> Method:
        return self if layout.animals is None else POLY_K

    def citation(self, layout: Layout) -> str:
        return "the test of Cochran (1954) and Armitage (1955)"

    def view(self, fits: Fits) -> Fits:
        plates = fits.concurrent.layout.plates
        # Without replicates of its own, the study can only take history's scale.
        return fits if plates and not plates.informative else fits.concurrent

    def _tables(self, fits: Fits) -> list[Tables] | None:
        """With categories for covariates, each stratum's total is conditioned on."""
        layout = fits.layout
        if layout.simple or layout.study.any() or layout.strata is None:
            return None
        given = layout.family, layout.doses, layout.strata, layout.sizes
        return [Tables.of(*given, events) for events in fits.events]

    def statistic(self, fits: Fits) -> Statistic:
        if fits.layout.plates or (tables := self._tables(fits)) is None:
            return super().statistic(fits)
        score, variance = np.transpose([each.moments() for each in tables])
        mean = fits.events.sum(axis=1) / fits.layout.sizes.sum()
        return Statistic(score, variance, mean, np.zeros(len(mean)))

    def pvalue(self, run: Run) -> Tail:
        fits = self.view(run.fits)
        if not fits.layout.plates and (tables := self._tables(fits)):
            return tables[0].tail(run.alternative, run.plan)
        if fits.layout.plates or not fits.layout.simple:
            return run.resampled(self)
        family, doses, sizes = fits.layout.family, fits.layout.doses, fits.layout.sizes
        try:
            return Tail(
                exact_pvalue(family, doses, sizes, fits.events[0], run.alternative), "exact"
            )
        except TooLargeError:
            deviation = self.statistic(fits).variance[0] ** 0.5
            spread = (doses - np.average(doses, weights=sizes)) / deviation

        def draw(rng: np.random.Generator, count: int) -> list[Array]:
            return [family.deal(rng, sizes, int(fits.events.sum()), count) @ spread]

        return run.plan.tails(draw, [run.z(self)], run.alternative, len(sizes), "conditional")[0]


class PolyKTest(CochranArmitage):
    """Cochran-Armitage on animals weighted by their time at risk."""

    batched = False

    def label(self, layout: Layout) -> str:
        return f"poly-{PolyK.of(layout).animals.k:g}"

    def citation(self, layout: Layout) -> str:
        return (
            f"the {self.label(layout)} test of Bailer and Portier (1988), with the variance of "
            "Bieler and Williams (1993)"
        )

    def view(self, fits: Fits) -> Fits:
        return fits

    def statistic(self, fits: Fits) -> Statistic:
        test = PolyK.of(fits.layout)
        return test.statistic(test.animals.tumors[None])

    def pvalue(self, run: Run) -> Tail:
        test, z = PolyK.of(run.fits.layout), run.z(self)

        def draw(rng: np.random.Generator, count: int) -> list[Array]:
            return [test.statistic(test.draw(rng, count)).z]

        # The draws take the power k as true and tumors as incidental, so they may only raise p.
        tail = run.plan.tails(draw, [z], run.alternative, len(test.animals.tumors))[0]
        return max(tail, Tail(float(normal_tail(z, run.alternative)), "larger"))


COCHRAN_ARMITAGE = CochranArmitage(
    symbol="CA",
    name="cochran-armitage",
    paper="Cochran (1954), Armitage (1955)",
    assumption="this study's background rate is unrelated to any other study's",
    families=(BINOMIAL, POISSON),
    estimator=CURRENT_ALONE,
    takes=frozenset({"covariates", "scale", "time"}),
    place=PRIOR,
    uncertainty=EXPECTED,
)
POLY_K = PolyKTest(**vars(COCHRAN_ARMITAGE))
