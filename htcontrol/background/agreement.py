"""Does the concurrent control agree with history?"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from htcontrol.numerics.tails import normal_tail
from htcontrol.trend.adjusted_score import null_columns
from htcontrol.trend.inference import Sample, Scorer, make_scorer
from htcontrol.trend.methods.registry import EE_HISTORY, METHODS, ML_HISTORY

_METHOD_NAMES = {"score": "fixed", "gee": "fixed-gee"}
COMPATIBILITY_METHODS = ("predictive", *_METHOD_NAMES)


class Agreement(NamedTuple):
    """The concurrent control beside what history predicts for it."""

    observed: float
    size: float
    expected: float
    z: float
    pvalue: float


def _control_scorer(sample: Sample) -> Scorer | None:
    """Score the controls alone, with a term for the concurrent one; None if that is aliased."""
    cells = sample.layout.control | (sample.layout.study > 0)
    layout = sample.layout.cells(cells)
    design = layout.design.copy()
    design[:, layout.tested] = layout.control
    layout = replace(layout, design=design)
    if not layout.simple:
        columns = null_columns(layout, layout.study >= 0)
        if columns.sum() > null_columns(layout, layout.study > 0).sum():
            return None
        columns[layout.tested] = True
        layout = layout.columns(columns)
    return make_scorer(layout, sample.events[None, cells], np.array([sample.scale]))


def agreement(sample: Sample, method: str) -> Agreement | None:
    """Run a compatibility test, or return None where the data hold no comparison."""
    control, family = sample.layout.control, sample.layout.family
    scorer = _control_scorer(sample) if control.any() and sample.layout.study.any() else None
    if scorer is None:
        return None
    sizes = sample.layout.sizes[control]
    observed, size = float(sample.events[control].sum()), float(sizes.sum())
    if method != "predictive":
        name = "fixed-gee" if sample.plates else _METHOD_NAMES[method]
        statistic = scorer.statistic(next(m for m in METHODS[family] if m.name == name))
        z = float(statistic.z[0])
        p = float(normal_tail(z, "two-sided", sample.df))
        return Agreement(observed, size, observed - float(statistic.score[0]), z, p)

    model = scorer.null_model(EE_HISTORY if sample.plates else ML_HISTORY)
    mean, k = float(model.means[0]), float(model.k[0])
    if model.effects is not None:
        rates = family.raised(model.means[0], model.effects[: len(sizes)])
        own = float(rates @ sizes / size)
        mean, k = own, float(family.exposed(k, np.log(own / mean)))
    k += max(sample.scale - 1, 0) / size
    variance = size * family.variance(mean) * family.inflation(size, k)
    if variance <= 0:
        return Agreement(observed, size, size * mean, 0.0, 1.0)
    below, at, above = family.predictive(
        np.array([observed]), size, np.array([mean]), np.array([k])
    )
    p = min(1.0, 2 * float(np.minimum(below, above)[0] + at[0]))
    return Agreement(observed, size, size * mean, (observed - size * mean) / variance**0.5, p)


def borrowed(sample: Sample, k: float, exchangeable: bool) -> float:
    """Return what history is worth, in control animals or plates."""
    layout = sample.layout
    weights = layout.by_study(layout.sizes)[1:]
    weights = weights / layout.family.inflation(weights, k)
    worth = weights.sum()
    between = layout.design[layout.starts][:, ~layout.within]
    if between.shape[1] > 1:
        # History's information on the mean at the current study's covariates.
        between = between / np.abs(between).max(axis=0)
        roots = np.sqrt(weights / worth)
        system = (between[1:] * roots[:, None]).T
        shares = np.linalg.lstsq(system, between[0], rcond=1e-11)[0]
        reachable = np.allclose(system @ shares, between[0], atol=1e-7)
        worth = worth / (shares @ shares) if reachable else 0.0
    moment = k * layout.family.retained(k) if exchangeable else 0.0
    return float(worth / (1 + moment * worth))
