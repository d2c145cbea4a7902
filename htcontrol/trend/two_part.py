"""The two-part p-value of a trend under an exchangeable background.

It is this package's own, and the manual's page on methods derives it. One part is the evidence
within the study, given its total. The other is that total, set against history.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from htcontrol.background import null_fit
from htcontrol.numerics.arrays import Array, divide
from htcontrol.numerics.resampling import Tail
from htcontrol.numerics.tails import SMALLEST, Alternative, mid_score
from htcontrol.study.layout import Layout
from htcontrol.trend.within import within_scores

# A trend leaves a·Z_b − b·Z_w standard normal. Beyond its upper decile, it is taken for drift.
LIMIT = 1.28


class Parts(NamedTuple):
    """The two normal scores and their weights, for each member of a batch."""

    within: Array  # Z_w
    between: Array  # Z_b, with the sign that an increasing trend gives it
    a: Array
    b: Array

    def z(self, sign: int) -> Array:
        """Combine the evidence of an increase (+1) or of a decrease (−1)."""
        within, between = sign * self.within, sign * self.between
        limit = np.where(self.a > 0, divide(within + LIMIT * self.b, self.a), np.inf)
        return np.minimum(self.a * within + self.b * between, limit)

    def pvalue(self, alternative: Alternative) -> Array:
        """Return 1 − Φ(Z). A two-sided p-value doubles the smaller side's."""
        if alternative == "two-sided":
            tail = 2 * special.ndtr(-np.maximum(self.z(1), self.z(-1)))
        else:
            tail = special.ndtr(-self.z(1 if alternative == "increasing" else -1))
        return np.clip(tail, SMALLEST, 1.0)

    def tail(self, alternative: Alternative) -> Tail:
        """Return the first member's p-value, with its direction and its parts."""
        sign, parts = 1 if self.z(1)[0] >= self.z(-1)[0] else -1, tuple(float(p[0]) for p in self)
        return Tail(float(self.pvalue(alternative)[0]), "two-part", sign=sign, parts=parts)


def two_parts(layout: Layout, events: Array, fit: null_fit.NullFit | None = None) -> Parts:
    """Return the parts for events of shape (batch, cells), on a layout without covariates.

    `fit` is the null fit to all the groups, if it is at hand. A drift needs a batch of one.
    """
    family, groups, drift = layout.family, layout.groups, layout.drift
    sizes, past_sizes = np.split(layout.sizes, [groups])
    total, size = events[:, :groups].sum(axis=1), sizes.sum()
    if fit is None:
        as_history = size if drift == 1 else family.undrifted_size(total.item(), size, drift)
        controls = null_fit.Controls(
            family, events[:, groups:], past_sizes, "exchangeable", total, as_history
        )
        fit = null_fit.maximum_likelihood(controls)

    # Under a drift, one of this study's animals tells as much as `c` of history's.
    mean = family.shifted(fit.mean, drift)[0]
    c = 1.0 if drift == 1 else divide(family.variance(mean), family.variance(fit.mean))
    own = c * size / family.inflation(c * size, fit.k)  # w
    past = (1 / family.inflation(past_sizes, fit.k[:, None])) @ past_sizes  # W
    borrowed = divide(1.0, c * (fit.k * family.retained(fit.k) + 1 / past))
    between = mid_score(*family.predictive(total, size, mean, c * fit.k)) * np.sqrt(1 + own / past)

    # The variance of the papers' score, split in two; sums about the mean dose lose no digits.
    doses = layout.doses
    centre = doses[0] if np.ptp(doses) == 0 else sizes @ doses / size
    spread = sizes @ (doses - centre) ** 2
    level = size * centre**2 * borrowed / (size + borrowed)
    a, b = (np.sqrt(divide(part, spread + level)) for part in (spread, level))
    within = within_scores(family, doses, sizes, events[:, :groups])
    return Parts(within, np.sign(centre) * between, a, b)
