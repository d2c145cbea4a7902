"""How far the background may have drifted before a test's conclusion changes."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from htcontrol.data import arguments
from htcontrol.kernels.calibration import Resampling
from htcontrol.kernels.families import BINOMIAL
from htcontrol.kernels.inference import Sample, run_tests
from htcontrol.kernels.methods import Method
from htcontrol.kernels.tails import Alternative
from htcontrol.models import wording
from htcontrol.models.summary import Block, Result, Summary

_SHOWN = (1.25, 1.5, 2.0, 3.0, 4.0)
_SEARCHED = (1.1, *_SHOWN, 6.0, 10.0, 20.0, 50.0, 100.0)


@dataclass(frozen=True, repr=False, eq=False)
class Sensitivity(Result):
    """The result of `TrendTest.sensitivity`.

    Attributes
    ----------
    table : DataFrame
        `ratio`, today's background odds or rate over history's, and the `pvalue` given it.
    tipping_point : float or None
        The ratio nearest to 1 at which the p-value crosses `alpha`; None if none from 1/100 to
        100 does.
    alpha : float
    notes : list of str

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

    def summary(self) -> Summary:
        """Show the p-value at each ratio, and the tipping point."""
        rows = [
            [f"{ratio:.3g}", wording.probability(p), "yes" if p <= self.alpha else "no"]
            for ratio, p in self.table.to_numpy()
        ]
        header = ["today's background / history's", "p-value", f"significant at {self.alpha:g}"]
        return Summary("Sensitivity to Drift of the Background", [Block(header, rows)], self.notes)


def _tipping_point(rejects: Callable[[float], bool], precision: float) -> float | None:
    """Walk outward from 1 on both sides, then bisect the nearest crossing."""
    inner, conclusion = 1.0, rejects(1.0)
    for outer in _SEARCHED:
        crossings = []
        for near, far in ((inner, outer), (1 / inner, 1 / outer)):
            if rejects(far) != conclusion:
                while abs(np.log(far / near)) > precision:
                    middle = (near * far) ** 0.5
                    near, far = (middle, far) if rejects(middle) == conclusion else (near, middle)
                crossings.append(far)
        if crossings:
            return min(crossings, key=lambda ratio: abs(np.log(ratio)))
        inner = outer
    return None


def explore_drift(
    sample: Sample,
    method: Method,
    alternative: Alternative,
    plan: Resampling | None,
    ratios: ArrayLike | None,
    alpha: float,
) -> Sensitivity:
    """Refit and recalibrate the test at each ratio, from the same seed."""
    alpha = arguments.number("alpha", alpha, 0, 1)
    shown = [*(1 / ratio for ratio in _SHOWN[::-1]), 1.0, *_SHOWN] if ratios is None else ratios
    checked = arguments.vector("ratios", shown, 1e-3, 1e3, closed=True)

    @cache
    def pvalue(ratio: float) -> float:
        if ratio != 1 and not method.borrows:
            return pvalue(1.0)
        return run_tests(sample.drifted(ratio), [method], alternative, plan)[method].tail.pvalue

    table = pd.DataFrame({"ratio": checked, "pvalue": [pvalue(float(r)) for r in checked]})
    point = _tipping_point(lambda ratio: pvalue(ratio) <= alpha, 0.005 if plan else 1e-7)
    verdict = f"The trend is {'' if pvalue(1.0) <= alpha else 'not '}significant at {alpha:g}"
    quantity = "odds are" if sample.layout.family is BINOMIAL else "rate is"
    if not method.borrows:
        text = f"{verdict}. This test borrows nothing, so there is no tipping point."
    elif point is None:
        text = f"{verdict} at every ratio tried from 1/100 to 100: there is no tipping point."
    else:
        text = (
            f"{verdict}. That changes if today's background {quantity} {point:.3g} times history's."
        )
    return Sensitivity(table, point, alpha, [text])
