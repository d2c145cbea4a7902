"""Whether historical groups vary by chance alone, drift over the years, or stand out."""

import numpy as np
import pandas as pd
from scipy import special

from htcontrol.background.controls import ControlGroups
from htcontrol.background.limits import moment_estimates
from htcontrol.numerics.arrays import Array, divide
from htcontrol.study.replicates import pearson_test

OUTLIER_LEVEL = 0.05  # for any of the studies


def heterogeneity(controls: ControlGroups) -> pd.Series:
    """Return Pearson's χ² among the studies."""
    counted = controls.events / controls.effects, controls.sizes / controls.effects
    chi2, _, pvalue = pearson_test(controls.family, *counted, np.zeros(len(controls.sizes), int))
    df = len(controls.sizes) - 1
    return pd.Series({"statistic": chi2, "df": df, "pvalue": pvalue if df else np.nan})


def time_trend(controls: ControlGroups, k: float) -> pd.Series | None:
    """Regress the rates on the year, by weighted least squares, with Student's t.

    The error is never taken below that of sampling alone, which few events could suggest.
    """
    family, years, rates = controls.family, controls.years, controls.events / controls.sizes
    if years is None or len(years) < 3 or np.ptp(years) == 0:
        return None
    sizes = controls.sizes / controls.effects
    weights = sizes / family.inflation(sizes, k)
    years, mean = years - np.average(years, weights=weights), np.average(rates, weights=weights)
    spread, df = weights @ years**2, len(years) - 2
    slope = weights * years @ rates / spread
    seen = weights @ (rates - mean - slope * years) ** 2 / df / spread
    sampling = family.variance(mean) * ((weights * years / spread) ** 2 / sizes).sum()
    t = float(divide(slope, np.sqrt(max(seen, sampling))))
    pvalue = 2 * special.stdtr(df, -abs(t))
    return pd.Series({"slope": slope, "statistic": t, "df": df, "pvalue": pvalue})


def left_out_pvalues(controls: ControlGroups) -> Array:
    """Return each study's doubled tail probability under the fit to the others.

    Its normal score is referred to Student's t, since their dispersion is only an estimate.
    """
    family, effects, count = controls.family, controls.effects, len(controls.sizes)
    events, sizes = controls.events / effects, controls.sizes / effects
    if count < 3 or family.variance(pooled := events.sum() / sizes.sum()) <= 0:
        return np.full(count, np.nan if count < 3 else 1.0)
    others = (
        moment_estimates(family, np.delete(events, i)[None], np.delete(sizes, i))[:2]
        for i in range(count)
    )
    mean, k = np.hstack([*others])
    mean = np.where(family.variance(mean) > 0, mean, pooled)
    k = k * effects + (effects - 1) / controls.sizes
    below, at, above = family.predictive(controls.events, controls.sizes, mean, k)
    tails = np.minimum(np.minimum(below, above) + at, 0.5)
    return 2 * special.stdtr(count - 2, special.ndtri(np.maximum(tails, 1e-300)))
