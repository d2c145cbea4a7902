"""The current background is one more draw from history's distribution.

These are the tests of Prentice et al. (1992), sections 4 and 6, and of Leroux et al., section 2.
"""

from collections.abc import Callable

from htcontrol.background.estimators import EE, EE_HISTORY, ML, ML_HISTORY
from htcontrol.background.fits import Fits
from htcontrol.background.simple_fit import SimpleFit
from htcontrol.families.binomial import BINOMIAL
from htcontrol.families.poisson import POISSON
from htcontrol.numerics.resampling import Resampling, Tail
from htcontrol.study.layout import Layout
from htcontrol.trend.method import Run
from htcontrol.trend.methods.score_test import LEROUX, MOMENTS_ONLY, PRENTICE, ScoreTest
from htcontrol.trend.two_part import Parts, two_parts
from htcontrol.trend.variances import EXPECTED, OBSERVED, OBSERVED_MEAN, POSTERIOR, PRIOR

ASSUMED_EXCHANGEABLE = (
    "this study's background rate is one more draw from the distribution that gave the "
    "historical rates"
)


class TwoPartTest(ScoreTest):
    """A test on the likelihood of all the groups, which has the two-part p-value."""

    def direct(self, layout: Layout, plan: Resampling | None) -> Callable[[Fits], Parts] | None:
        plain = layout.simple and layout.plates is None
        return self._parts if plain and plan is not None and not plan.always else None

    def _parts(self, fits: Fits) -> Parts:
        layout, estimates = fits.layout, None
        if layout.animals is None and layout.drift == 1:
            estimates = fits.once(SimpleFit, self.estimator).estimates
        return two_parts(layout.unrounded(), fits.events, estimates)

    def pvalue(self, run: Run) -> Tail:
        direct = self.direct(run.fits.layout, run.plan)
        return direct(run.fits).tail(run.alternative) if direct else run.resampled(self)


EXCHANGEABLE = [
    *TwoPartTest.table(
        "exchangeable",
        ASSUMED_EXCHANGEABLE,
        ("OB", BINOMIAL, PRENTICE, ML, POSTERIOR, OBSERVED_MEAN),
        ("OB-expected", BINOMIAL, PRENTICE, ML, PRIOR, OBSERVED_MEAN),
        ("NBO", POISSON, LEROUX, ML, POSTERIOR, OBSERVED, "EE-NBO"),
        ("NBE", POISSON, LEROUX, ML, PRIOR, EXPECTED, "EE-NBE"),
    ),
    *ScoreTest.table(
        "exchangeable",
        ASSUMED_EXCHANGEABLE,
        ("OB-historical", BINOMIAL, PRENTICE, ML_HISTORY, POSTERIOR, OBSERVED_MEAN),
    ),
    *ScoreTest.table(
        "exchangeable-gee",
        ASSUMED_EXCHANGEABLE + MOMENTS_ONLY,
        ("OE", BINOMIAL, PRENTICE, EE, PRIOR, EXPECTED),
        ("OE-historical", BINOMIAL, PRENTICE, EE_HISTORY, PRIOR, EXPECTED),
        ("EE-NBO", POISSON, LEROUX, EE, POSTERIOR, EXPECTED),
        ("EE-NBE", POISSON, LEROUX, EE, PRIOR, EXPECTED),
    ),
]
