"""How far the background may have drifted before a test's conclusion changes."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import optimize, special

from htcontrol import arguments
from htcontrol.display import wording
from htcontrol.display.summary import Block, Result, Summary
from htcontrol.families.family import Family
from htcontrol.numerics.arrays import Array
from htcontrol.numerics.resampling import Resampling
from htcontrol.numerics.tails import Alternative
from htcontrol.trend.inference import Outcome, Sample, pvalue_and_sign
from htcontrol.trend.methods.registry import Method

LEVEL = 0.05  # of the conclusion, and of a result's own tipping point
_SHOWN = (1.25, 1.5, 2.0, 3.0, 4.0)
_SEARCHED = (1.25, 1.5, 2.0, 3.0, 5.0, 10.0, 30.0, 100.0)


@dataclass(frozen=True, repr=False, eq=False)
class Sensitivity(Result):
    """The result of `TrendTest.sensitivity`.

    Attributes
    ----------
    table : DataFrame
        `ratio`, today's background odds or rate over history's, and the `pvalue` given it.
    tipping_point : float or None
        The ratio at which the p-value reaches `alpha`; see `TrendTest.tipping_point`.
    alpha : float
    notes : list of str
    curve : DataFrame or None
        The default table on a fine grid, for plots; None where the p-value is resampled.

    Examples
    --------
    >>> import htcontrol as ht
    >>> data = ht.datasets.load("pivalolactone")
    >>> test = ht.trend_test("tumors ~ dose | historical", data, calibrate=False)
    >>> list(test.sensitivity([1, 2]).table.columns)
    ['ratio', 'pvalue']
    """

    table: pd.DataFrame
    tipping_point: float | None
    alpha: float
    notes: list[str]
    curve: pd.DataFrame | None = None

    def summary(self) -> Summary:
        """Show the p-value at each ratio, and the tipping point."""
        rows = [
            [f"{ratio:.3g}", wording.probability(p), "yes" if p <= self.alpha else "no"]
            for ratio, p in self.table.to_numpy()
        ]
        header = ["today's background / history's", "p-value", f"significant at {self.alpha:g}"]
        return Summary("Sensitivity to Drift of the Background", [Block(header, rows)], self.notes)


def stands_alone(outcome: Outcome, alone: Outcome, alpha: float) -> bool:
    """Whether the test without history makes the same finding."""
    return max(outcome.tail.pvalue, alone.tail.pvalue) <= alpha and outcome.sign == alone.sign


def drift_phrase(family: Family, ratio: float) -> str:
    """Describe a drift, as a clause."""
    return f"today's background {family.words.background} {ratio:.3g} times history's"


@dataclass(frozen=True, eq=False)
class Drift:
    """One test, repeated under supposed drifts. A resampled one keeps its seed."""

    sample: Sample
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
            drifted = self.sample.drifted(ratio)
            self._found[ratio] = pvalue_and_sign(drifted, self.method, self.alternative, self.plan)
        return self._found[ratio]

    def _table(self, ratios: Array) -> pd.DataFrame:
        return pd.DataFrame({"ratio": ratios, "pvalue": [self._at(float(r))[0] for r in ratios]})

    def tipping_point(self, alpha: float) -> float | None:
        """Find the nearest drift that undoes a finding, or that would make one.

        A higher background explains an increase away, and a lower one a decrease.
        """
        outcome, resampled = self.outcome, self.outcome.tail.resamples > 0
        if not self.method.borrows or outcome.variance <= 0:
            return None
        if stands_alone(outcome, self.alone, alpha):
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
        if stands_alone(self.outcome, self.alone, alpha):
            return f"{verdict}. It stands without history, so there is no tipping point."
        if point is None:
            return f"{verdict}, even after a hundredfold drift: there is no tipping point."
        return f"{verdict}. That changes if {drift_phrase(self.sample.layout.family, point)}."
