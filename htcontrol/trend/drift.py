"""Repeat a test under supposed drifts of the background, and find its tipping point."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import optimize, special

from htcontrol import arguments
from htcontrol.background.fits import Fits
from htcontrol.families.family import Family
from htcontrol.numerics.arrays import Array
from htcontrol.numerics.resampling import Resampling
from htcontrol.numerics.tails import Alternative
from htcontrol.trend.method import Method, Outcome, run_tests
from htcontrol.trend.sensitivity import Sensitivity

LEVEL = 0.05  # of the conclusion, and of a result's own tipping point
_SHOWN = (1.25, 1.5, 2.0, 3.0, 4.0)
_SEARCHED = (1.25, 1.5, 2.0, 3.0, 5.0, 10.0, 30.0, 100.0)


def drift_phrase(family: Family, ratio: float) -> str:
    """Describe a drift, as a clause."""
    return f"today's background {family.words.background} {ratio:.3g} times history's"


@dataclass(frozen=True, eq=False)
class Drift:
    """One test, repeated under supposed drifts. A resampled one keeps its seed."""

    fits: Fits
    method: Method
    alternative: Alternative
    plan: Resampling | None
    outcome: Outcome
    alone: Outcome  # without history
    _found: dict[float, tuple[float, int]] = field(default_factory=dict)

    def _at(self, ratio: float) -> tuple[float, int]:
        if ratio == 1 or not self.method.borrows:
            return self.outcome.tail.pvalue, self.outcome.sign
        if ratio not in self._found:
            fits, method = self.fits.drifted(ratio), self.method
            if self.outcome.tail.parts and (direct := method.direct(fits.layout, self.plan)):
                tail = direct(fits).tail(self.alternative)  # the statistic is not needed
                self._found[ratio] = tail.pvalue, tail.sign
            else:
                outcome = run_tests(fits, [method], self.alternative, self.plan)[method]
                self._found[ratio] = outcome.tail.pvalue, outcome.sign
        return self._found[ratio]

    def stands_alone(self, alpha: float) -> bool:
        """Whether the test without history makes the same finding."""
        larger = max(self.outcome.tail.pvalue, self.alone.tail.pvalue)
        return larger <= alpha and self.outcome.sign == self.alone.sign

    def _table(self, ratios: Array) -> pd.DataFrame:
        return pd.DataFrame({"ratio": ratios, "pvalue": [self._at(float(r))[0] for r in ratios]})

    def tipping_point(self, alpha: float) -> float | None:
        """Find the nearest drift that undoes a finding, or that would make one.

        A higher background explains an increase away, and a lower one a decrease.
        """
        outcome, resampled = self.outcome, self.outcome.tail.resamples > 0
        if not self.method.borrows or outcome.variance <= 0:
            return None
        if self.stands_alone(alpha):
            return None
        sign = {"increasing": 1, "decreasing": -1}.get(self.alternative, outcome.sign)
        significant = outcome.tail.pvalue <= alpha
        way = sign if significant else -sign

        def gap(distance: float) -> float:
            """Return how far p lies above the level, on the normal scale."""
            pvalue, own = self._at(float(np.exp(way * distance)))
            if self.alternative == "two-sided" and own != sign:
                pvalue = 1.0
            return special.ndtri(min(pvalue, 1 - 1e-9)) - special.ndtri(alpha)

        near = 0.0
        for far in np.log(_SEARCHED[1::2] if resampled else _SEARCHED):
            if (gap(far) <= 0) != significant:
                root = optimize.brentq(gap, near, far, xtol=0.01 if resampled else 1e-7)
                return float(np.exp(way * root))
            near = far
        return None

    def explore(self, ratios: ArrayLike | None, alpha: float) -> Sensitivity:
        """Return the p-value at each ratio, and the tipping point."""
        alpha, curve = arguments.number("alpha", alpha, 0, 1), None
        point = self.tipping_point(alpha)
        if ratios is None:
            ratios = [*(1 / ratio for ratio in _SHOWN[::-1]), 1.0, *_SHOWN]
            if not self.outcome.tail.resamples:
                curve = self._table(np.unique([*np.geomspace(1 / 4, 4, 49), *ratios, point or 1]))
        table = self._table(arguments.vector("ratios", ratios, 1e-3, 1e3, closed=True))
        return Sensitivity(table, point, alpha, [self._verdict(point, alpha)], curve)

    def _verdict(self, point: float | None, alpha: float) -> str:
        significant = self.outcome.tail.pvalue <= alpha
        verdict = f"The trend is {'' if significant else 'not '}significant at {alpha:g}"
        if not self.method.borrows:
            return f"{verdict}. This test borrows nothing, so there is no tipping point."
        if self.stands_alone(alpha):
            return f"{verdict}. It stands without history, so there is no tipping point."
        if point is None:
            return f"{verdict}, even after a hundredfold drift: there is no tipping point."
        return f"{verdict}. That changes if {drift_phrase(self.fits.layout.family, point)}."
