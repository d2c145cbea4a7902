"""Draw whole studies, and count how often each method rejects."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from htcontrol.background.draws import NullModel
from htcontrol.numerics.arrays import Array
from htcontrol.numerics.resampling import Resampling
from htcontrol.numerics.tails import Alternative, normal_tail
from htcontrol.study.plates import Plates
from htcontrol.trend.inference import Sample, run_tests, score_rows
from htcontrol.trend.methods.registry import EMPIRICAL_BAYES, Method
from htcontrol.trend.two_part import two_parts


@dataclass(frozen=True)
class Truth:
    """The distribution of studies. A plate's variance is `scale` times its mean."""

    model: NullModel
    plates: Plates | None = None
    scale: float = 1.0

    def draw(self, rng: np.random.Generator, count: int) -> Array:
        """Draw events by cell, or by plate."""
        if self.plates is None:
            return self.model.draw(rng, count)
        return self.plates.draw(self.model, self.scale, rng, count)


@dataclass(frozen=True)
class Analysis:
    """What is done to each study."""

    methods: Sequence[Method]
    levels: Array
    alternative: Alternative
    plan: Resampling | None  # None for asymptotic p-values; each study gets its own seed
    scaled: bool = False


def count_rejections(truth: Truth, analysis: Analysis, seed: tuple[int, int], count: int) -> Array:
    """Return the rejections among `count` studies, by method and level."""
    rng, layout, methods = np.random.default_rng(seed), truth.model.layout, analysis.methods
    rows, plates = truth.draw(rng, count), truth.plates
    if plates is not None and not analysis.scaled:
        rows, plates = plates.totals(rows), None
    pvalues, typical = {}, Sample(layout, rows[0], plates)
    scorer, df = score_rows(layout, plates, rows)
    for method in set(methods) - {EMPIRICAL_BAYES}:
        if analysis.plan is None:
            tails = normal_tail(scorer.statistic(method).z, analysis.alternative, df)
        elif typical.has_two_part(method, analysis.plan):
            tails = two_parts(layout, rows).pvalue(analysis.alternative)
        else:
            continue
        pvalues[method] = np.where(scorer.statistic(method).variance > 0, tails, 1.0)
    singly = [method for method in dict.fromkeys(methods) if method not in pvalues]
    if singly:
        found = []
        for row, own in zip(rows, rng.integers(2**53, size=count), strict=True):
            plan = analysis.plan and replace(
                analysis.plan, seed=int(own), enough=analysis.levels.max()
            )
            outcomes = run_tests(Sample(layout, row, plates), singly, analysis.alternative, plan)
            found.append([outcomes[method].tail.pvalue for method in singly])
        pvalues.update(zip(singly, np.transpose(found), strict=True))
    bars = analysis.levels * (1 + 1e-12)
    return np.array([(pvalues[method][:, None] <= bars).sum(axis=0) for method in methods])
