"""Repeat a test under supposed drifts of the background, and find its tipping point."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import optimize, special

from htcontrol import arguments
from htcontrol.background.fits import Fits
from htcontrol.families.family import Family
from htcontrol.numerics.arrays import Array, divide
from htcontrol.numerics.resampling import Resampling
from htcontrol.numerics.roots import bracketed_root
from htcontrol.numerics.tails import Alternative
from htcontrol.trend.method import Method, Outcome, run_tests
from htcontrol.trend.sensitivity import Sensitivity
from htcontrol.trend.two_part import LIMIT, Evidence

LEVEL = 0.05  # of the conclusion, and of a result's own tipping point
_SHOWN = (1.25, 1.5, 2.0, 3.0, 4.0)
_SEARCHED = (1.25, 1.5, 2.0, 3.0, 5.0, 10.0, 30.0, 100.0)


def drift_phrase(family: Family, ratio: float) -> str:
    """Describe a drift, as a clause."""
    return f"today's background {family.words.background} {ratio:.3g} times history's"


def tipping_points(evidence: Evidence, alternative: Alternative, alpha: float) -> Array:
    """Search as `Drift.tipping_point` does, for a whole batch of two-part tests; NaN for none."""
    points = np.full(len(evidence.within), np.nan)
    if not len(points):
        return points
    start, level = evidence.parts(), alpha / (2 if alternative == "two-sided" else 1)
    sign = np.broadcast_to(
        {"increasing": 1, "decreasing": -1}.get(alternative) or start.signs, points.shape
    )
    bar = np.where(
        np.isfinite(start.df),
        -special.stdtrit(np.minimum(start.df, 1e15), level),
        -special.ndtri(level),
    )
    side = np.where(start.z(sign) >= bar, 1, -1)  # +1 for a finding

    def margin(distance: Array, members: Array) -> Array:
        """Return how far Z is from the bar, on the side where it started."""
        drift = np.exp(sign[members] * side[members] * distance)
        return side[members] * (evidence.take(members).parts(drift).z(sign[members]) - bar[members])

    # No drift lifts Z above its limit, which is greatest where history counts in full.
    least = np.sqrt(
        divide(evidence.spread, evidence.spread + evidence.controls.size * evidence.centre**2)
    )
    reach = divide(sign * evidence.within + LIMIT * np.sqrt(1 - least**2), least)
    members = np.flatnonzero((side > 0) | (least == 0) | (reach >= bar) | (bar <= 0))
    if not members.size:
        return points
    rungs = np.log([1, *_SEARCHED])
    margins = margin(np.tile(rungs[1:], len(members)), members.repeat(len(_SEARCHED))).reshape(
        len(members), -1
    )
    margins = np.column_stack([(side * (start.z(sign) - bar))[members], margins])
    crossed = (margins < 0).any(axis=1)
    members, margins, first = (
        members[crossed],
        margins[crossed],
        (margins[crossed] < 0).argmax(axis=1),
    )
    ends = [margins[np.arange(len(members)), first + step] for step in (-1, 0)]
    roots = bracketed_root(
        lambda x, own: margin(x, members[own]),
        rungs[first - 1],
        ends[0],
        rungs[first],
        ends[1],
        1e-7,
    )
    points[members] = np.exp(sign[members] * side[members] * roots)
    return points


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

    @property
    def _evidence(self) -> Evidence | None:
        return self.method.evidence(self.fits, self.plan) if self.outcome.tail.parts else None

    def _at(self, ratio: float) -> tuple[float, int]:
        if ratio == 1 or not self.method.borrows or self.outcome.variance <= 0:
            return self.outcome.tail.pvalue, self.outcome.sign
        if ratio not in self._found:
            fits, method = self.fits.drifted(ratio), self.method
            outcome = run_tests(fits, [method], self.alternative, self.plan)[method]
            self._found[ratio] = outcome.tail.pvalue, outcome.sign
        return self._found[ratio]

    def pvalues(self, ratios: Array) -> Array:
        """Return the p-value at each drift."""
        if self._evidence is None or not len(ratios):
            return np.array([self._at(float(ratio))[0] for ratio in ratios])
        found = (
            self._evidence.take(np.zeros(len(ratios), int)).parts(ratios).pvalue(self.alternative)
        )
        return np.where(ratios == 1, self.outcome.tail.pvalue, found)

    def can_tip(self, alpha: float) -> bool:
        """Whether the answer depends on history at all."""
        return self.method.borrows and self.outcome.variance > 0 and not self.stands_alone(alpha)

    def stands_alone(self, alpha: float) -> bool:
        """Whether the test without history makes the same finding."""
        larger = max(self.outcome.tail.pvalue, self.alone.tail.pvalue)
        return larger <= alpha and self.outcome.sign == self.alone.sign

    def _table(self, ratios: Array) -> pd.DataFrame:
        return pd.DataFrame({"ratio": ratios, "pvalue": self.pvalues(ratios)})

    def tipping_point(self, alpha: float) -> float | None:
        """Find the nearest drift that undoes a finding, or that would make one.

        A higher background explains an increase away, and a lower one a decrease.
        """
        outcome, resampled = self.outcome, self.outcome.tail.resamples > 0
        if not self.can_tip(alpha):
            return None
        if self._evidence is not None:
            point = float(tipping_points(self._evidence, self.alternative, alpha)[0])
            return None if np.isnan(point) else point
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
