"""P-values of several tests on the same simulated studies, in batches."""

from dataclasses import replace

import numpy as np
from scipy import special

from htcontrol.background.fits import Fits
from htcontrol.trend.two_part import Evidence


def pvalues(design, slope, count, seed, drift=1.0):
    """Return the default and the mid-p p-values. Today's odds are `drift` times history's."""
    model, rng = design._truth(slope), np.random.default_rng(seed)
    layout = model.layout
    effects = (0 if model.effects is None else model.effects) + np.log(drift) * (layout.study == 0)
    events = replace(model, effects=effects).draw(rng, count)
    parts = Evidence.of(Fits(layout, events)).parts()
    return parts.pvalue("increasing"), special.ndtr(-parts.within)
